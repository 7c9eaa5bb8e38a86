"""The cautions of `equip`: warnings to read before relying on a choice."""

from collections.abc import Iterator

import numpy as np

from mcs_hybrid.equipping.baselines import Comparison
from mcs_hybrid.equipping.candidates import CandidateSet, count_group_changers
from mcs_hybrid.equipping.evaluate import CoverageEvaluator
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.split import DaySplit
from mcs_hybrid.equipping.visits import Visits
from mcs_hybrid.messages import describe_group, excerpt, plural
from mcs_hybrid.traces.area import default_box
from mcs_hybrid.traces.paths import FOREVER, Paths

_MIN_DAYS = 3
"""With fewer training or test days than this, the comparison is called unreliable."""
_RECENT_DAYS = 3
"""A chosen candidate with no fix on this many final days may have been retired."""
_POINT = 0.01
"""One percentage point of coverage."""
_MIN_SHARE_OF_HINDSIGHT = 0.85
"""Below this share of the coverage in hindsight, the training days are called a poor guide."""
_MIN_FLEET_COVERAGE = 0.6
"""If even the whole fleet covers less than this, a smaller `--box` is suggested."""
_MAX_JUMP_SHARE = 0.15
"""An id is suspect if more than this share of its moves between fixes are impossibly fast."""
_MIN_MOVES = 100
"""A track with fewer moves counts as having this many, so that a short track isn't suspect."""
_BASELINE_NAMES = {"greedy": "Plain greedy on past coverage", "busiest": "Taking the busiest"}


def about_result(comparison: Comparison, split: DaySplit, options: EquipOptions) -> Iterator[str]:
    """Warn if there are too few days, or if GAS did little better than the baselines."""
    coverage, noun = comparison.coverage, options.noun
    if min(len(split.train), len(split.test)) < _MIN_DAYS:
        yield (
            f"The days are too few to tell: {len(split.train)} to choose on and {len(split.test)} "
            "to test on. Other days may rank the methods differently. Two weeks are better."
        )
    if split.test[0] < split.train[-1]:
        yield (
            "Some test days are earlier than days that the choice was made on, so they don't show "
            "how well it does later."
        )
    if options.visits and options.visits > len(split.test):
        yield (
            f"--visits asks for {options.visits} distinct days, but the test has only "
            f"{len(split.test)}, so no coverage exceeds {len(split.test) / options.visits:.0%}."
        )
    lead = coverage["gas"] - coverage["random"]
    daily_lead, margin = comparison.leads["random"]
    has_interval = not options.visits and len(split.test) >= _MIN_DAYS
    is_insignificant = has_interval and daily_lead <= (margin or 0)
    if options.fair:  # The remaining cautions are about total coverage, which --fair gives up.
        return
    if lead <= -_POINT / 10:
        yield f"Choosing gains little here: random {noun}s did better, by {-100 * lead:.1f} points."
    elif lead < max(_POINT, 2 * comparison.random_sd) or is_insignificant:
        yield (
            f"Choosing gains little here: {100 * lead:+z.1f} points on random {noun}s, which is "
            + ("under a point." if lead < _POINT else "small enough to be chance.")
        )
    baseline = max(_BASELINE_NAMES, key=coverage.__getitem__)
    if (behind := coverage[baseline] - coverage["gas"]) >= _POINT / 10:
        name = _BASELINE_NAMES[baseline]
        yield f"{name} did better on the test days, by {100 * behind:.1f} points."
    if coverage["gas"] < _MIN_SHARE_OF_HINDSIGHT * comparison.hindsight:
        yield (
            f"The past was a poor guide: knowing the test days, greedy reaches "
            f"{comparison.hindsight:.1%}."
            + ("" if options.by else " If sensors can follow a route, try --by with its column.")
        )


def about_places(test: CoverageEvaluator, options: EquipOptions) -> Iterator[str]:
    """Warn if even the whole fleet leaves much of the weight uncovered."""
    if options.has_tasks:
        unvisited = test.weights[test.fleet_days == 0].sum() / test.total_weight
        if unvisited >= 5 * _POINT:
            yield (
                f"Of what should be covered, {unvisited:.0%} was passed by no vehicle on any test "
                "day, so no choice can cover that."
                + " Each part of the day counts separately."
                * (options.day_parts > 1)
            )
    elif test.whole_fleet < _MIN_FLEET_COVERAGE and options.box is None and not options.visits:
        yield (
            f"Every cell that any vehicle entered counts, and many were entered so seldom that the "
            f"whole fleet covers {test.whole_fleet:.0%}. To count only the busiest area, give "
            f"--box {default_box(test.visits.sample)}"
        )


def about_chosen(
    chosen: list[int],
    visits: Visits,
    candidates: CandidateSet,
    split: DaySplit,
    options: EquipOptions,
) -> Iterator[str]:
    """Warn about the chosen candidates: too few, inactive, changing group, or with bad fixes."""
    noun = options.noun
    if options.sensors is not None and len(chosen) < options.sensors:
        yield f"Only {plural(len(chosen), noun)} can add any coverage, so no more are chosen."
    if len(split.final) >= 2 * _RECENT_DAYS:
        recent = {*np.vstack([visits.members[day] for day in split.final[-_RECENT_DAYS:]])[:, 0]}
        if idle := [visits.names[i] for i in chosen if i not in recent]:
            problem = (
                f"had no fix on the last {_RECENT_DAYS} days used for choosing, and may be retired"
            )
            yield describe_group(f"chosen {noun}", problem, idle)
    if options.by:
        if not options.is_priced:
            yield (
                f"Each {excerpt(options.by)} counts as one, and those chosen have "
                f"{plural(sum(candidates.vehicle_counts(chosen)), 'vehicle')} to equip. To count "
                "vehicles instead, give their number as --budget, with no --costs."
            )
        if changers := count_group_changers(visits, split.final):
            yield (
                f"{plural(changers, 'vehicle')} drove under more than one {excerpt(options.by)}. "
                "The figures hold only if whichever vehicle serves a chosen one carries a sensor."
            )
        return
    if suspects := [visits.names[i] for i in _vehicles_with_jumps(Paths.of(visits.sample), chosen)]:
        yield (
            describe_group("chosen id", "with many jumps faster than a vehicle drives", suspects)
            + " Such an id may be two vehicles, and one sensor would then cover less. Check it, "
            "or --exclude it."
        )


def _vehicles_with_jumps(paths: Paths, vehicles: list[int]) -> Iterator[int]:
    """Yield the vehicles that often move between two fixes faster than a vehicle can drive."""
    for vehicle in vehicles:
        times = paths.micros[paths.starts[vehicle] : paths.starts[vehicle + 1]]
        jumps = ~paths.known(vehicle, times[:-1], times[1:], FOREVER)
        if jumps.sum() > _MAX_JUMP_SHARE * max(len(jumps), _MIN_MOVES):
            yield vehicle
