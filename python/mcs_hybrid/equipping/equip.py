"""`equip`: from traces and a number of sensors to a choice that has been judged."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from mcs_hybrid.equipping import caveats
from mcs_hybrid.equipping.baselines import compare
from mcs_hybrid.equipping.candidates import check_names, check_offers, make_offers, noun_of
from mcs_hybrid.equipping.choose import Chooser
from mcs_hybrid.equipping.evaluate import Judge
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.result import Equipment, curve_table, settings_as_run, vehicle_table
from mcs_hybrid.equipping.split import Split, split_days
from mcs_hybrid.equipping.units import read_ground
from mcs_hybrid.equipping.visits import Survey, begin_survey, survey_day
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days import describe_days
from mcs_hybrid.tasks.money import Amount
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.traces import Source, check_box
from mcs_hybrid.traces.archive import open_traces
from mcs_hybrid.traces.synthetic import synthetic_city

log = logging.getLogger(__name__)

_SHORTEST_CURVE = 100


def equip(
    traces: Source | None = None,
    *,
    sensors: int | None = None,
    budget: Amount | None = None,
    target: float | str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Equipment:
    """Choose which vehicles should carry sensors, so that they cover the most on days to come.

    Args:
        traces: Anything that `read_traces` takes. By default, a synthetic city.
        sensors: How many to choose. Give this, `budget` or `target`.
        budget: The money to spend, at the prices in `costs`.
        target: The coverage to reach with the fewest, such as 0.7 or "70%".
        progress: Called with (done, total): bytes while traces are read, and then days.
        **settings: The other flags of `mcs-hybrid equip`, such as `cell=100`, `keep=["a", "b"]`,
            `costs={"a": 250}` or `test_days="2008-05-25..2008-05-31"`.
    """
    brief = EquipOptions.parse(sensors=sensors, budget=budget, target=target, **settings)
    listed, tasks = read_costs(brief.costs, brief.read.encoding), read_ground(brief)
    if traces is None:
        log.info("No traces given: running on a synthetic city.")
        traces = synthetic_city(seed=brief.seed)
    with open_traces(traces, brief.read, by=brief.by, progress=progress) as archive:
        split = split_days(archive.days, brief.days, brief.test_days)
        survey = begin_survey(archive, split, brief, tasks)
        check_names(brief, survey, listed)
        days = split.past + split.test
        for done, day in enumerate(days, 1):
            # Not even the end of a leg may reach the choice from another day.
            survey_day(survey, archive, day, split.past if day in split.past else archive.days)
            if progress:  # One step more than the days, so that the bar isn't full too soon.
                progress(done, len(days) + 1)
        about = {"traces": archive.label, "synthetic": archive.synthetic, "zone": archive.zone}
    equipment = _decide(survey, split, brief, listed, about)
    if progress:
        progress(len(days) + 1, len(days) + 1)
    return equipment


def _decide(
    survey: Survey, split: Split, brief: EquipOptions, listed: dict[str, int], about: dict[str, Any]
) -> Equipment:
    ahead, visits = len(split.test), brief.visits
    # Plain greedy wants as many visits a day of the past as the test days will.
    past = Judge(survey, split.past, visits and max(round(visits * len(split.past) / ahead), 1))
    test = Judge(survey, split.test, visits)
    _check_reach(past, test, brief)
    offers = make_offers(survey, brief, listed, split.past)
    known = make_offers(survey, brief, listed, split.past + split.test)
    check_offers(offers, brief)

    chooser = Chooser(survey, offers, split.past, ahead, visits)
    limit = brief.sensors or brief.budget
    chosen = chooser.choose(limit) if limit else _reaching(chooser, test, brief)
    ours = chooser.extended(chosen, max(3 * len(chosen), _SHORTEST_CURVE))
    limit = limit or offers.cost(chosen)
    standings = compare(ours, past, test, offers, known, limit, brief.seed)

    if split.is_refitted:
        if brief.target:
            limit = max(limit, known.cost(known.kept))
        check_offers(known, brief)
        chooser = Chooser(survey, known, split.final, ahead, visits)
        chosen = chooser.choose(limit)
    vehicles = vehicle_table(chosen, chooser, survey, brief)
    if not split.is_refitted:
        vehicles = vehicles.with_columns(test_gain=test.gains(chosen))
    return Equipment(
        chosen=[survey.names[each] for each in chosen],
        coverage=standings.coverage | {"bound": standings.bound},
        random_equivalent=standings.as_good[0],
        cautions=[
            *caveats.of_the_result(standings, split, brief),
            *caveats.of_the_ground(test, brief),
            *caveats.of_the_chosen(chosen, survey, chooser.offers, split, brief),
        ],
        vehicles=vehicles,
        curve=curve_table(ours, standings, offers, brief),
        settings=about | settings_as_run(survey, split, brief),
        _brief=brief,
        _standings=standings,
        _test=test,
        _days_covered=test.span.days_covered(chosen),
        _judged=len(ours.chosen),
    )


def _check_reach(past: Judge, test: Judge, brief: EquipOptions) -> None:
    """Refuse ground that the fleet never enters. Tasks that the test days miss just score 0."""
    for judge in (past,) if brief.tasks is not None else (past, test):
        if judge.whole_fleet > 0:
            continue
        if brief.tasks is not None:
            problem = "passes any task", "Check that the tasks lie where the fleet drives."
        elif brief.box:
            check_box(judge.survey.sample, brief.box)
            problem = f"enters the box {brief.box}", "Give other days, or a larger box."
        else:
            problem = "has a fix", f"Check the column {brief.by}."
        raise InputError(
            f"No {noun_of(brief)} {problem[0]} on {describe_days(tuple(judge.days))}. {problem[1]}"
        )


def _reaching(chooser: Chooser, test: Judge, brief: EquipOptions) -> list[int]:
    """The fewest that reach the target on the test days, which thus give the number but no name."""
    offers = chooser.offers

    def enough(first: list[int]) -> list[int]:
        order = chooser.extended(first, len(offers.costs)).order
        totals = test.gains(order).cumsum()
        if (reached := int(totals.searchsorted((brief.target or 0) - 1e-9))) == len(order):
            advice = "" if brief.box or brief.tasks is not None else ", or a --box"
            raise InputError(
                f"--target {100 * (brief.target or 0):g}% is out of reach: all {len(order):,} "
                f"{noun_of(brief)}s that can be chosen cover {np.floor(1000 * totals[-1]) / 10}% "
                f"on the test days. Give a lower target, a larger --cell, longer --hours{advice}."
            )
        return order[: max(reached + 1, len(offers.kept))]

    return enough(chooser.choose(offers.cost(enough(offers.kept))))
