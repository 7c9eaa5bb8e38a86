"""Which parts of some stints have valid measurements, and which pieces those parts pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.campaign.sensing.sensors import Sensors
from mcs_hybrid.measurements import validity
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.traces.paths import FOREVER, Approaches, Paths


@dataclass(frozen=True, eq=False)
class Uploads:
    """The measurements that vehicles have sent.

    Attributes:
        table: A table of measurements.
        assumed: The measures that a replay's traces lack. They count as measured all the time.
    """

    table: pl.DataFrame = field(default_factory=validity.no_measurements)
    assumed: frozenset[str] = frozenset()


NO_UPLOADS = Uploads()


def judge_stints(
    table: pl.DataFrame,
    sensors: Sensors,
    users: Sequence[str],
    begin: Ints,
    end: Ints,
    at: int = FOREVER,
    *,
    so_far: bool = False,
) -> pl.DataFrame:
    """The measurements that were taken during each stint, with `validity.judge`'s qualities.

    The column `user` holds the index of the stint. No measurement later than `at` is used, nor one
    of a sensor that the vehicle isn't listed with.
    """
    stint, measure = np.nonzero(sensors.carried_by(users))
    wanted = pl.DataFrame(
        {
            "user": pl.Series(users, dtype=pl.String).gather(stint),
            "measure": pl.Series(sensors.names, dtype=pl.String).gather(measure),
            "stint": stint,
            "first": begin[stint],
            "last": end[stint],
        }
    )
    time, context = pl.col("time"), validity.STUCK_CONTEXT
    rows = (
        table.filter(time.is_between(begin.min() - context, min(end.max() + context, at)))
        .join(wanted, on=("user", "measure"))
        .filter(time.is_between(pl.col("first") - context, pl.col("last") + context))
        .with_columns(user="stint")
    )
    judged = validity.judge(rows, sensors.measures, so_far=so_far)
    return judged.filter(time.is_between("first", "last")).drop("stint", "first", "last")


class MeasuredStints:
    """The measurements of some stints, as far as they are known at the time `at`.

    Each valid one stands for the path up to half of `max_gap` before and after it, so measurements
    that come with the fixes stand for the whole known path. Without `at`, the result is for the
    optimum: it holds whatever any step could have counted as valid.
    """

    def __init__(
        self,
        uploads: Uploads,
        sensors: Sensors,
        users: Sequence[str],
        span: tuple[Ints, Ints],
        max_gap: int,
        at: int | None = None,
    ) -> None:
        begin, end = span
        now = FOREVER if at is None else at
        judged = judge_stints(uploads.table, sensors, users, begin, end, now, so_far=at is None)
        valid = validity.valid_spans(judged, max_gap // 2)
        # While a stint runs, its next measurement may come at once, and may be invalid.
        is_running = pl.Series(now < end).gather(valid["user"])
        halfway = pl.when(is_running).then((pl.col("time") + now) // 2)
        joined = validity.join_spans(valid.with_columns(end=pl.min_horizontal("end", halfway)))
        latest = judged.group_by("user", "measure").agg(pl.max("time"))
        self._max_gap = max_gap
        self._heard_until = np.full((len(users), len(sensors.measures)), -FOREVER)
        self._spans: list[tuple[Ints, Ints, Ints]] = []
        carried = sensors.carried_by(users)
        for index, name in enumerate(sensors.names):
            if name in uploads.assumed:
                stint = np.flatnonzero(carried[:, index])
                self._spans.append((stint, begin[stint], end[stint]))
                continue
            rows, heard = joined.filter(measure=name), latest.filter(measure=name)
            stint, first, last = (rows[each].to_numpy() for each in ("user", "begin", "end"))
            self._spans.append((stint, first.clip(begin[stint]), last.clip(max=end[stint])))
            self._heard_until[heard["user"].to_numpy(), index] = heard["time"] + max_gap // 2

    @property
    def has_valid(self) -> Bools:
        """For each stint, whether it has any valid measurement."""
        measured = np.concatenate([stint for stint, _, _ in self._spans])
        return np.isin(np.arange(len(self._heard_until)), measured)

    def is_awaited(self, stint: Ints, measure: Ints, time: Ints) -> Bools:
        """Whether the sensor has sent nothing yet, not even a blank, for this time or later."""
        return np.asarray(self._heard_until[stint, measure] < time)

    def passes(self, paths: Paths, tracks: Ints, pieces: Pieces, measure: Ints) -> Approaches:
        """As `Paths.passes` with a span for each stint, but only where `measure` was measured.

        `tracks` has each stint's track, and `measure` the index of each piece's measure.
        """
        parts = []
        for index, (stint, begin, end) in enumerate(self._spans):
            own = np.flatnonzero(measure == index)
            found = paths.passes(pieces.take(own).index(), tracks[stint], begin, end, self._max_gap)
            parts.append(vars(found) | {"span": stint[found.span], "circle": own[found.circle]})
        names = [each.name for each in fields(Approaches)]
        columns: dict[str, Any] = {
            name: np.concatenate([part[name] for part in parts]) for name in names
        }
        # A stint's spans are in order of time, so this keeps its first pass of each piece.
        first = np.unique(columns["span"] * len(pieces) + columns["circle"], return_index=True)[1]
        return Approaches(**{name: column[first] for name, column in columns.items()})
