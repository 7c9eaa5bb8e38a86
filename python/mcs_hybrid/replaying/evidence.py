"""Holds a replay against the recorded paths: who came how near, and how true the chances were."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.state import Pick
from mcs_hybrid.geo import distance_m
from mcs_hybrid.model.nearby import nearest_m
from mcs_hybrid.model.stints.forecast import StintForecast
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import FOREVER

MOMENT_LATER = 30 * SECOND
"""About as soon as a driver can act on an ask."""
_SEARCH_M = 1000
_MOST_SLOTS = 48


def proofs(recording: Recording, picks: Sequence[Pick]) -> tuple[Ints, Ints, Ints, Floats]:
    """For each pass earned: its pick, its piece, and the nearest approach's time and metres."""
    pick, piece, slot, user = _earned(picks)
    plan = recording.plan
    at, pieces = plan.timeline.instants[slot], plan.pieces
    place = recording.lat[user, slot], recording.lon[user, slot]
    metres = distance_m(*place, pieces.lat[piece], pieces.lon[piece])
    for each in np.unique(slot).tolist() if plan.stint else ():
        rows = np.flatnonzero(slot == each)
        (users, span), (among, circle) = (np.unique(x[rows], False, True) for x in (user, piece))
        passes = recording.passes(each, users, among)
        found = (passes.span * len(among) + passes.circle).searchsorted(span * len(among) + circle)
        at[rows], metres[rows] = passes.at[found], passes.metres[found]
    return pick, piece, at, metres


def really_in_range(recording: Recording, picks: Sequence[Pick], delay: int, max_gap: int) -> int:
    """Of the passes that instants booked, how many had a recruit's path in range `delay` later."""
    _, piece, slot, _ = _earned(picks)
    pieces, instants = recording.plan.pieces, recording.plan.timeline.instants
    always = np.full(len(pieces), FOREVER)
    circles = _core.Circles(pieces.lat, pieces.lon, pieces.radius_m, -always, always)
    asked, users = np.array([(pick.slot, pick.user) for pick in picks], np.int64).reshape(-1, 2).T
    at = instants[asked] + delay
    passes = recording.paths.passes(circles, recording.track[users], at, at, max_gap)
    true = asked[passes.span] * len(pieces) + passes.circle
    return int(np.isin(slot * len(pieces) + piece, true).sum())


def nearest(recording: Recording) -> Floats:
    """For each piece, the nearest that a vehicle came at a step, or in a stint, of its window.

    Paths are searched up to a kilometre past the range. With none that near it is NaN.
    """
    plan, pieces = recording.plan, recording.plan.pieces
    least = np.full(len(pieces), np.nan)
    for slot, seen in enumerate(recording.snapshots):
        due = plan.slotted().due(slot)
        if plan.stint:
            passes = recording.passes(slot, np.arange(len(recording.users)), due)
            np.fmin.at(least, due[passes.circle], passes.metres)
        else:
            metres = nearest_m(seen.lat, seen.lon, pieces.lat[due], pieces.lon[due])
            least[due] = np.fmin(least[due], metres)
    if plan.stint and len(far := np.flatnonzero(np.isnan(least))):
        some, instants = pieces.take(far), plan.timeline.instants
        circles = _core.Circles(some.lat, some.lon, some.radius_m + _SEARCH_M, some.start, some.end)
        for at in instants.tolist():
            span = plan.stint.span(at)
            passes = recording.paths.passes(circles, recording.track, *span, plan.stint.max_gap)
            np.fmin.at(least, far[passes.circle], passes.metres)
    return least


def predictions(recording: Recording) -> tuple[Floats, Floats]:
    """Each chance above 0 that a stint had of a piece, and 1 where it was served or else 0.

    Every vehicle counts, asked or not. Of a long campaign, evenly spaced slots are taken.
    """
    plan = recording.plan
    predicted: list[Floats] = [np.empty(0)]
    observed: list[Floats] = [np.empty(0)]
    for slot in range(0, plan.timeline.period, -(-plan.timeline.period // _MOST_SLOTS)):
        seen, due = recording.snapshots[slot], plan.slotted().due(slot)
        if seen.paths is not None and seen.users and len(due):
            rows = np.arange(len(seen.users))
            chances = (
                StintForecast(plan.road, seen.at, seen.paths, rows, len(rows)).chances(due).tocoo()
            )
            passes = recording.passes(
                slot, np.array([recording.roster[u] for u in seen.users]), due
            )
            pairs = chances.row.astype(np.int64) * len(due) + chances.col
            predicted.append(np.asarray(chances.data, np.float64))
            observed.append(np.isin(pairs, passes.span * len(due) + passes.circle).astype(float))
    return np.concatenate(predicted), np.concatenate(observed)


def calibration(predicted: Floats, observed: Floats) -> pl.DataFrame:
    """A row for each tenth of chance that occurs: its cases, mean prediction and observed rate."""
    tenth = (pl.col("predicted") * 10).floor().clip(upper_bound=9) / 10
    cases = pl.DataFrame({"predicted": predicted, "observed": observed})
    means = pl.col("predicted", "observed").mean().round(4)
    return cases.group_by(tenth=tenth).agg(pl.len().alias("cases"), means).sort("tenth")


def _earned(picks: Sequence[Pick]) -> tuple[Ints, Ints, Ints, Ints]:
    """The pick, piece, slot and user of each pass."""
    rows = [(n, piece, p.slot, p.user) for n, p in enumerate(picks) for piece in p.tasks]
    pick, piece, slot, user = np.array(rows, np.int64).reshape(-1, 4).T
    return pick, piece, slot, user
