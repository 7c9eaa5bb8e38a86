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

campaign = typer.Typer(
    name="campaign",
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
for command in (
    *(new.new, step.step, step.positions, status.status),
    *(changes.add, changes.cancel, changes.accept, changes.decline, changes.no_show),
    *(changes.top_up, changes.price, changes.fleet, changes.bar, changes.pause, changes.resume),
    *(changes.undo, measurements.measurements, measurements.data, measurements.sensors),
    *(money.invoices, money.payouts, export.ledger, export.tasks, export.vehicles, export.report),
    *(export.backup, tokens.token, enrol.enrol, changes.forget),
):
    campaign.command()(command)
