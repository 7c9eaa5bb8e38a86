"""Counts of dropped rows by reason, and the check that most rows were usable."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.layout import FILE, Batch
from mcs_hybrid.readers.time.time_formats import VALID_YEARS

MALFORMED = "malformed row"
TOTAL = "total row"
SIMULATED = "simulated or manual"
NO_TIME = "unreadable time"
NO_POSITION = "unreadable position"
NO_USER = "no vehicle id"
OUT_OF_RANGE = "out of range"
ZERO = "at (0, 0)"
REPEATED = "repeated"
CONFLICT = "two places at one time"
OUTLIER = "wild outlier"
STRAY_TIME = "stray time"

_ADVICE = {
    MALFORMED: "Rows must match the header; quote any value that contains the separator.",
    NO_TIME: f"A time needs a date from {VALID_YEARS}, such as 2024-05-24 08:00:00, or an epoch "
    "number. Check --columns time=COLUMN and --date-order.",
    NO_POSITION: "Positions must be decimal degrees. Check --columns lat=COLUMN,lon=COLUMN.",
    NO_USER: "Fill in the ids, or name another column with --columns user=COLUMN.",
    OUT_OF_RANGE: "Positions must be WGS 84 degrees, not metres. Convert them first.",
}
# A file with fewer broken rows than this doesn't fail the whole read, even if it has no good row.
_MIN_BROKEN_ROWS = 10


class DropCounts:
    """The number of rows dropped for each reason, and the first example of each.

    The `harmless` reasons are faults of the GPS receiver and not of the file, so they never make a
    file count as broken.
    """

    def __init__(self, harmless: Sequence[str]) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self._harmless = harmless
        self._rows_by_file: Counter[int] = Counter()
        self._broken_by_file: dict[int, Counter[str]] = {}
        self._file_examples: dict[tuple[int, str], str] = {}

    def add(self, reason: str, rows: int, example: Callable[[], str]) -> None:
        """Count dropped rows. `example` is called only for the first rows with this reason."""
        if rows:
            self.counts[reason] += rows
            if reason not in self.examples:
                self.examples[reason] = example()

    def add_batch(self, batch: Batch, reasons: pl.Series | None) -> None:
        """Count a batch's rows. `reasons` is null where a row is kept, and None if all are."""
        runs = batch.rows[FILE].rle().struct.unnest()
        self._rows_by_file.update(dict(runs.select("value", "len").rows()))
        if reasons is None:
            return
        rows = batch.rows.select(FILE, reason=reasons).with_row_index().drop_nulls()
        groups = rows.group_by(FILE, "reason", maintain_order=True).agg(pl.first("index"), pl.len())
        for file, reason, row, count in groups.iter_rows():
            self.add(reason, count, partial(batch.quote, row))
            if reason not in self._harmless:
                self._broken_by_file.setdefault(file, Counter())[reason] += count
                if (file, reason) not in self._file_examples and self._mostly_broken(file):
                    self._file_examples[file, reason] = batch.quote(row)

    def check_mostly_usable(
        self, files: Sequence[str], label: str, swap_advice: str | None
    ) -> None:
        """Raise an error if over half the rows of one file, or of the whole read, are broken."""
        for file, broken in self._broken_by_file.items():
            if self._mostly_broken(file) and broken.total() >= _MIN_BROKEN_ROWS:
                raise self._error(files[file], broken, self._rows_by_file[file], file, swap_advice)
        broken = Counter({key: n for key, n in self.counts.items() if key not in self._harmless})
        if 2 * broken.total() > self._rows_by_file.total():
            raise self._error(label, broken, self._rows_by_file.total(), -1, swap_advice)

    def _mostly_broken(self, file: int) -> bool:
        return 2 * self._broken_by_file[file].total() > self._rows_by_file[file]

    def _error(
        self, name: str, broken: Counter[str], rows: int, file: int, swap_advice: str | None
    ) -> InputError:
        reason = broken.most_common(1)[0][0]
        example = self._file_examples.get((file, reason), self.examples[reason])
        advice = swap_advice if swap_advice and reason == OUT_OF_RANGE else _ADVICE[reason]
        return InputError(
            f"{name} is mostly broken: {broken.total():,} of {rows:,} rows can't be used "
            f"({reason}), such as {example}. {advice}"
        )
