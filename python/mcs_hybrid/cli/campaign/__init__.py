"""`mcs-hybrid campaign`: the commands of a live campaign."""

import typer

from mcs_hybrid.cli.campaign.access import token
from mcs_hybrid.cli.campaign.amend import add, cancel, decline, no_show, undo
from mcs_hybrid.cli.campaign.export import backup, ledger, report, tasks
from mcs_hybrid.cli.campaign.new import new
from mcs_hybrid.cli.campaign.status import status
from mcs_hybrid.cli.campaign.step import positions, step
from mcs_hybrid.cli.campaign.terms import bar, pause, price, resume, top_up

campaign = typer.Typer(
    name="campaign",
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Run a live campaign of your own tasks, kept in one file.

    \b
    Example:
      mcs-hybrid campaign new city.db --history traces/ --tasks tasks.csv --budget 50 --stint 5m
      mcs-hybrid campaign step city.db --positions latest.csv
      mcs-hybrid campaign status city.db
    """,
)
for command in (
    *(new, step, positions, status),
    *(add, cancel, no_show, decline, top_up, price, bar, pause, resume, undo),
    *(ledger, tasks, report, backup, token),
):
    campaign.command()(command)
