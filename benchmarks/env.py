"""The time of a reset of the Gymnasium environment, against that of an episode, on the cabs."""

import time

from benchmarks import common
from mcs_hybrid import make_env, read_traces

KINDS = {"instants": {}, "stints": {"stint": "5m", "places": "driven"}}
EPISODES = 10


def main() -> None:
    traces = read_traces(common.make_parser(__doc__).parse_args().data / "sf-cabs.tar.gz")
    common.header("paid for", "reset, ms", "episode, ms", "actions", "reset / episode")
    for name, flags in KINDS.items():
        env = make_env(traces, **common.SAN_FRANCISCO | {"days": "2008-05-26..2008-05-27"}, **flags)
        resets = episodes = actions = 0.0
        for seed in range(EPISODES):
            began = time.process_time()
            (observation, _), done = env.reset(seed=seed), False
            resets += (ready := time.process_time()) - began
            while not done:  # The agent picks any vehicle that is expected to serve two tasks.
                rates = observation["vehicles"][:, 0]
                observation, _, done, *_ = env.step(
                    rates.argmax() if rates.max() >= 2 else len(rates)
                )
                actions += 1
            episodes += time.process_time() - ready
        means = (f"{each / EPISODES:.0f}" for each in (1000 * resets, 1000 * episodes, actions))
        common.row(name, *means, f"{resets / episodes:.2f}")


if __name__ == "__main__":
    main()
