"""What formats with a fixed set of fields share."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from typing import TypeAlias

from mcs_hybrid.errors import NotATable
from mcs_hybrid.reading.fields import Wanted
from mcs_hybrid.reading.layout import stem

# A name, if it has one; the times of its points, as text; and the place where it starts.
Track: TypeAlias = tuple[str | None, Sequence[str | None], object]


def check_fields(wanted: Wanted, fields: Collection[str], name: str, form: str) -> None:
    """Refuse a file whose format can't hold all that the caller needs."""
    if missing := wanted.missing(dict.fromkeys([*fields, "user"], 0)):
        raise NotATable(name, f"{form} has no {', '.join(missing)}", "Use a table instead.")


def track_users(tracks: Sequence[Track], file: str) -> list[str] | None:
    """The user of each track, if any two overlap in time. Otherwise all are one vehicle's trips.

    Tracks of one name are one user's, unless they overlap each other. Those, and any with no name,
    are told apart by their place in the file.
    """
    names = [(name or "").strip() for name, *_ in tracks]
    by_name: dict[str, list[tuple[datetime, datetime]]] = {}
    # Apps often save a track twice, and the copy is no second vehicle.
    distinct = {(n, _span(times), str(at)) for n, (_, times, at) in zip(names, tracks, strict=True)}
    for name, span, _ in distinct:
        by_name.setdefault(name, []).extend([span] if span else [])
    if not _overlap([span for spans in by_name.values() for span in spans]):
        return None
    shared = {name for name, each in by_name.items() if not name or _overlap(each)}
    return [
        f"{name or stem(file)} {number}" if name in shared else name
        for number, name in enumerate(names, 1)
    ]


def _overlap(spans: list[tuple[datetime, datetime]]) -> bool:
    return any(later[0] < span[1] for span, later in pairwise(sorted(spans)))


def _span(times: Sequence[str | None]) -> tuple[datetime, datetime] | None:
    instants = [each for each in map(_instant, times) if each]
    return (min(instants), max(instants)) if instants else None


def _instant(text: str | None) -> datetime | None:
    try:
        time = datetime.fromisoformat(text or "")
    except ValueError:
        return None
    # A receiver with no lock reports 1970 or 1980, which would overlap everything.
    return time.replace(tzinfo=time.tzinfo or UTC) if time.year > 1980 else None
