"""Chooses the columns of measurements that come apart from the fixes, and so need no position."""

from collections.abc import Callable, Collection, Sequence

import polars as pl

from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.readers.columns_by_name import Columns
from mcs_hybrid.traces.columns.detect import FixColumnDetector
from mcs_hybrid.traces.columns.names import POSITION_FIELDS


class MeasurementColumnDetector(FixColumnDetector):
    """Detects the vehicle, the time and the measures as for traces, and leaves out the position."""

    def __init__(self, columns: Columns, measures: Sequence[Measure]) -> None:
        super().__init__(columns, measures=measures, live=True)
        self.has_seen_rows = False

    def missing(self, present: Collection[str]) -> list[str]:
        return super().missing([*present, *POSITION_FIELDS])

    def choose(
        self, header: Sequence[str], name: str, sample: Callable[[], pl.DataFrame]
    ) -> dict[str, int]:
        self.has_seen_rows = True
        found = super().choose(header, name, sample)
        return {field: index for field, index in found.items() if field not in POSITION_FIELDS}
