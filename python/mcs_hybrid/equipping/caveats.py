"""What a reader must know before trusting a choice, in plain words."""

from collections.abc import Iterator

import numpy as np

from mcs_hybrid.equipping.baselines import Standings
from mcs_hybrid.equipping.candidates import Offers, changes_group, noun_of
from mcs_hybrid.equipping.evaluate import Judge
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.split import Split
from mcs_hybrid.equipping.visits import Survey
from mcs_hybrid.messages import describe_group, excerpt, plural
from mcs_hybrid.traces.area import default_box
from mcs_hybrid.traces.paths import FOREVER, Paths

ENOUGH_DAYS = 3
_POINT = 0.01
_MISLED = 0.85
"""Below this share of what hindsight reaches, the past was a poor guide."""
_THIN = 0.6
_JUMPY, _FEW_LEGS = 0.15, 100
_RIVALS = {"greedy": "Plain greedy on past coverage", "busiest": "Taking the busiest"}


def of_the_result(standings: Standings, split: Split, brief: EquipOptions) -> Iterator[str]:
    """Where the days are too few, or choosing did little good."""
    coverage, noun = standings.coverage, noun_of(brief)
    if min(len(split.past), len(split.test)) < ENOUGH_DAYS:
        yield (
            f"The days are too few to tell: {len(split.past)} to choose on and {len(split.test)} "
            "to judge on. Other days may rank the methods differently. Two weeks are better."
        )
    if split.test[0] < split.past[-1]:
        yield "Some test days come before days of the choice, so they don't show how it ages."
    if brief.visits and brief.visits > len(split.test):
        yield (
            f"{plural(len(split.test), 'test day')} can't hold {brief.visits} visits on distinct "
            f"days, so no coverage exceeds {len(split.test) / brief.visits:.0%}."
        )
    lead, (daily, interval) = coverage["gas"] - coverage["random"], standings.leads["random"]
    is_unsteady = not brief.visits and len(split.test) >= ENOUGH_DAYS and daily <= (interval or 0)
    if lead <= -_POINT / 10:
        yield f"Choosing gains little here: random {noun}s did better, by {-100 * lead:.1f} points."
    elif lead < max(_POINT, 2 * standings.random_sd) or is_unsteady:
        yield (
            f"Choosing gains little here: {100 * lead:+z.1f} points on random {noun}s, which is "
            + ("under a point." if lead < _POINT else "within what luck gives.")
        )
    rival = max(_RIVALS, key=coverage.__getitem__)
    if (behind := coverage[rival] - coverage["gas"]) >= _POINT / 10:
        yield f"{_RIVALS[rival]} did better on the test days, by {100 * behind:.1f} points."
    if coverage["gas"] < _MISLED * standings.hindsight:
        yield (
            f"The past was a poor guide: knowing the test days, greedy reaches "
            f"{standings.hindsight:.1%}."
            + ("" if brief.by else " If sensors can follow a route, try --by with its column.")
        )


def of_the_ground(test: Judge, brief: EquipOptions) -> Iterator[str]:
    """Where much of what counts is beyond the fleet."""
    if brief.tasks is not None:
        if (unseen := test.weights[test.fleet_days == 0].sum() / test.stake) >= 5 * _POINT:
            yield (
                f"No vehicle passed {unseen:.0%} of what was asked, by weight and part of the day, "
                "on any test day. No choice covers that."
            )
    elif test.whole_fleet < _THIN and brief.box is None and not brief.visits:
        yield (
            f"Every cell that any vehicle entered counts, and many were entered so seldom that the "
            f"whole fleet covers {test.whole_fleet:.0%}. To count only the busiest area, give "
            f"--box {default_box(test.survey.sample)}"
        )


def of_the_chosen(
    chosen: list[int], survey: Survey, offers: Offers, split: Split, brief: EquipOptions
) -> Iterator[str]:
    """What is odd about the chosen themselves."""
    noun = noun_of(brief)
    if brief.sensors is not None and len(chosen) < brief.sensors:
        yield f"Only {plural(len(chosen), noun)} can add anything, so no more are chosen."
    if len(split.final) >= 2 * ENOUGH_DAYS:
        recent = {*np.vstack([survey.crews[day] for day in split.final[-ENOUGH_DAYS:]])[:, 0]}
        if idle := [survey.names[each] for each in chosen if each not in recent]:
            problem = f"had no fix on the last {ENOUGH_DAYS} days of the choice, and may be retired"
            yield describe_group(f"chosen {noun}", problem, idle)
    if brief.by:
        if not brief.is_priced:
            yield (
                f"Each {excerpt(brief.by)} counts as one, and those chosen have "
                f"{plural(offers.sensors(chosen), 'vehicle')} to fit. To count vehicles instead, "
                "give their number as --budget, with no --costs."
            )
        if movers := changes_group(survey, split.final):
            yield (
                f"{plural(movers, 'vehicle')} drove under more than one {excerpt(brief.by)}. The "
                "figures hold only if whichever vehicle serves a chosen one carries a sensor."
            )
        return
    if jumpy := [survey.names[each] for each in _jumping(Paths.of(survey.sample), chosen)]:
        yield (
            describe_group("chosen id", "with many jumps faster than a vehicle drives", jumpy)
            + " Such an id may be two vehicles, and one sensor would then cover less. Check it, "
            "or --exclude it."
        )


def _jumping(paths: Paths, vehicles: list[int]) -> Iterator[int]:
    """Those whose paths are often unknown for no reason but the distance between two fixes."""
    for each in vehicles:
        times = paths.micros[paths.starts[each] : paths.starts[each + 1]]
        jumps = ~paths.known(each, times[:-1], times[1:], FOREVER)
        if jumps.sum() > _JUMPY * max(len(jumps), _FEW_LEGS):
            yield each
