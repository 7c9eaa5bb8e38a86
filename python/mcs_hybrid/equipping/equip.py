"""The public `equip` function: loads the traces, chooses vehicles, and evaluates the choice."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcs_hybrid.equipping import cautions
from mcs_hybrid.equipping.baselines import compare_with_baselines
from mcs_hybrid.equipping.breakdown import coverage_km, district_table
from mcs_hybrid.equipping.candidates import check_feasible, check_names, find_candidates
from mcs_hybrid.equipping.demo import demo_fleet
from mcs_hybrid.equipping.evaluate import CoverageEvaluator
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.places import read_task_places
from mcs_hybrid.equipping.result import Equipment, curve_table, settings_as_run, vehicle_table
from mcs_hybrid.equipping.selector import GasSelector
from mcs_hybrid.equipping.split import DaySplit, split_days
from mcs_hybrid.equipping.visits import Visits
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days_and_vehicles import format_days
from mcs_hybrid.tasks.money import Amount
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.traces import Source, check_box
from mcs_hybrid.traces.archive import open_traces

_MIN_CURVE_LENGTH = 100
"""The coverage curve goes up to at least this many candidates, if there are that many."""


def equip(
    traces: Source | None = None,
    *,
    sensors: int | None = None,
    budget: Amount | None = None,
    target: float | str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Equipment:
    """Choose which vehicles should carry sensors, so that they cover the most on future days.

    Args:
        traces: Anything that `read_traces` takes. By default, a synthetic fleet.
        sensors: How many vehicles to choose. Give exactly one of this, `budget` and `target`.
        budget: The money to spend, at the prices in `costs`.
        target: The coverage to reach with the fewest vehicles, such as 0.7 or "70%".
        progress: Called with (done, total): bytes while traces are read, and then days.
        **settings: The other flags of `mcs-hybrid equip`, such as `cell=100`, `keep=["a", "b"]`,
            `costs={"a": 250}`, `test_days="2008-05-25..2008-05-31"`, `streets="city.osm.pbf"`,
            `districts="wards.geojson"` or `fair=True`.
    """
    options = EquipOptions.parse(sensors=sensors, budget=budget, target=target, **settings)
    prices = read_costs(options.costs, options.read.encoding)
    if traces is None:
        traces, options = demo_fleet(options, prices)
    if options.fair and options.districts is None:
        raise InputError("--fair favours the least covered districts, so it needs --districts.")
    tasks = read_task_places(options)
    with open_traces(traces, options.read, by=options.by, progress=progress) as archive:
        split = split_days(archive.days, options.days, options.test_days)
        visits = Visits(archive, split, options, tasks)
        check_names(options, visits, prices)
        days = split.train + split.test
        for done, day in enumerate(days, 1):
            # A training day must not use any fix of a test day, even to continue past midnight.
            visits.add_day(archive, day, split.train if day in split.train else archive.days)
            if progress:  # The total has one extra step, for the choice itself.
                progress(done, len(days) + 1)
        source = {"traces": archive.label, "synthetic": archive.synthetic, "zone": archive.zone}
    equipment = _choose_and_evaluate(visits, split, options, prices, source)
    if progress:
        progress(len(days) + 1, len(days) + 1)
    return equipment


def _choose_and_evaluate(
    visits: Visits,
    split: DaySplit,
    options: EquipOptions,
    prices: dict[str, int],
    source: dict[str, Any],
) -> Equipment:
    horizon = len(split.test)
    # Scale --visits to the number of training days, so that greedy needs as many visits per day.
    train_needed = options.visits and max(round(options.visits * len(split.train) / horizon), 1)
    train = CoverageEvaluator(visits, split.train, train_needed)
    test = CoverageEvaluator(visits, split.test, options.visits)
    _check_fleet_covers_something(train, options)
    if not options.has_tasks:  # Tasks that nobody passes on the test days simply score 0.
        _check_fleet_covers_something(test, options)
    candidates = find_candidates(visits, options, prices, split.train)
    all_candidates = find_candidates(visits, options, prices, split.train + split.test)
    check_feasible(candidates, options)

    selector = GasSelector(visits, candidates, split.train, horizon, options.visits, options.fair)
    limit = options.sensors or options.budget
    chosen = selector.choose(limit) if limit else _choose_for_target(selector, test, options)
    ranking = selector.extend(chosen, max(3 * len(chosen), _MIN_CURVE_LENGTH))
    limit = limit or candidates.cost(chosen)
    comparison = compare_with_baselines(
        ranking, train, test, candidates, all_candidates, limit, options.seed
    )
    districts = None if options.districts is None else district_table(test, chosen)
    coverage_without_fair = None
    if options.fair and districts is not None:
        plain = selector.choose_without_fair(limit)
        coverage_without_fair = test.coverage(plain)
        plain_shares = district_table(test, plain)["covered"]
        districts = districts.with_columns(covered_without_fair=plain_shares)

    if split.is_refitted:
        if options.target:
            limit = max(limit, all_candidates.cost(all_candidates.kept))
        check_feasible(all_candidates, options)
        selector = GasSelector(
            visits, all_candidates, split.final, horizon, options.visits, options.fair
        )
        chosen = selector.choose(limit)
    vehicles = vehicle_table(chosen, selector, visits, options)
    if not split.is_refitted:
        vehicles = vehicles.with_columns(test_gain=test.gains(chosen))
    return Equipment(
        chosen=[visits.names[candidate] for candidate in chosen],
        coverage=comparison.coverage | {"bound": comparison.bound},
        random_equivalent=comparison.random_equivalent,
        cautions=[
            *cautions.about_result(comparison, split, options),
            *cautions.about_places(test, options),
            *cautions.about_chosen(chosen, visits, selector.candidates, split, options),
        ],
        vehicles=vehicles,
        curve=curve_table(ranking, comparison, candidates, options),
        settings=source | settings_as_run(visits, split, options),
        districts=districts,
        km=None if options.streets is None else coverage_km(test, ranking.chosen),
        coverage_without_fair=coverage_without_fair,
        _options=options,
        _comparison=comparison,
        _test=test,
        _days_covered=test.span.days_covered(chosen),
        _evaluated_count=len(ranking.chosen),
    )


def _check_fleet_covers_something(evaluator: CoverageEvaluator, options: EquipOptions) -> None:
    """Raise `InputError` if no candidate visits any place on the evaluator's days."""
    if evaluator.whole_fleet > 0:
        return
    if options.tasks is not None:
        problem, advice = "passes any task", "Check that the tasks lie where the fleet drives."
    elif options.streets is not None:
        problem = f"drives along any street{f' in the box {options.box}' if options.box else ''}"
        advice = (
            "Check that the streets lie where the fleet drives, and that --max-gap joins fixes."
        )
    elif options.box:
        check_box(evaluator.visits.sample, options.box)
        problem, advice = f"enters the box {options.box}", "Give other days, or a larger box."
    else:
        problem, advice = "has a fix", f"Check the column {options.by}."
    days = format_days(tuple(evaluator.days))
    raise InputError(f"No {options.noun} {problem} on {days}. {advice}")


