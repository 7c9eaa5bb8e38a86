"""Checks a replay against the recorded paths: its proofs, and the calibration of its chances."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.state import CampaignState, Recruitment
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.times import SECOND

REACTION_TIME = 30 * SECOND
"""About the shortest time in which a driver can act on an ask."""
_MAX_CALIBRATION_SLOTS = 48


def proofs(
    recording: Recording, recruitments: Sequence[Recruitment]
) -> tuple[Ints, Ints, Ints, Floats]:
    """For each pass: its recruitment, its piece, and the nearest approach's time and metres."""
    recruitment, piece, slot, vehicle = _served_passes(recruitments)
    at, metres = np.empty(len(piece), np.int64), np.empty(len(piece))
    for each in np.unique(slot).tolist():
        rows = np.flatnonzero(slot == each)
        vehicles, span = np.unique(vehicle[rows], return_inverse=True)
        pieces, circle = np.unique(piece[rows], return_inverse=True)
        served = recording.served(each, vehicles, pieces)
        keys = served.span * len(pieces) + served.circle
        found = keys.searchsorted(span * len(pieces) + circle)
        at[rows], metres[rows] = served.at[found], served.metres[found]
    return recruitment, piece, at, metres


def count_in_range(
    recording: Recording, recruitments: Sequence[Recruitment], delay: int, max_gap: int
) -> int:
    """How many passes of instants had a recruited vehicle in range `delay` after the step."""
    _, piece, slot, _ = _served_passes(recruitments)
    pieces, times = recording.spec.pieces, recording.spec.timeline.times
    circles = pieces.index(windows=False)
    slots = np.array([each.slot for each in recruitments], np.int64)
    tracks = recording.track[[each.vehicle for each in recruitments]]
    at = times[slots] + delay
    near = recording.paths.passes(circles, tracks, at, at, max_gap)
    in_range = slots[near.span] * len(pieces) + near.circle
    return int(np.isin(slot * len(pieces) + piece, in_range).sum())


class Predictions(NamedTuple):
    """The chances that stints had of the pieces that were due.

    Attributes:
        predicted: Each chance that wasn't 0. `observed` is 1 if the stint served the piece, or 0.
        cases: The number of all the pairs of a stint and a piece. `passes` of them were served.
    """

    predicted: Floats
    observed: Floats
    cases: int
    passes: int

    @property
    def squared_error(self) -> float:
        """The sum over all the cases. A pass that was given no chance at all adds 1."""
        unforeseen = self.passes - self.observed.sum()
        return float(((self.predicted - self.observed) ** 2).sum() + unforeseen)


def predictions(recording: Recording) -> Predictions:
    """Every vehicle counts, recruited or not. A long campaign is sampled at evenly spaced slots."""
    spec = recording.spec
    predicted: list[Floats] = [np.empty(0)]
    observed: list[Floats] = [np.empty(0)]
    period, cases, passes = spec.timeline.period, 0, 0
    for slot in range(0, period, -(-period // _MAX_CALIBRATION_SLOTS)):
        numbers = recording.numbers(slot)
        if forecast := recording.observe(slot, CampaignState.initial(len(numbers))).stints:
            due, chances = numbers[forecast.due], forecast.chances[forecast.vehicles].tocoo()
            served = recording.served(slot, forecast.vehicles, due)
            pairs = chances.row.astype(np.int64) * len(due) + chances.col
            predicted.append(np.asarray(chances.data, np.float64))
            observed.append(np.isin(pairs, served.span * len(due) + served.circle).astype(float))
            cases, passes = cases + len(forecast.vehicles) * len(due), passes + len(served.span)
    return Predictions(np.concatenate(predicted), np.concatenate(observed), cases, passes)


def calibration(predicted: Floats, observed: Floats) -> pl.DataFrame:
    """A row for each tenth of chance that occurs: its cases, mean prediction and observed rate."""
    tenth = (pl.col("predicted") * 10).floor().clip(upper_bound=9) / 10
    cases = pl.DataFrame({"predicted": predicted, "observed": observed})
    means = pl.col("predicted", "observed").mean().round(4)
    return cases.group_by(tenth=tenth).agg(pl.len().alias("cases"), means).sort("tenth")


def _served_passes(recruitments: Sequence[Recruitment]) -> tuple[Ints, Ints, Ints, Ints]:
    """For each pass: the index of its recruitment, its piece, its slot and its vehicle."""
    rows = [
        (index, piece, each.slot, each.vehicle)
        for index, each in enumerate(recruitments)
        for piece in each.served
    ]
    recruitment, piece, slot, vehicle = np.array(rows, np.int64).reshape(-1, 4).T
    return recruitment, piece, slot, vehicle
