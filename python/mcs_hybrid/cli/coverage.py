"""The `mcs-hybrid coverage` command and its flags."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

from mcs_hybrid.cli.console import announce_report, progress_bar
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import Json
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.cli.flags.streets import Districts, Streets
from mcs_hybrid.cli.flags.traces import MaxGap, ReadingFlags
from mcs_hybrid.cli.flags.units import length_flag


@dataclass(frozen=True)
class CoverageFlags:
    """The flags that `coverage` passes on to `CoverageOptions`."""

    streets: Streets = None
    districts: Districts = None
    days: Annotated[str | None, flag("FROM..TO", "The days to count.", "all")] = None
    box: Annotated[
        str | None, flag("WEST,SOUTH,EAST,NORTH", "Count only the streets or cells in this area.")
    ] = None
    cell: Annotated[float | None, length_flag("Without --streets: the side of a cell.", 200)] = None
    max_gap: MaxGap = None
    measure: Annotated[
        list[str] | None,
        flag(
            "NAME[=HEADING][:LOW..HIGH]",
            "Also map this column of the traces, such as pm25. May be repeated.",
        ),
    ] = None


@with_groups
def coverage(
    traces: Annotated[
        list[str] | None,
        Argument(help="Files, folders or archives of GPS traces.  [default: a synthetic town]"),
    ] = None,
    *,
    counting: CoverageFlags,
    out: Annotated[
        Path | None, flag("DIR", "A folder for the streets as GeoJSON, the paths, and a report.")
    ] = None,
    as_json: Json = False,
    reading: ReadingFlags,
) -> None:
    """Show which streets a fleet drives, and how often.

    \b
    Examples:
      mcs-hybrid coverage cabs.tar.gz --streets city.osm.pbf --out driven
      mcs-hybrid coverage buses.csv --measure pm25 --out air
    """
    from mcs_hybrid.report.coverage.files import check_folder, save_coverage
    from mcs_hybrid.report.coverage.run import coverage as run
    from mcs_hybrid.report.coverage.text import coverage_json, coverage_text

    settings = to_keywords(counting, reading)
    if out:
        check_folder(out)
    with progress_bar("Reading and counting") as progress:
        result = run(traces or None, paths=out is not None, progress=progress, **settings)
    print(json.dumps(coverage_json(result), indent=2) if as_json else coverage_text(result))
    if out:
        with progress_bar("Writing the files"):
            save_coverage(result, out)
        announce_report(out)
