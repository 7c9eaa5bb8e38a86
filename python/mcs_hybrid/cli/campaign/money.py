"""The `campaign invoices` and `campaign payouts` commands."""

from typing import Annotated

from typer import Option

from mcs_hybrid.cli.campaign.output import CsvOut, output_format, write_table
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import CampaignFile
from mcs_hybrid.errors import InputError


def invoices(file: CampaignFile, *, out: CsvOut = None) -> None:
    """Split what was paid among the requesters, as CSV.

    `alone` is what a requester would have paid for the same data without sharing it.

    \b
    Example:
      mcs-hybrid campaign invoices city.db
    """
    from mcs_hybrid.live.campaign import Campaign

    write_table(Campaign(file).invoices(), out)


def payouts(
    file: CampaignFile,
    *,
    close: Annotated[
        bool, Option("--close", help="Record that this list is paid out, so it isn't owed again.")
    ] = False,
    number: Annotated[int | None, flag("N", "List the closed payout that has this number.")] = None,
    out: CsvOut = None,
) -> None:
    """List what each driver is owed, as CSV.

    \b
    Example:
      mcs-hybrid campaign payouts city.db --close --out may.csv
    """
    from mcs_hybrid.live.campaign import Campaign

    campaign = Campaign(file)
    if out is not None and out.exists():
        raise InputError(f"{out} exists, and may be the list of an earlier payout. Name another.")
    output_format(out, {"user", "stints", "amount"})
    write_table(campaign.payouts(close=close, number=number), out)
