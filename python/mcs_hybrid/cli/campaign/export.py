"""The `campaign` commands that export data: `ledger`, `tasks`, `report` and `backup`."""

import json
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import CampaignFile
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import printable

if TYPE_CHECKING:
    import polars as pl

log = logging.getLogger(__name__)

_OUT_HELP = "The file to write. Default: standard output."
# The columns that every release has exported. A file that has them may be overwritten.
_LEDGER_COLUMNS = {"recruit", "slot", "time", "user", "cost", "refund", "no_show", "tasks"}
_TASK_COLUMNS = {"id", "radius_m", "start", "end", "value", "chance", "status", "recruit"}
# The suffixes that would be misleading on a CSV file.
_GIS_SUFFIXES = {".geojson", ".gpkg", ".gpx", ".kml", ".shp"}
_OTHER_SUFFIXES = {".htm", ".html", ".json", ".ods", ".parquet", ".pdf", ".xls", ".xlsx"}


def ledger(
    file: CampaignFile,
    *,
    out: Annotated[Path | None, flag("FILE.csv", _OUT_HELP)] = None,
    changes: Annotated[
        bool, Option("--changes", help="Export every step, change and undo instead.")
    ] = False,
    proofs: Annotated[
        bool, Option("--proofs", help="Export when and how near vehicles passed tasks instead.")
    ] = False,
) -> None:
    """Export the recruitments and their costs as CSV.

    Each row shows whether the money is held (reserved), paid, or released back to the budget.

    \b
    Example:
      mcs-hybrid campaign ledger city.db --out ledger.csv
    """
    from mcs_hybrid.live.campaign import Campaign

    if changes and proofs:
        raise InputError("Give only one of --changes and --proofs.")
    campaign = Campaign(file)
    if changes or proofs:
        table = campaign.changes() if changes else campaign.proofs()
        _write_csv(table, out, set(table.columns))
    else:
        _write_csv(campaign.ledger(), out, _LEDGER_COLUMNS)


def tasks(
    file: CampaignFile,
    *,
    out: Annotated[Path | None, flag("FILE.csv|FILE.geojson", _OUT_HELP)] = None,
) -> None:
    """Export the tasks with their progress, as CSV or GeoJSON.

    \b
    Example:
      mcs-hybrid campaign tasks city.db --out progress.geojson
    """
    from mcs_hybrid.live import queries, spec_store
    from mcs_hybrid.live.database import transaction

    with transaction(file.expanduser()) as db:
        spec = spec_store.load_spec(db)
        table = queries.tasks(db, spec)
    if out is not None and out.suffix.lower() == ".geojson":
        from mcs_hybrid.tasks.export import write_features

        _check_overwrite(out, _TASK_COLUMNS)
        write_features(out, spec.tasks.rows, table)
    else:
        _write_csv(table, out, _TASK_COLUMNS)


def report(
    file: CampaignFile, *, out: Annotated[Path, flag("DIR", "The folder to write.")]
) -> None:
    """Write an HTML report with the campaign's map, tasks and ledger.

    \b
    Example:
      mcs-hybrid campaign report city.db --out progress
    """
    from mcs_hybrid.live.report_data import load_report_data
    from mcs_hybrid.report.campaign_report import save_account

    save_account(load_report_data(file.expanduser()), out)
    log.info("Wrote %s.", out / "report.html")


def backup(
    file: CampaignFile, copy: Annotated[Path, Argument(metavar="COPY", help="The new file.")]
) -> None:
    """Copy a campaign's file safely, even while it is in use.

    \b
    Example:
      mcs-hybrid campaign backup city.db monday.db
    """
    from mcs_hybrid.live.campaign import Campaign

    Campaign(file).backup(copy)


def _write_csv(table: "pl.DataFrame", out: Path | None, key_columns: set[str]) -> None:
    from mcs_hybrid.campaign.tables import format_for_csv
    from mcs_hybrid.csv_export import escape_formulas, write_csv

    if out is not None:
        if out.suffix.lower() in _GIS_SUFFIXES | _OTHER_SUFFIXES:
            valid = ".csv or .geojson" if key_columns == _TASK_COLUMNS else ".csv"
            raise InputError(
                f"--out {out} won't be a {out.suffix} file. End its name with {valid}."
            )
        _check_overwrite(out, key_columns)
        write_csv(format_for_csv(table), out)
        return
    text = escape_formulas(format_for_csv(table)).write_csv()
    if sys.stdout.isatty():
        print("\n".join(map(printable, text.splitlines())))
    else:  # Always write UTF-8, since under cron there may be no locale.
        sys.stdout.buffer.write(text.encode())


def _check_overwrite(out: Path, key_columns: set[str]) -> None:
    """Refuse to overwrite a file, unless its columns show that it is an export of this kind."""
    from mcs_hybrid.outputs import check_output_path

    check_output_path(out, "ledger.csv")
    if out.exists() and not key_columns <= _read_columns(out):
        raise InputError(f"{out} exists and isn't an earlier export. Choose another --out.")


def _read_columns(file: Path) -> set[str]:
    """The columns of a CSV file, or the properties of a GeoJSON file's first feature."""
    with file.open(encoding="utf-8-sig", errors="replace") as stream:
        if not (first := stream.readline(1000)).startswith("{"):
            return set(first.strip().split(","))
        try:
            return set(json.loads(first + stream.read())["features"][0]["properties"])
        except (ValueError, LookupError, TypeError, RecursionError):
            return set()
