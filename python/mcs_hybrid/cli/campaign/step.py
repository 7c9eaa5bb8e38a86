"""The `campaign step` and `campaign positions` commands, which both read vehicles' positions."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import CampaignFile, Json, ParsingFlags
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import join_first, plural, printable

if TYPE_CHECKING:
    from mcs_hybrid.live.asks import Recruit
    from mcs_hybrid.live.step_result import Step

_MAX_TASKS_SHOWN = 12
_FIXES_HELP = "Vehicles' GPS positions, as a table or a GTFS-realtime file; - for standard input."


@dataclass(frozen=True)
class PositionFlags(ParsingFlags):
    """The flags that say how to read a file of positions."""

    columns: Annotated[
        str | None,
        flag("FIELD=COLUMN,...", "Name the columns that aren't recognised: user=taxi,lat=4."),
    ] = None
    source_tz: Annotated[
        str | None, flag("ZONE", "The zone of positions' times with no UTC offset.", "--tz")
    ] = None


@with_groups
def step(
    file: CampaignFile,
    *,
    positions: Annotated[
        str | None, flag("FIXES", _FIXES_HELP, "the positions already stored")
    ] = None,
    at: Annotated[str | None, flag("TIME", "The time of the decision.", "now")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the result; store nothing.")] = False,
    as_json: Json = False,
    parsing: PositionFlags,
) -> None:
    """Decide which vehicles to recruit now.

    The step also settles each stint (minutes of recording) that has ended: it pays the vehicle, or
    returns the money to the budget.

    Run it once in each time slot. Repeating it within the slot gives the same result and pays
    nobody twice. If no position is recent enough, the slot stays open for another try. If there
    are no positions to read, the command also fails. In a campaign made with --accept, a further
    step in the slot replaces the asks that were declined or have expired.

    \b
    Example:
      mcs-hybrid campaign step city.db --positions latest.csv --at 2024-05-24T08:05 --json
    """
    from mcs_hybrid.live.asks import to_json_value
    from mcs_hybrid.live.campaign import Campaign
    from mcs_hybrid.live.step_attempt import NO_FRESH_FIX, NO_POSITIONS

    result = Campaign(file).step(positions, at, dry_run=dry_run, **to_keywords(parsing))
    needs_positions = positions is None and result.skipped == NO_FRESH_FIX and not result.settled
    if as_json:
        print(json.dumps(to_json_value(result)))
    if needs_positions:
        raise InputError("No stored fix is fresh, so the slot is still open. Give --positions.")
    if result.skipped == NO_POSITIONS:
        raise InputError(
            f"{'Standard input' if positions == '-' else positions} holds no positions: did the "
            "fetch fail? The slot is still open, so repeat the step."
        )
    if not as_json:
        print(_step_text(result))


@with_groups
def positions(
    file: CampaignFile,
    fixes: Annotated[str, Argument(metavar="FIXES", help=_FIXES_HELP)],
    *,
    parsing: PositionFlags,
) -> None:
    """Store vehicles' positions without taking a step.

    Later steps use them to check where the recruited vehicles drove.

    \b
    Example:
      fetch-positions | mcs-hybrid campaign positions city.db -
    """
    from mcs_hybrid.live.campaign import Campaign

    new = Campaign(file).add_positions(fixes, **to_keywords(parsing))
    print(f"Stored {plural(new, 'new position')}.")


def _step_text(result: "Step") -> str:
    """A line for each settled stint and for each recruit, and a summary with the money left."""
    lines = ["Would settle. " * result.dry_run + _settled_line(each) for each in result.settled]
    lines += [_recruit_line(recruit, result) for recruit in result.recruits]
    summary = plural(len(result.recruits), "recruit")
    if result.repeat:
        summary = f"a repeat of the slot's answer ({summary}, none new)"
    elif result.skipped:
        summary += f" ({result.skipped}, so no slot is used)"
    lines.append(f"{result.at.isoformat(' ', 'seconds')}: {summary}, {result.budget_left} left.")
    if result.dry_run:
        lines.append("A dry run: nothing was stored, so ask nobody.")
    return "\n".join(map(printable, lines))


def _recruit_line(recruit: "Recruit", result: "Step") -> str:
    line = f"Recruit {recruit.number}: {recruit.user}, at a cost of {recruit.cost}"
    if recruit.start and recruit.end and recruit.start != recruit.end:
        verb = "record" if recruit.end > result.at else "upload"
        line += f", to {verb} {recruit.start:%H:%M:%S} to {recruit.end:%H:%M:%S}"
    line += f", for {_tasks_text(recruit)}"
    if result.repeat:
        return f"Already asked ({recruit.state}). {line}"
    return f"Would ask. {line}" if result.dry_run else line


def _settled_line(recruit: "Recruit") -> str:
    who = f"recruit {recruit.number}, {recruit.user}"
    if recruit.state in {"released", "expired"}:
        return f"Released {recruit.cost}: {who}, {recruit.reason or 'did not accept in time'}"
    return f"Paid {recruit.cost}: {who}, served {_tasks_text(recruit)}"


def _tasks_text(recruit: "Recruit") -> str:
    return join_first(recruit.tasks, _MAX_TASKS_SHOWN) or "no task"
