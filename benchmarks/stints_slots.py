"""Times the first slots of a campaign with stints, in this version or in the last release.

The last release imports this module too, and its private names differ, so each job has its own
imports. A job returns the slowest slot's seconds and the peak megabytes.
"""

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

import polars as pl

from benchmarks.common import peak_megabytes
from mcs_hybrid import read_traces
from mcs_hybrid.tasks.task_list import Task, TaskList


class City(NamedTuple):
    """The fixes of earlier days and of the campaign, each `Task`'s arguments, and the money."""

    history: pl.DataFrame
    fleet: pl.DataFrame
    tasks: list[tuple]
    budget: int


def in_this_version(city: City, flags: dict[str, object], slots: int) -> tuple[float, float]:
    from mcs_hybrid.campaign.make_spec import make_spec
    from mcs_hybrid.campaign.options import CampaignOptions
    from mcs_hybrid.campaign.runner import CampaignRunner
    from mcs_hybrid.campaign.sensing.base import Evidence
    from mcs_hybrid.campaign.stages import Stages
    from mcs_hybrid.campaign.state import CampaignState
    from mcs_hybrid.campaign.stored_policy import StoredPolicy
    from mcs_hybrid.tasks.money import MILLION
    from mcs_hybrid.traces.paths import Paths

    tasks = TaskList([Task(*task) for task in city.tasks])
    spec = make_spec(read_traces(city.history), tasks, {}, CampaignOptions(**flags))
    paths, budget = Paths.of(read_traces(city.fleet)), spec.budget(city.budget * MILLION)
    stages, state = Stages(spec, lambda _: None), CampaignState.initial(len(spec.pieces))
    runner = CampaignRunner(spec, StoredPolicy(spec.policy), stages, stages.at(0), budget, state)

    def step(at: int) -> None:
        runner.settle(Evidence(at, paths))
        runner.advance(spec.sensing.snapshot(paths, at))

    return _slowest(step, spec.timeline.times[:slots].tolist())


def in_last_release(city: City, flags: dict[str, object], slots: int) -> tuple[float, float]:
    import numpy as np
    from mcs_hybrid.campaign.books import Books
    from mcs_hybrid.campaign.plan import make_plan
    from mcs_hybrid.campaign.stepping import Run, stint_snapshot

    from mcs_hybrid.campaign.options import Options
    from mcs_hybrid.tasks.money import ONE
    from mcs_hybrid.traces.paths import Paths

    tasks = TaskList([Task(*task) for task in city.tasks])
    plan = make_plan(read_traces(city.history), tasks, {}, Options(**flags))
    paths = Paths.of(read_traces(city.fleet))
    run = Run(plan, city.budget * ONE, Books(np.ones(len(plan.pieces), np.bool_)))

    def step(at: int) -> None:
        run.settle(paths, at)
        run.advance(stint_snapshot(paths, at, plan.road.stint))

    return _slowest(step, plan.timeline.instants[:slots].tolist())


def _slowest(step: Callable[[int], None], times: Iterable[int]) -> tuple[float, float]:
    slowest = 0.0
    for at in times:
        began = time.perf_counter()
        step(at)
        slowest = max(slowest, time.perf_counter() - began)
    return slowest, peak_megabytes()
