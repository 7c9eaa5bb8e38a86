"""Writes a command's table to standard output or to --out, which replaces only its own exports."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mcs_hybrid.cli.console import announce_file
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import printable

if TYPE_CHECKING:
    import polars as pl

OUT_HELP = "The file to write.  [default: standard output]"
CsvOut = Annotated[Path | None, flag("FILE.csv", OUT_HELP)]
# The suffixes that would be misleading on a CSV file.
_GIS_SUFFIXES = {".geojson", ".gpkg", ".gpx", ".kml", ".shp"}
_OTHER_SUFFIXES = {".htm", ".html", ".json", ".ods", ".parquet", ".pdf", ".xls", ".xlsx"}


def output_format(out: Path | None, key_columns: set[str], others: tuple[str, ...] = ()) -> str:
    """Check --out, and return its format: csv, or the one of `others` that its name ends with.

    An existing file must have `key_columns`, which show that it is an export of this kind.
    """
    from mcs_hybrid.outputs import check_output_path

    if out is None:
        return "csv"
    form = out.suffix.lower()[1:]
    if form not in others and f".{form}" in _GIS_SUFFIXES | _OTHER_SUFFIXES:
        valid = " or ".join(f".{each}" for each in ("csv", *others))
        raise InputError(f"--out {out} won't be a {out.suffix} file. End its name with {valid}.")
    check_output_path(out, "ledger.csv")
    if out.exists() and not key_columns <= _read_columns(out):
        raise InputError(f"{out} exists and isn't an earlier export. Choose another --out.")
    return form if form in others else "csv"


def write_table(
    table: "pl.DataFrame", out: Path | None, key_columns: set[str] | None = None
) -> None:
    """Write a table as CSV. By default, all its columns are the key columns of `output_format`."""
    from mcs_hybrid.campaign.tables import format_for_csv
    from mcs_hybrid.csv_export import escape_formulas, write_csv

    output_format(out, set(table.columns) if key_columns is None else key_columns)
    if out is None:
        StandardOutput().write(escape_formulas(format_for_csv(table)).write_csv().encode())
    else:
        write_csv(format_for_csv(table), out)
        announce_file(out)


class StandardOutput:
    """Takes UTF-8 text in whole lines. On a terminal, control characters are escaped."""

    def write(self, data: bytes, /) -> None:
        """Write the bytes themselves where possible, since under cron there may be no locale."""
        if sys.stdout.isatty():
            print("\n".join(map(printable, data.decode().splitlines())), end="\n" * bool(data))
        else:
            sys.stdout.buffer.write(data)


def _read_columns(file: Path) -> set[str]:
    """The columns of a CSV or Parquet file, or the properties of a GeoJSON file's first feature."""
    import polars as pl

    with file.open(encoding="utf-8-sig", errors="replace") as stream:
        start = stream.read(1_000_000)
    try:
        if start.startswith("PAR1"):
            return set(pl.read_parquet_schema(file))
        if not start.startswith("{"):
            return set(start.partition("\n")[0].strip().split(","))
        properties = start.partition('"properties"')[2].lstrip(": \n")
        return set(json.JSONDecoder().raw_decode(properties)[0])
    except (ValueError, TypeError, RecursionError, pl.exceptions.PolarsError):
        return set()
