"""The `campaign` commands for measurements: `measurements`, `data` and `sensors`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.campaign.output import (
    OUT_HELP,
    CsvOut,
    StandardOutput,
    output_format,
    write_table,
)
from mcs_hybrid.cli.campaign.step import PositionFlags
from mcs_hybrid.cli.console import announce_file
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import CampaignFile
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.messages import plural

_DATA_HELP = "Tables with a vehicle, a time and a column for each measure; - for standard input."


@with_groups
def measurements(
    file: CampaignFile,
    data: Annotated[list[str], Argument(metavar="DATA", help=_DATA_HELP)],
    *,
    vehicle: Annotated[str | None, flag("ID", "The vehicle, if DATA has no column for it.")] = None,
    parsing: PositionFlags,
) -> None:
    """Store measurements that arrive separately from the positions.

    Each gets its place from its vehicle's path at that time. They may be late, repeated or out of
    order.

    \b
    Example:
      mcs-hybrid campaign measurements city.db logger.csv --vehicle bus-12
    """
    from mcs_hybrid.live.campaign import Campaign

    source = data[0] if len(data) == 1 else data
    new = Campaign(file).add_measurements(source, vehicle=vehicle, **to_keywords(parsing))
    print(f"Stored {plural(new, 'new measurement')}.")


def data(
    file: CampaignFile,
    *,
    requester: Annotated[
        str | None, flag("NAME", "Only this requester's tasks, and no vehicle's id.")
    ] = None,
    summary: Annotated[
        bool, Option("--summary", help="Export each task's estimate instead.")
    ] = False,
    out: Annotated[Path | None, flag("FILE.csv|FILE.parquet|FILE.geojson", OUT_HELP)] = None,
) -> None:
    """Export the measurements that were paid for, for each task.

    \b
    Example:
      mcs-hybrid campaign data city.db --requester schools --summary --out air.geojson
    """
    from mcs_hybrid.live.data_export import write_data
    from mcs_hybrid.live.database import transaction
    from mcs_hybrid.outputs import atomic_file

    form = output_format(out, {"task", "requester", "measure"}, ("parquet", "geojson"))
    with transaction(file.expanduser()) as db:
        if out is None:
            write_data(db, StandardOutput(), form, requester, summary)
        else:
            with atomic_file(out) as stream:
                write_data(db, stream, form, requester, summary)
            announce_file(out)


def sensors(file: CampaignFile, *, out: CsvOut = None) -> None:
    """Count each vehicle's valid and invalid measurements, as CSV.

    Blank, out-of-range and stuck values are stored and counted, but never used.

    \b
    Example:
      mcs-hybrid campaign sensors city.db
    """
    from mcs_hybrid.live.campaign import Campaign

    write_table(Campaign(file).sensors(), out)
