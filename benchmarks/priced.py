"""How near each policy comes to the optimum when tasks have values and vehicles have prices.

Campaigns run in San Francisco from 08:00 to 10:30 on each of 24-31 May 2008. Task centres are
uniform over the city's box, radii over 100-1,000 m, values over 1-5, and windows last 15 minutes.
Each cab costs 1, 2 or 3. Policies are run as `mcs-hybrid replay` runs them.
"""

from datetime import date, time, timedelta

import numpy as np

from benchmarks import common
from mcs_hybrid.campaign.hindsight.optimum import optimum
from mcs_hybrid.campaign.make_spec import make_spec
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.geo import Box
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.policies import OPTIMUM, POLICIES
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.traces import Traces, read_traces

BOX = Box.parse(common.SAN_FRANCISCO["box"])
DAYS = [date(2008, 5, 24) + timedelta(step) for step in range(8)]
PERIOD = 30  # Slots in a campaign.
DURATION = 3  # Slots from the start of a task's window to its end.
TASKS = 200


def make_recording(traces: Traces, day: date, seed: int, tasks: int = TASKS) -> Recording:
    """Draw one campaign's tasks and prices, and set it up with the default options."""
    rng = np.random.default_rng([seed, day.toordinal()])
    times = Timeline.on(day, time(8), traces.zone, slot_length(5), PERIOD).times.tolist()
    drawn = [
        Task(
            id=str(number),
            lat=rng.uniform(BOX.south, BOX.north),
            lon=rng.uniform(BOX.west, BOX.east),
            radius_m=rng.uniform(100, 1000),
            start=times[first],
            end=times[min(first + DURATION, PERIOD - 1)],
            value=float(rng.integers(1, 6)),
        )
        for number, first in enumerate(rng.integers(PERIOD, size=tasks))
    ]
    costs = {user: int(rng.integers(1, 4)) * MILLION for user in traces.users}
    return Recording(make_spec(traces, TaskList(drawn), costs, CampaignOptions(seed=seed)), traces)


def run_policies(recording: Recording, budget: int, policies: list[str]) -> dict[str, Outcome]:
    """The optimum and each policy, on one campaign."""
    best = optimum(recording.problem(budget * MILLION), recording.candidates)
    outcomes = {OPTIMUM: best}
    for name in policies:
        config = CampaignOptions(policy=name).policy_config()
        outcomes[name] = recording.run(budget * MILLION, config)
    return outcomes


def print_rows(budget: int, results: list[dict[str, Outcome]]) -> None:
    """Print a row for each policy. An optimum that reached its time limit counts as its bound."""
    best = np.array([each[OPTIMUM].bound or each[OPTIMUM].value for each in results])
    for name in results[0]:
        runs = [each[name] for each in results]
        value = best if name == OPTIMUM else np.array([run.value for run in runs])
        print(
            f"| {budget} | {name} | {value.mean():.1f} | {100 * value.sum() / best.sum():.1f} "
            f"| {100 * (value / best).min():.1f} | {np.mean([run.spent for run in runs]):.1f} "
            f"| {np.mean([run.seconds for run in runs]):.2f} |",
            flush=True,
        )


def main() -> None:
    """Print the table."""
    parser = common.make_parser(__doc__)
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=[0, 1, 2], help="of the random tasks"
    )
    parser.add_argument("--budgets", type=int, nargs="+", default=[20, 50, 100])
    parser.add_argument("--policies", nargs="+", default=list(POLICIES))
    args = parser.parse_args()

    traces = read_traces(args.data / "sf-cabs.tar.gz")
    recordings = [make_recording(traces, day, seed) for day in DAYS for seed in args.seeds]
    print(f"Means over {len(recordings)} campaigns of {TASKS} tasks.\n")
    print("| budget | policy | value | % of optimum | worst campaign, % | spent | seconds |")
    print("|---:|---|---:|---:|---:|---:|---:|")
    for budget in args.budgets:
        print_rows(budget, [run_policies(each, budget, args.policies) for each in recordings])


if __name__ == "__main__":
    main()
