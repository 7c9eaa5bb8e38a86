"""Sorts stored fixes into a track for each vehicle, merges tracks, and cleans them."""

from dataclasses import replace

import numpy as np
import polars as pl

from mcs_hybrid.traces import cleaning
from mcs_hybrid.traces.area import centre
from mcs_hybrid.traces.fix_arrays import FixArrays, sort_fixes
from mcs_hybrid.traces.paths import Paths


def to_paths(fixes: pl.DataFrame) -> Paths:
    """The clean paths of a frame from `fix_store.load_fixes`."""
    return clean_paths(to_tracks(fixes))


def to_tracks(fixes: pl.DataFrame) -> FixArrays:
    """Sort a frame of user, time, lat and lon. A vehicle keeps one fix at any one time."""
    users = fixes["user"].unique().to_list()
    coded = fixes.with_columns(pl.col("user").cast(pl.Enum(users)).to_physical().cast(pl.UInt32))
    numbers = {user: number for number, user in enumerate(users)}
    tracks = sort_fixes([coded] if users else [], numbers, lambda rows: rows["time"])
    return _without_repeats(tracks)


def no_tracks() -> FixArrays:
    """The tracks of no vehicle."""
    return FixArrays([], np.empty(0, np.uint32), np.empty(0, np.int64), np.empty(0), np.empty(0))


def merge(old: FixArrays, new: FixArrays) -> FixArrays:
    """What `to_tracks` would give for the fixes of both. It is fastest if `new` has the fewer."""
    if not (len(old) and len(new)):
        return old if len(old) else new
    names = sorted(dict.fromkeys(old.names + new.names))
    number = {name: index for index, name in enumerate(names)}

    def renumbered(tracks: FixArrays) -> FixArrays:
        if tracks.names == names:
            return tracks
        numbers = np.array([number[name] for name in tracks.names], np.uint32)
        return replace(tracks, names=names, user=numbers[tracks.user])

    old, new = renumbered(old), renumbered(new)
    # Each new fix goes to the end of its track, so only a track with a late fix needs sorting.
    places = old.user.searchsorted(new.user, "right")
    user, micros, lat, lon = (
        np.insert(getattr(old, name), places, getattr(new, name))
        for name in ("user", "micros", "lat", "lon")
    )
    merged = FixArrays(names, user, micros, lat, lon)
    merged.sort()
    return _without_repeats(merged)


def between(tracks: FixArrays, first: int, last: int) -> FixArrays:
    """The fixes from `first` to `last`, without the names of the vehicles that then have none."""
    is_kept = (first <= tracks.micros) & (tracks.micros <= last)
    if is_kept.all():
        return tracks
    kept = tracks.take(np.flatnonzero(is_kept))
    starts = kept.starts()
    names = [kept.names[number] for number in kept.user[starts].tolist()]
    user = np.arange(len(names), dtype=np.uint32).repeat(np.diff(starts, append=len(kept)))
    return replace(kept, names=names, user=user)


def clean_paths(tracks: FixArrays) -> Paths:
    """The paths without their outliers, as `read_traces` gives them. `tracks` isn't changed."""
    if len(tracks) and len(rows := cleaning.outliers(tracks, centre(tracks.lat, tracks.lon))):
        (tracks := replace(tracks)).remove(rows)
    starts = tracks.starts()
    users = tuple(tracks.names[number] for number in tracks.user[starts].tolist())
    columns = tracks.micros, tracks.lat, tracks.lon
    for column in columns:  # A cache may share them with the paths, which a user's code gets.
        column.flags.writeable = False
    return Paths(users, np.append(starts, len(tracks)), *columns)


def _without_repeats(tracks: FixArrays) -> FixArrays:
    if len(repeats := cleaning.same_time(tracks)):
        tracks.remove(repeats)
    return tracks
