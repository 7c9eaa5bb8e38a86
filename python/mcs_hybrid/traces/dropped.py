"""The count of rows that were dropped, and the line between a few and too many."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.layout import FILE, Batch
from mcs_hybrid.readers.values.stamps import YEARS

MALFORMED = "malformed row"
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
    NO_TIME: f"A time needs a date from {YEARS}, such as 2024-05-24 08:00:00, or an epoch number. "
    "Check --columns time=COLUMN and --date-order.",
    NO_POSITION: "Positions must be decimal degrees. Check --columns lat=COLUMN,lon=COLUMN.",
    NO_USER: "Fill in the ids, or name another column with --columns user=COLUMN.",
    OUT_OF_RANGE: "Positions must be WGS 84 degrees, not metres. Convert them first.",
}
# Among many files, one this short may be all broken without the whole read failing.
_FEW_ROWS = 10


class Dropped:
    """Rows dropped for each reason, with the first example of each."""

    def __init__(self, harmless: Sequence[str]) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self._harmless = harmless  # Reasons that are the receiver's fault, not the file's.
        self._rows: Counter[int] = Counter()
        self._broken: dict[int, Counter[str]] = {}
        self._firsts: dict[tuple[int, str], str] = {}

    def add(self, reason: str, rows: int, example: Callable[[], str]) -> None:
        """Count rows. `example` is called only if it is the first for this reason."""
        if rows:
            self.counts[reason] += rows
            if reason not in self.examples:
                self.examples[reason] = example()

    def add_batch(self, batch: Batch, reasons: pl.Series | None) -> None:
        """Count a batch's rows. `reasons` is null where a row is kept, and None if all are."""
        self._rows.update(
            dict(batch.rows[FILE].rle().struct.unnest().select("value", "len").rows())
        )
        if reasons is None:
            return
        rows = batch.rows.select(FILE, reason=reasons).with_row_index().drop_nulls()
        groups = rows.group_by(FILE, "reason", maintain_order=True).agg(pl.first("index"), pl.len())
        for file, reason, row, number in groups.iter_rows():
            self.add(reason, number, partial(batch.quote, row))
            if reason not in self._harmless:
                self._broken.setdefault(file, Counter())[reason] += number
                if (file, reason) not in self._firsts and self._mostly_broken(file):
                    self._firsts[file, reason] = batch.quote(row)

    def refuse_broken(self, files: Sequence[str], label: str, swap: str | None) -> None:
        """Refuse a file, or a whole read, in which more than half the rows are broken."""
        for file, broken in self._broken.items():
            if self._mostly_broken(file) and broken.total() >= _FEW_ROWS:
                raise self._refusal(files[file], broken, self._rows[file], file, swap)
        broken = Counter({r: n for r, n in self.counts.items() if r not in self._harmless})
        if 2 * broken.total() > self._rows.total():
            raise self._refusal(label, broken, self._rows.total(), -1, swap)

    def _mostly_broken(self, file: int) -> bool:
        return 2 * self._broken[file].total() > self._rows[file]

    def _refusal(
        self, name: str, broken: Counter[str], rows: int, file: int, swap: str | None
    ) -> InputError:
        reason = broken.most_common(1)[0][0]
        example = self._firsts.get((file, reason), self.examples[reason])
        advice = swap if swap and reason == OUT_OF_RANGE else _ADVICE[reason]
        return InputError(
            f"{name} is mostly broken: {broken.total():,} of {rows:,} rows can't be used "
            f"({reason}), such as {example}. {advice}"
        )
