"""From files or frames to `Traces`."""

import logging
import os
import tarfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.zones import check_zone, zone_at

Source: TypeAlias = (
    str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pl.DataFrame | Traces
)

logger = logging.getLogger(__name__)


def read_traces(
    source: Source,
    *,
    tz: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Traces:
    """Read GPS traces."""
    if isinstance(source, Traces):
        return source
    if isinstance(source, pl.DataFrame):
        frame, label = (
            source.select(pl.col("user").cast(pl.String), "time", "lat", "lon"),
            "a frame",
        )
    else:
        paths = [Path(p) for p in ([source] if isinstance(source, str | os.PathLike) else source)]
        parts = [_parse(*file) for path in paths for file in _files(path)]
        label = ", ".join(path.name for path in paths)
        if not any(part is not None for part in parts):
            raise InputError(f"{label} holds no traces.")
        frame = pl.concat([part for part in parts if part is not None])
    frame = frame.filter((pl.col("lat") != 0) | (pl.col("lon") != 0))
    zone = check_zone(tz) if tz else zone_at(*frame.select("lat", "lon").median().row(0))
    if not tz:
        logger.info("Time zone %s, from the coordinates (change it with --tz).", zone)
    users = tuple(sorted(frame["user"].unique()))
    time: Any = frame["time"]
    if time.dtype.time_zone is None:
        time = time.dt.replace_time_zone(zone, ambiguous="earliest")
    frame = frame.with_columns(
        pl.col("user").cast(pl.Enum(users)),
        time.dt.convert_time_zone("UTC").dt.cast_time_unit("us"),
    ).sort("user", "time")
    frame = frame.filter(
        pl.any_horizontal(pl.col("user", "time").ne_missing(pl.col("user", "time").shift()))
    )
    return Traces(frame.rechunk(), users, zone, label)


def _files(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.is_dir():
        for child in sorted(path.iterdir()):
            yield from _files(child)
    elif path.name.endswith(".tar.gz"):
        with tarfile.open(path, "r|gz") as archive:
            for member in archive:
                if stream := archive.extractfile(member):
                    yield Path(member.name).stem, stream.read()
    else:
        yield path.stem, path.read_bytes()


def _parse(stem: str, data: bytes) -> pl.DataFrame | None:
    options: dict[str, Any] = {"infer_schema": False}
    if stem.startswith("new_"):
        names = ["lat", "lon", "occupied", "time"]
        rows = pl.read_csv(data, separator=" ", has_header=False, new_columns=names, **options)
        time = (pl.col("time").cast(pl.Int64) * 1_000_000).cast(pl.Datetime("us", "UTC"))
        return rows.select(pl.lit(stem[4:]).alias("user"), time, pl.col("lat", "lon").cast(float))
    if b";POINT(" in data[:200]:
        names = ["user", "time", "point"]
        rows = pl.read_csv(data, separator=";", has_header=False, new_columns=names, **options)
        point = pl.col("point").str.extract_groups(r"\((?<lat>\S+) (?<lon>\S+)\)").struct.unnest()
        time = pl.col("time").str.to_datetime("%Y-%m-%d %H:%M:%S%.f%#z", time_unit="us")
        return rows.select("user", time, point.cast(float))
    if data.startswith(b"vehicle_id,"):
        return pl.read_csv(data, **options).select(
            user="vehicle_id",
            time=pl.col("timestamp").str.to_datetime("%Y-%m-%dT%H:%M:%S%#z", time_unit="us"),
            lat=pl.col("latitude").cast(float),
            lon=pl.col("longitude").cast(float),
        )
    return None
