"""`Step`: the public record of what one step did."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from mcs_hybrid.live.asks import Recruit


@dataclass(frozen=True, kw_only=True)
class Step:
    """The result of a step: whom to recruit. `slot` is None outside the campaign's hours.

    Attributes:
        repeat: Whether the slot was decided earlier, so these recruits have been returned before.
        skipped: Why the slot wasn't decided, if it wasn't: "no positions", "no fresh fix",
            "paused" or "outside the hours". A later step in the same slot may still decide it.
        settled: The earlier asks that this step paid, released or found expired.
    """

    slot: int | None
    at: datetime
    recruits: tuple[Recruit, ...]
    budget_left: Decimal
    repeat: bool = field(default=False, compare=False)
    skipped: str | None = None
    dry_run: bool = False
    settled: tuple[Recruit, ...] = field(default=(), compare=False)
