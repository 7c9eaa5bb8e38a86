"""`mcs-hybrid campaign ledger`, `tasks`, `report` and `backup`: a campaign's books as files."""

import json
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags.campaign import File
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import printable

if TYPE_CHECKING:
    import polars as pl

log = logging.getLogger(__name__)

_HELP = "Where to write. Default: standard output."
# The columns by which any release's export of a kind is known, so that it may be replaced.
_LEDGER = {"recruit", "slot", "time", "user", "cost", "refund", "no_show", "tasks"}
_TASKS = {"id", "radius_m", "start", "end", "value", "chance", "status", "recruit"}
_OTHER_KINDS = {
    ".geojson",
    ".gpkg",
    ".gpx",
    ".htm",
    ".html",
    ".json",
    ".kml",
    ".ods",
    ".parquet",
    ".pdf",
    ".shp",
    ".xls",
    ".xlsx",
}


def ledger(
    file: File,
    *,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help=_HELP)] = None,
    changes: Annotated[
        bool, Option("--changes", help="List every step, change and undo instead.")
    ] = False,
    proofs: Annotated[
        bool, Option("--proofs", help="List every pass instead: its vehicle, time and distance.")
    ] = False,
) -> None:
    """Export each ask, with the money held, paid and released.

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
        _export(table, out, set(table.columns))
    else:
        _export(campaign.ledger(), out, _LEDGER)


def tasks(
    file: File,
    *,
    out: Annotated[Path | None, Option(metavar="FILE.csv|FILE.geojson", help=_HELP)] = None,
) -> None:
    """Export each task with its status and what proves it.

    \b
    Example:
      mcs-hybrid campaign tasks city.db --out progress.geojson
    """
    from mcs_hybrid.live import queries, spec_store
    from mcs_hybrid.live.database import transaction

    with transaction(file.expanduser()) as db:
        plan = spec_store.load_plan(db)
        table = queries.tasks(db, plan)
    if out is not None and out.suffix.lower() == ".geojson":
        from mcs_hybrid.tasks.export import write_features

        _check_out(out, _TASKS)
        write_features(out, plan.tasks.rows, table)
    else:
        _export(table, out, _TASKS)


def report(
    file: File, *, out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")]
) -> None:
    """Write a page with the campaign's map and books as they stand.

    \b
    Example:
      mcs-hybrid campaign report city.db --out progress
    """
    from mcs_hybrid.live.report_data import read_account
    from mcs_hybrid.report.live_page import save_account

    save_account(read_account(file.expanduser()), out)
    log.info("Wrote %s.", out / "report.html")


def backup(
    file: File, copy: Annotated[Path, Argument(metavar="COPY", help="A file to make.")]
) -> None:
    """Copy a campaign safely, even while it is stepped or served.

    \b
    Example:
      mcs-hybrid campaign backup city.db monday.db
    """
    from mcs_hybrid.live.campaign import Campaign

    Campaign(file).backup(copy)


def _export(table: "pl.DataFrame", out: Path | None, marks: set[str]) -> None:
    from mcs_hybrid.campaign.tables import flat
    from mcs_hybrid.csv_export import escape_formulas, write_csv

    if out is not None:
        if out.suffix.lower() in _OTHER_KINDS:
            ends = ".csv or .geojson" if marks == _TASKS else ".csv"
            raise InputError(f"--out {out} won't be a {out.suffix} file. End its name with {ends}.")
        _check_out(out, marks)
        write_csv(flat(table), out)
        return
    text = escape_formulas(flat(table)).write_csv()
    if sys.stdout.isatty():
        print("\n".join(map(printable, text.splitlines())))
    else:  # UTF-8 whatever the locale, which under cron may be none.
        sys.stdout.buffer.write(text.encode())


def _check_out(out: Path, marks: set[str]) -> None:
    """Only an earlier export of the same kind is replaced."""
    from mcs_hybrid.outputs import check_output_path

    check_output_path(out, "ledger.csv")
    if out.exists() and not marks <= _columns(out):
        raise InputError(f"{out} exists and isn't an earlier export. Choose another --out.")


def _columns(file: Path) -> set[str]:
    with file.open(encoding="utf-8-sig", errors="replace") as stream:
        if not (first := stream.readline(1000)).startswith("{"):
            return set(first.strip().split(","))
        try:
            return set(json.loads(first + stream.read())["features"][0]["properties"])
        except (ValueError, LookupError, TypeError, RecursionError):
            return set()
