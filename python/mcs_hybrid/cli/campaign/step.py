"""`mcs-hybrid campaign step`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from mcs_hybrid.cli.campaign.flags import File, Json, TimeFlags
from mcs_hybrid.cli.campaign.status import json_text
from mcs_hybrid.cli.groups import with_groups
from mcs_hybrid.cli.settings import given

if TYPE_CHECKING:
    from mcs_hybrid.campaign.records import Step


@with_groups
def step(
    file: File,
    *,
    positions: Annotated[
        str,
        Option(metavar="FIXES", help="A table or a GTFS-realtime file; - for standard input."),
    ],
    at: Annotated[
        str | None, Option(metavar="TIME", help="The time of the decision. Default: now.")
    ] = None,
    as_json: Json = False,
    columns: Annotated[
        str | None,
        Option(metavar="FIELD=COLUMN,...", help="Columns that aren't recognised: user=taxi,lat=4."),
    ] = None,
    times: TimeFlags,
) -> None:
    """Say whom to recruit now, and enter them in the books.

    Run it once a slot. Repeating it within the slot gives the same answer and pays nobody twice.

    \b
    Example:
      mcs-hybrid campaign step city.db --positions latest.csv --at 2024-05-24T08:05 --json
    """
    from mcs_hybrid.campaign.live import Campaign

    answer = Campaign(file).step(positions, at, columns=columns, **given(times))
    print(json_text(answer) if as_json else _text(answer))


def _text(answer: "Step") -> str:
    from mcs_hybrid.traces.messages import count, printable

    lines = [
        f"Recruit {each.number}: {each.user}, at a cost of {each.cost}, for {', '.join(each.tasks)}"
        for each in answer.recruits
    ]
    time, recruits = answer.at.isoformat(" ", "seconds"), count(len(lines), "recruit")
    return "\n".join(map(printable, [*lines, f"{time}: {recruits}, {answer.budget_left} left."]))
