"""The `mcs-hybrid campaign` group of commands."""

import typer

from mcs_hybrid.cli.campaign import (
    changes,
    enrol,
    export,
    measurements,
    money,
    new,
    status,
    step,
    tokens,
)
from mcs_hybrid.cli.help_sections import SectionedGroup, add_commands

campaign = typer.Typer(
    name="campaign",
    cls=SectionedGroup,
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Run a live campaign that pays vehicles to sense your tasks.

    A campaign is stored in one file. Its time is divided into slots, and one step in each slot
    decides which vehicles to recruit.

    \b
    Example:
      mcs-hybrid campaign new city.db --history traces/ --tasks tasks.csv --budget 50 --stint 5m
      mcs-hybrid campaign step city.db --positions latest.csv
      mcs-hybrid campaign status city.db
    """,
)
add_commands(
    campaign,
    {
        "Run the campaign": (
            *(new.new, step.step, step.positions, measurements.measurements),
            *(status.status, export.report),
        ),
        "Change it": (
            *(changes.add, changes.cancel, changes.top_up),
            *(changes.pause, changes.resume, changes.undo),
        ),
        "Deal with drivers": (
            *(enrol.enrol, changes.fleet, changes.price, changes.accept, changes.decline),
            *(changes.no_show, changes.bar, export.vehicles),
        ),
        "Hand out the data": (measurements.data, export.tasks, measurements.sensors),
        "Settle the money": (money.invoices, money.payouts, export.ledger),
        "Control access, and look after the file": (tokens.token, export.backup, changes.forget),
    },
)
