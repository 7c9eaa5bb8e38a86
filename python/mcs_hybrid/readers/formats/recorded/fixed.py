"""What formats with a fixed set of fields share."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.layout import stem
from mcs_hybrid.readers.values.eras import ROLLOVER_DAYS
from mcs_hybrid.readers.values.stamps import DAY
from mcs_hybrid.readers.values.times import rough_micros

_Span: TypeAlias = tuple[float, float]


class Track(NamedTuple):
    """`times` are those of its points, and `start` is the place of the first."""

    name: str | None
    times: Sequence[str | None]
    start: object
    folder: str = ""


def check_fields(wanted: Wanted, fields: Collection[str], name: str, form: str) -> None:
    """Refuse a file whose format can't hold all that the caller needs."""
    if missing := wanted.missing(dict.fromkeys([*fields, "user"], 0)):
        raise NotATable(name, f"{form} has no {', '.join(missing)}", "Use a table instead.")


def track_users(tracks: Sequence[Track], file: str) -> list[str] | None:
    """The user of each track, if any two overlap in time. Otherwise all are one vehicle's trips.

    Tracks of one name are one user's, unless they overlap each other. Those, and any with no name,
    go by their folder, or failing that by their place in the file.
    """
    if len(tracks) < 2:
        return None
    spans = _spans(tracks)

    def unfit(names: Sequence[str]) -> set[str]:
        """The names under which tracks overlap. Apps often save a track twice, which isn't that."""
        by_name: dict[str, set[tuple[_Span, str]]] = {}
        for name, span, track in zip(names, spans, tracks, strict=True):
            if span:
                by_name.setdefault(name, set()).add((span, f"{track.name} {track.start}"))
        return {
            name
            for name, each in by_name.items()
            if any(later[0] < span[1] for (span, _), (later, _) in pairwise(sorted(each)))
        }

    if not unfit([""] * len(tracks)):
        return None
    names = [(track.name or "").strip() for track in tracks]
    shared, folders = unfit(names) | {""}, [track.folder for track in tracks]
    mixed = unfit(folders) | {""}
    return [
        name
        if name not in shared
        else folder
        if folder not in mixed
        else f"{name or stem(file)} {number}"
        for number, (name, folder) in enumerate(zip(names, folders, strict=True), 1)
    ]


def _spans(tracks: Sequence[Track]) -> list[_Span | None]:
    """A receiver that is whole rollovers behind the others is out at the same time as they are."""
    texts = pl.Series([time for track in tracks for time in track.times], dtype=pl.String)
    micros, turn = rough_micros(texts), ROLLOVER_DAYS * DAY
    folded = ((micros - (micros.max() or 0) + turn // 2) % turn).cast(pl.Float64).to_numpy()
    parts = np.split(folded, np.cumsum([len(track.times) for track in tracks[:-1]]))
    known = (part[np.isfinite(part)] for part in parts)
    return [(part.min(), part.max()) if len(part) else None for part in known]
