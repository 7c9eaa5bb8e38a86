"""Decides which vehicle each track of a GPX, KML or GeoJSON file belongs to."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from mcs_hybrid.readers.file_names import stem
from mcs_hybrid.readers.time.gps_rollover import ROLLOVER_DAYS
from mcs_hybrid.readers.time.resolve_to_utc import approximate_micros
from mcs_hybrid.times import DAY

_Span: TypeAlias = tuple[float, float]


class Track(NamedTuple):
    """One track of a file. `times` has its points' times, and `start` is its first position."""

    name: str | None
    times: Sequence[str | None]
    start: object
    folder: str = ""


def assign_vehicles(tracks: Sequence[Track], file_name: str) -> list[str] | None:
    """Return each track's vehicle id, or None if all the tracks are one vehicle's.

    The tracks are one vehicle's trips if no two of them overlap in time.

    Tracks with the same name belong to one vehicle, unless they overlap each other. Such tracks,
    and tracks with no name, are identified by their folder, or else by their position in the file.
    """
    if len(tracks) < 2:
        return None
    spans = _time_spans(tracks)

    def overlapping(names: Sequence[str]) -> set[str]:
        """The names whose tracks overlap in time. Copies, which apps often save, don't count."""
        by_name: dict[str, set[tuple[_Span, str]]] = {}
        for name, span, track in zip(names, spans, tracks, strict=True):
            if span:
                by_name.setdefault(name, set()).add((span, f"{track.name} {track.start}"))
        return {
            name
            for name, entries in by_name.items()
            if any(later[0] < span[1] for (span, _), (later, _) in pairwise(sorted(entries)))
        }

    if not overlapping([""] * len(tracks)):
        return None
    names = [(track.name or "").strip() for track in tracks]
    folders = [track.folder for track in tracks]
    unusable_names = overlapping(names) | {""}
    unusable_folders = overlapping(folders) | {""}
    vehicles = []
    for number, (name, folder) in enumerate(zip(names, folders, strict=True), 1):
        if name not in unusable_names:
            vehicles.append(name)
        elif folder not in unusable_folders:
            vehicles.append(folder)
        else:
            vehicles.append(f"{name or stem(file_name)} {number}")
    return vehicles


def _time_spans(tracks: Sequence[Track]) -> list[_Span | None]:
    """Each track's first and last time, modulo the GPS week rollover.

    A receiver whose date is behind by whole rollovers then still overlaps the others.
    """
    texts = pl.Series([time for track in tracks for time in track.times], dtype=pl.String)
    micros = approximate_micros(texts)
    period = ROLLOVER_DAYS * DAY
    wrapped = ((micros - (micros.max() or 0) + period // 2) % period).cast(pl.Float64).to_numpy()
    parts = np.split(wrapped, np.cumsum([len(track.times) for track in tracks[:-1]]))
    known = (part[np.isfinite(part)] for part in parts)
    return [(part.min(), part.max()) if len(part) else None for part in known]
