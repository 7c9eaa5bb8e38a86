"""`mcs-hybrid campaign step` and `positions`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.campaign.printing import json_text, step_text
from mcs_hybrid.cli.flags.campaign import File, Json, TimeFlags
from mcs_hybrid.cli.flags.experiment import given
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import plural

_FIXES = "A table or a GTFS-realtime file; - for standard input."


@dataclass(frozen=True)
class FeedFlags(TimeFlags):
    """What a file of positions may leave open."""

    columns: Annotated[
        str | None,
        Option(metavar="FIELD=COLUMN,...", help="Columns that aren't recognised: user=taxi,lat=4."),
    ] = None
    source_tz: Annotated[
        str | None,
        Option(metavar="ZONE", help="The zone of the fixes' times with no offset, if not --tz."),
    ] = None


@with_groups
def step(
    file: File,
    *,
    positions: Annotated[
        str | None, Option(metavar="FIXES", help=f"{_FIXES} Default: the stored fixes.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="TIME", help="The time of the decision. Default: now.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the answer; store nothing.")] = False,
    as_json: Json = False,
    feed: FeedFlags,
) -> None:
    """Settle the stints that have ended, and say whom to recruit now.

    Run it once a slot. Repeating it within the slot gives the same answer and pays nobody twice.
    With no fresh position the slot stays open, and with nothing to read the step fails.

    \b
    Example:
      mcs-hybrid campaign step city.db --positions latest.csv --at 2024-05-24T08:05 --json
    """
    from mcs_hybrid.live.campaign import Campaign
    from mcs_hybrid.live.step import NO_FRESH_FIX, NO_POSITIONS

    answer = Campaign(file).step(positions, at, dry_run=dry_run, **given(feed))
    unfed = positions is None and answer.skipped == NO_FRESH_FIX and not answer.settled
    failed = unfed or answer.skipped == NO_POSITIONS
    if as_json or not failed:
        print(json_text(answer) if as_json else step_text(answer))
    if unfed:
        raise InputError("No stored fix is fresh, so the slot is still open. Give --positions.")
    if failed:
        raise InputError(
            f"{'Standard input' if positions == '-' else positions} holds no positions: did the "
            "fetch fail? The slot is still open, so repeat the step."
        )


@with_groups
def positions(
    file: File, fixes: Annotated[str, Argument(metavar="FIXES", help=_FIXES)], *, feed: FeedFlags
) -> None:
    """Store positions between steps, to show a stint's path.

    \b
    Example:
      fetch-positions | mcs-hybrid campaign positions city.db -
    """
    from mcs_hybrid.live.campaign import Campaign

    print(f"Stored {plural(Campaign(file).add_positions(fixes, **given(feed)), 'new position')}.")
