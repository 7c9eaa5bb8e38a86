"""`mcs-hybrid campaign step`."""

from typing import Annotated

from typer import Option

from mcs_hybrid.cli.campaign.printing import json_text, step_text
from mcs_hybrid.cli.flags.campaign_flags import File, Json, TimeFlags
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.cli.flags.policy_flags import given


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
    from mcs_hybrid.live.operating import Campaign

    answer = Campaign(file).step(positions, at, columns=columns, **given(times))
    print(json_text(answer) if as_json else step_text(answer))
