"""The Parquet file that `convert` writes: clean fixes, with their zone and a format version."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.fields import GROUP, answers_to
from mcs_hybrid.readers.layout import Layout
from mcs_hybrid.readers.values.stamps import LATEST
from mcs_hybrid.readers.values.zones import check_zone

VERSION = 1
KEY = "mcs_hybrid.traces"


@dataclass(frozen=True, kw_only=True)
class Stored(Layout):
    """The layout of a file that was cleaned when it was written."""

    zone: str
    synthetic: bool

    def check_by(self, by: str | None, name: str) -> None:
        """Refuse a `--by` that isn't the column that was kept."""
        kept = self.columns.get(GROUP)
        if by is not None and not (kept and (by == GROUP or answers_to(kept, by))):
            state = f"with the column '{excerpt(kept)}' and " if kept else ""
            raise InputError(
                f"{name} was converted {state}without '{excerpt(by)}'. Convert the traces again "
                "with this --by, or give the traces themselves."
            )


@dataclass(frozen=True)
class Index:
    """What a file that is in order of day holds. `days` counts the fixes of each local day."""

    users: tuple[str, ...]
    groups: tuple[str, ...] | None
    first: int
    last: int
    days: dict[date, int]

    def to_json(self) -> dict[str, Any]:
        """As the metadata has it."""
        return asdict(self) | {"days": {str(day): fixes for day, fixes in self.days.items()}}


def stored_index(metadata: Mapping[str, str]) -> Index | None:
    """A file's index, if it has a sound one. The rows can always be read without it."""
    try:
        index = json.loads(metadata[KEY])["index"]
        users, groups = (
            tuple(sorted({*map(str, index[key] or ())})) for key in ("users", "groups")
        )
        days = {date.fromisoformat(day): int(fixes) for day, fixes in index["days"].items()}
        first, last = int(index["first"]), int(index["last"])
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        return None
    sound = users and 0 <= first <= last < 2 * LATEST
    return (
        Index(users, None if index["groups"] is None else groups, first, last, days)
        if sound
        else None
    )


def stored_layout(
    metadata: Mapping[str, str], name: str
) -> Callable[[dict[str, str]], Stored] | None:
    """What makes the layout of a file with this metadata, if `write_traces` wrote it."""
    if KEY not in metadata:
        return None
    try:
        about = json.loads(metadata[KEY])
        newer = about["version"] > VERSION
        if not newer:
            zone, synthetic = check_zone(about["zone"]), bool(about["synthetic"])
            by = str(about.get("by", GROUP))
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{name} has damaged metadata. Convert the traces again.") from None
    if newer:
        raise InputError(
            f"{name} is in format {about['version']}, and this mcs-hybrid reads up to {VERSION}. "
            "Upgrade mcs-hybrid, or convert the traces again."
        )
    return lambda columns: Stored(
        format="converted Parquet",
        columns={field: by if field == GROUP else column for field, column in columns.items()},
        zone=zone,
        synthetic=synthetic,
    )
