"""GAS against submodlib's lazy greedy, and whole campaigns against a NumPy/SciPy GAS."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import SAN_FRANCISCO, apart, flags, header, peak_megabytes, row, scenarios
from benchmarks.numpy_gas import NumpyGas
from mcs_hybrid import Situation, _core, read_traces, run_experiment, select
from mcs_hybrid.arrays import Floats
from mcs_hybrid.experiment.days import prepare
from mcs_hybrid.experiment.gridding import Fleet
from mcs_hybrid.experiment.options import ExperimentOptions


def first_plan(fleet: Fleet, settings: ExperimentOptions) -> Floats:
    """The probabilities that GAS is given in the first slot of the first campaign."""
    arrays = []

    class Recorder(NumpyGas):
        def recruit(self, now: Situation) -> list[int]:
            if now.slot == 0:
                arrays.append(self.probabilities(now).toarray())
            return []

    next(scenarios(fleet, settings)).run(Recorder)
    return arrays[0]


def median_seconds(job: Callable[[], object], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def against_peer(chances: Floats, budget: int, rounds: int) -> None:
    from submodlib import ProbabilisticSetCoverFunction

    count, tasks = chances.shape
    whole, solve = [], []
    for _ in range(rounds):
        began = time.perf_counter()
        # The peer documents lists, but takes the array itself a little faster.
        peer = ProbabilisticSetCoverFunction(count, chances, tasks)
        ready = time.perf_counter()
        picks = peer.maximize(budget, optimizer="LazyGreedy", show_progress=False)
        whole.append(time.perf_counter() - began)
        solve.append(time.perf_counter() - ready)
    peer_value = (1 - np.prod(1 - chances[[pick for pick, _ in picks]], axis=0)).sum()

    prepared = _core.Candidates(chances, None, None)
    for measure, theirs, job in [
        ("array in, answer out, adding only", whole, lambda: select(chances, budget, False).value),
        ("the same with substitution", whole, lambda: select(chances, budget).value),
        ("that, beside its solve alone", solve, lambda: select(chances, budget).value),
        ("the solve alone, adding only", solve, lambda: prepared.select(budget, False)[1]),
        ("the solve alone, with substitution", solve, lambda: prepared.select(budget, True)[1]),
    ]:
        ours, peers = median_seconds(job, 3 * rounds), float(np.median(theirs))
        size = f"{count:,} x {tasks:,}, budget {budget}"
        times = f"{1e3 * peers:,.2f}", f"{1e3 * ours:,.2f}", f"{peers / ours:.1f}"
        row(size, measure, *times, f"{peer_value:.4f}", f"{job():.4f}")


def whole_campaigns(fleet: Fleet, settings: ExperimentOptions) -> None:
    seconds: dict[str, list[float]] = {"NumPy/SciPy GAS": [], "gas": [], "lookahead": []}
    same = 0
    for scenario in scenarios(fleet, settings):
        picks = []
        for name, policy in zip(seconds, (NumpyGas, "gas", "lookahead"), strict=True):
            scenario.problem.history._fitted.clear()  # Each pays for fitting its own predictor.
            outcome = scenario.run(policy)
            seconds[name].append(outcome.seconds)
            picks.append(outcome.recruitments)
        same += picks[0] == picks[1]
    header("a default campaign, fitting and prediction included", "ms", "times faster")
    baseline = np.mean(seconds["NumPy/SciPy GAS"])
    for name, times in seconds.items():
        row(name, f"{1e3 * np.mean(times):,.0f}", f"{baseline / np.mean(times):.1f}")
    print(f"\nThe two GAS recruit identically in {same} of {len(seconds['gas'])} campaigns.")


def default_run(traces: Path) -> tuple[float, float]:
    began = time.perf_counter()
    run_experiment(traces)
    return time.perf_counter() - began, peak_megabytes()


def main() -> None:
    path = flags(__doc__).parse_args().data / "sf-cabs.tar.gz"
    fleet, settings = prepare(
        read_traces(path), ExperimentOptions.parse(**SAN_FRANCISCO, borrow_days=True)
    )
    header("size", "measure", "submodlib, ms", "ours, ms", "times faster", "its value", "our value")
    for users, rounds in ((100, 15), (300, 5), (600, 3), (1000, 3)):
        chances = first_plan(fleet, replace(settings, users=users, tasks=2 * users))
        against_peer(chances, users // 2, rounds)
    whole_campaigns(fleet, settings)
    seconds, megabytes = apart(default_run, path)
    print(f"The whole default experiment takes {seconds:.0f} s and peaks at {megabytes:,.0f} MB.")


if __name__ == "__main__":
    main()
