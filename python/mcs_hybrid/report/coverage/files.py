"""Writes the folder of `coverage --out`."""

from pathlib import Path

import polars as pl

from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.errors import InputError
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.outputs import FolderFormat, atomic_file, atomic_folder
from mcs_hybrid.report.coverage.text import coverage_json
from mcs_hybrid.tasks.export import write_features

FORMAT = FolderFormat("coverage", 1, "settings.json")
_FILES = (
    FORMAT.marker,
    "streets.geojson",
    "cells.geojson",
    "paths.parquet",
    "districts.csv",
    "report.html",
)
_ROW_GROUP_ROWS = 250_000
"""The rows in each row group of paths.parquet."""


def check_folder(out: Path) -> None:
    """Raise `InputError` if saving could replace a file that no earlier `coverage` wrote."""
    FORMAT.check_overwrite(out, _FILES)


def save_coverage(coverage: Coverage, out: Path) -> None:
    """Write the streets or cells, the paths, the districts, the report and the settings."""
    # This import is slow, and a run without a folder doesn't need it.
    from mcs_hybrid.report.coverage.page import write_coverage_page

    check_folder(out)
    with atomic_folder(out, stale=_FILES) as draft:
        for name, table in (("streets", coverage.streets), ("cells", coverage.cells)):
            if table is not None:
                write_features(draft / f"{name}.geojson", coverage._shapes, table)
        if coverage._paths:
            _write_paths(coverage.paths(), draft / "paths.parquet", out)
        if coverage.districts is not None:
            write_csv(coverage.districts, draft / "districts.csv")
        write_coverage_page(coverage, draft / "report.html")
        files = [name for name in _FILES if name == FORMAT.marker or (draft / name).exists()]
        FORMAT.write_marker(draft, {"files": files, **coverage_json(coverage)})


def _write_paths(paths: pl.LazyFrame, path: Path, out: Path) -> None:
    try:
        with atomic_file(path) as stream:
            paths.sink_parquet(stream, row_group_size=_ROW_GROUP_ROWS, compression_level=1)
    except pl.exceptions.PolarsError as error:  # Polars reports a full disk in this way.
        raise InputError(f"Can't write {out / path.name}: {error}. Choose another place.") from None
