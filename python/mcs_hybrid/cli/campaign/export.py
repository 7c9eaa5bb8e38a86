"""The `campaign` commands `ledger`, `tasks`, `vehicles`, `report` and `backup`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.campaign.output import OUT_HELP, CsvOut, output_format, write_table
from mcs_hybrid.cli.console import announce_file, announce_report
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import CampaignFile
from mcs_hybrid.errors import InputError

# The columns that every release has exported. A file that has them may be overwritten.
_LEDGER_COLUMNS = {"recruit", "slot", "time", "user", "cost", "refund", "no_show", "tasks"}
_TASK_COLUMNS = {"id", "radius_m", "start", "end", "value", "chance", "status", "recruit"}


def ledger(
    file: CampaignFile,
    *,
    out: CsvOut = None,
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
        write_table(table, out)
    else:
        write_table(campaign.ledger(), out, _LEDGER_COLUMNS)


def tasks(
    file: CampaignFile,
    *,
    out: Annotated[Path | None, flag("FILE.csv|FILE.geojson", OUT_HELP)] = None,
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
    if out is not None and output_format(out, _TASK_COLUMNS, ("geojson",)) == "geojson":
        from mcs_hybrid.tasks.export import write_features

        write_features(out, spec.tasks.rows, table)
        announce_file(out)
    else:
        write_table(table, out, _TASK_COLUMNS)


def vehicles(file: CampaignFile, *, out: CsvOut = None) -> None:
    """Show what became of each vehicle's asks, as CSV.

    The least reliable vehicles come first. A vehicle whose asks fail is asked less often.

    \b
    Example:
      mcs-hybrid campaign vehicles city.db
    """
    from mcs_hybrid.live.campaign import Campaign

    write_table(Campaign(file).vehicles(), out)


def report(
    file: CampaignFile,
    *,
    out: Annotated[Path, flag("DIR", "The folder to write.")],
    public: Annotated[
        bool, Option("--public", help="Leave out every vehicle's id, position and path.")
    ] = False,
) -> None:
    """Write an HTML report with the campaign's map, tasks and ledger.

    \b
    Example:
      mcs-hybrid campaign report city.db --out progress
    """
    from mcs_hybrid.report.campaign.files import save_campaign_report

    save_campaign_report(file.expanduser(), out, public=public)
    announce_report(out)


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
    announce_file(copy)