def _choose_for_target(
    selector: GasSelector, test: CoverageEvaluator, options: EquipOptions
) -> list[int]:
    """Choose the fewest, or with prices the cheapest, candidates that reach `--target`.

    The test days decide how many candidates are taken, but never which ones.
    """
    candidates, target = selector.candidates, options.target or 0

    def shortest_prefix(first: list[int]) -> list[int]:
        """Rank all candidates, starting with `first`, and cut where the target is reached."""
        order = selector.extend(first, len(candidates.costs)).order
        totals = test.gains(order).cumsum()
        last = int(totals.searchsorted(target - 1e-9))
        if last == len(order):
            advice = "" if options.box or options.tasks is not None else ", or a --box"
            cell = "a larger --cell, " if options.streets is None else ""
            raise InputError(
                f"--target {100 * target:g}% is out of reach: all {len(order):,} "
                f"{options.noun}s that can be chosen cover {np.floor(1000 * totals[-1]) / 10}% "
                f"on the test days. Give a lower target, {cell}longer --hours{advice}."
            )
        return order[: max(last + 1, len(candidates.kept))]

    # Greedy finds roughly what the target costs, and GAS then chooses within that limit.
    limit = candidates.cost(shortest_prefix(candidates.kept))
    return shortest_prefix(selector.choose(limit))
