"""GAS against submodlib's lazy greedy, and whole campaigns against a NumPy/SciPy GAS."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import (
    SAN_FRANCISCO,
    header,
    in_new_process,
    make_parser,
    peak_megabytes,
    row,
)
from benchmarks.numpy_gas import NumpyGas
from mcs_hybrid import Situation, _core, read_traces, run_experiment, select
from mcs_hybrid.arrays import Floats
from mcs_hybrid.experiment.days_and_vehicles import prepare_traces
from mcs_hybrid.experiment.draw_trials import draw_trials
from mcs_hybrid.experiment.gridded_traces import GriddedTraces
from mcs_hybrid.experiment.options import ExperimentOptions


def first_slot_chances(gridded: GriddedTraces, options: ExperimentOptions) -> Floats:
    """The probabilities that GAS is given in the first slot of the first campaign."""
    arrays = []

    class Recorder(NumpyGas):
        def recruit(self, now: Situation) -> list[int]:
            if now.slot == 0:
                arrays.append(self.probabilities(now).toarray())
            return []

    next(draw_trials(gridded, options)).run(Recorder)
    return arrays[0]


def median_seconds(job: Callable[[], object], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def compare_with_submodlib(chances: Floats, budget: int, rounds: int) -> None:
    """The two take turns, so that a change in the machine's speed affects both."""
    from submodlib import ProbabilisticSetCoverFunction

    count, tasks = chances.shape
    prepared = _core.Candidates(chances, None, None)
    jobs = {
        "loading and adding only": lambda: select(chances, budget, False).value,
        "loading and full GAS": lambda: select(chances, budget).value,
        "adding only": lambda: prepared.select(budget, False)[1],
        "full GAS": lambda: prepared.select(budget, True)[1],
    }
    peer_times, our_times = [], []
    for _ in range(rounds):
        began = time.perf_counter()
        # submodlib's documentation asks for lists, but it is a little faster with the array.
        peer = ProbabilisticSetCoverFunction(count, chances, tasks)
        ready = time.perf_counter()
        selected = peer.maximize(budget, optimizer="LazyGreedy", show_progress=False)
        peer_times.append(time.perf_counter() - np.array([began, ready]))
        our_times.append([median_seconds(job, 3) for job in jobs.values()])
    peer_value = (1 - np.prod(1 - chances[[index for index, _ in selected]], axis=0)).sum()
    size, (whole, solve) = f"{count:,} x {tasks:,}, budget {budget}", np.median(peer_times, axis=0)
    for name, seconds, value in zip(
        ("submodlib, loading and solving", "submodlib, solving", *jobs),
        (whole, solve, *np.median(our_times, axis=0)),
        (peer_value, peer_value, *(job() for job in jobs.values())),
        strict=True,
    ):
        ratios = f"{whole / seconds:.1f}", f"{solve / seconds:.1f}"
        row(size, name, f"{1e3 * seconds:,.2f}", *ratios, f"{value:.4f}")


def compare_whole_campaigns(gridded: GriddedTraces, options: ExperimentOptions) -> None:
    seconds: dict[str, list[float]] = {"NumPy/SciPy GAS": [], "gas": [], "lookahead": []}
    same = 0
    for trial in draw_trials(gridded, options):
        recruitments = []
        for name, policy in zip(seconds, (NumpyGas, "gas", "lookahead"), strict=True):
            trial.problem.history._fitted.clear()  # Each run's time includes fitting its predictor.
            outcome = trial.run(policy)
            seconds[name].append(outcome.seconds)
            recruitments.append(outcome.recruitments)
        same += recruitments[0] == recruitments[1]
    header("a default campaign, fitting and prediction included", "ms", "times faster")
    baseline = np.mean(seconds["NumPy/SciPy GAS"])
    for name, times in seconds.items():
        row(name, f"{1e3 * np.mean(times):,.0f}", f"{baseline / np.mean(times):.1f}")
    print(f"\nThe two GAS recruit identically in {same} of {len(seconds['gas'])} campaigns.")


def time_default_experiment(traces: Path) -> tuple[float, float]:
    began = time.perf_counter()
    run_experiment(traces)
    return time.perf_counter() - began, peak_megabytes()


def main() -> None:
    path = make_parser(__doc__).parse_args().data / "sf-cabs.tar.gz"
    options = ExperimentOptions.parse(**SAN_FRANCISCO, borrow_days=True)
    gridded, options = prepare_traces(read_traces(path), options)
    header("size", "job", "ms", "times as fast as submodlib", "as its solving", "value")
    for users, rounds in ((100, 41), (300, 15), (600, 9), (1000, 7)):
        chances = first_slot_chances(gridded, replace(options, users=users, tasks=2 * users))
        compare_with_submodlib(chances, users // 2, rounds)
    compare_whole_campaigns(gridded, options)
    seconds, megabytes = in_new_process(time_default_experiment, path)
    print(f"The whole default experiment takes {seconds:.0f} s and peaks at {megabytes:,.0f} MB.")


if __name__ == "__main__":
    main()
