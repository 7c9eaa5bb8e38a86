"""The public `coverage` function. It is in this package because it can write the report."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from mcs_hybrid.fleet_coverage.count import count_coverage
from mcs_hybrid.fleet_coverage.options import CoverageOptions
from mcs_hybrid.fleet_coverage.result import Coverage
from mcs_hybrid.report.coverage.files import check_folder, save_coverage
from mcs_hybrid.traces import Source


def coverage(
    traces: Source | None = None,
    *,
    out: str | PathLike[str] | None = None,
    paths: bool = True,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Coverage:
    """Find which streets a fleet drives, how often, and which never. Without streets, count cells.

    Args:
        traces: Anything that `read_traces` takes. By default, a synthetic town with its streets.
        out: A folder for the tables and the report, which `write_report` can also write later.
        paths: Whether to keep the matched paths, for `Coverage.paths` and paths.parquet. They
            stay in a temporary file for as long as the result exists.
        progress: Called with (done, total): bytes while traces are read, and then fixes.
        **settings: The other flags of `mcs-hybrid coverage`, such as `streets="city.osm.pbf"`,
            `districts="wards.geojson"`, `measure="pm25"` or `days="2008-05-25..2008-05-31"`.
    """
    options = CoverageOptions.parse(**settings)
    if out is not None:
        check_folder(Path(out))
    result = count_coverage(traces, options, paths, progress)
    if out is not None:
        save_coverage(result, Path(out))
    return result
