"""Reads the metadata of the Parquet file of clean fixes that the `convert` command writes."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import GROUP, matches_by_option
from mcs_hybrid.readers.layout import Layout
from mcs_hybrid.readers.time.time_formats import LATEST
from mcs_hybrid.readers.time.zones import check_zone

# Version 2 has measurements: after the fixes come rows with a `measure` and a `value`, and with no
# position. A file without measurements is written as version 1.
FORMAT_VERSION = 2
METADATA_KEY = "mcs_hybrid.traces"  # The key in the Parquet file's metadata.


@dataclass(frozen=True, kw_only=True)
class ConvertedLayout(Layout):
    """The layout of a converted file, whose fixes are already clean."""

    zone: str
    synthetic: bool
    measures: dict[str, str | None]  # The unit of each measure that was kept.

    def check_by(self, by: str | None, name: str) -> None:
        """Reject a `--by` that isn't the column that was kept when the file was converted."""
        kept = self.columns.get(GROUP)
        if by is not None and not (kept and (by == GROUP or matches_by_option(kept, by))):
            state = f"with the column '{excerpt(kept)}' and " if kept else ""
            raise InputError(
                f"{name} was converted {state}without '{excerpt(by)}'. Convert the traces again "
                "with this --by, or give the traces themselves."
            )


@dataclass(frozen=True)
class ConvertedIndex:
    """A summary of a converted file that is sorted by day.

    `first` and `last` are times in microseconds. `days` counts the fixes of each local day.
    """

    users: tuple[str, ...]
    groups: tuple[str, ...] | None
    first: int
    last: int
    days: dict[date, int]

    def to_json(self) -> dict[str, Any]:
        """The index as it is stored in the metadata."""
        return asdict(self) | {"days": {str(day): fixes for day, fixes in self.days.items()}}


def parse_converted_index(metadata: Mapping[str, str]) -> ConvertedIndex | None:
    """Parse a file's index; None if it is absent or invalid. The rows can be read without it."""
    try:
        index = json.loads(metadata[METADATA_KEY])["index"]
        users = tuple(sorted({*map(str, index["users"] or ())}))
        groups = tuple(sorted({*map(str, index["groups"] or ())}))
        days = {date.fromisoformat(day): int(fixes) for day, fixes in index["days"].items()}
        first, last = int(index["first"]), int(index["last"])
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        return None
    if not (users and 0 <= first <= last < 2 * LATEST):
        return None
    return ConvertedIndex(users, None if index["groups"] is None else groups, first, last, days)


def parse_converted_layout(
    metadata: Mapping[str, str], name: str
) -> Callable[[dict[str, str]], ConvertedLayout] | None:
    """Return a function from columns to the layout, or None if `write_traces` didn't write this."""
    if METADATA_KEY not in metadata:
        return None
    try:
        info = json.loads(metadata[METADATA_KEY])
        newer = info["version"] > FORMAT_VERSION
        if not newer:
            zone = check_zone(info["zone"])
            synthetic = bool(info["synthetic"])
            by = str(info.get("by", GROUP))
            stored = info.get("measures", {}).items()
            measures = {measure: str(unit) if unit else None for measure, unit in stored}
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{name} has damaged metadata. Convert the traces again.") from None
    if newer:
        raise InputError(
            f"{name} is in format {info['version']}, and this mcs-hybrid reads up to "
            f"{FORMAT_VERSION}. Upgrade mcs-hybrid, or convert the traces again."
        )
    return lambda columns: ConvertedLayout(
        format="converted Parquet",
        columns={field: by if field == GROUP else column for field, column in columns.items()},
        zone=zone,
        synthetic=synthetic,
        measures=measures,
    )
