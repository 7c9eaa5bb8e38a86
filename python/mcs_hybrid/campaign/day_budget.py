"""How much of a long campaign's money one day may spend."""

import numpy as np

from mcs_hybrid.arrays import Bools
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.state import CampaignState

_MAX_STINTS_PER_PASS = 3
"""For each pass that opens on a later day, money is kept for at most this many recruitments."""
_ROUNDING = 1e-9


def day_budget(
    campaign: CampaignSpec,
    day: CampaignSpec,
    state: CampaignState,
    is_wanted: Bools,
    money: int,
    spent: int,
    end_slot: int,
    expects_more: bool,
) -> int:
    """The part of `money` for `day`, if it must last until `end_slot`. Amounts are in millionths.

    It is in proportion to the value that is open today and later, among the tasks that are wanted.
    `spent` is the part of `money` that the day has spent so far.
    A task is *ongoing* if its present window goes on after today.
    """
    start, midnight, end = (
        day.timeline.start,
        day.timeline.end,
        campaign.timeline.start_of(end_slot),
    )
    if end <= midnight:
        return money
    tasks, pieces, price = campaign.tasks, day.pieces, campaign.prices.typical
    # How many of each task's windows lie in today and in the later days. They may be fractions.
    windows_today = tasks.schedule.periods_in(start, midnight, start) * is_wanted
    windows_later = tasks.schedule.periods_in(midnight, end, start) * is_wanted
    is_ongoing = (windows_today > 0) & (windows_today < 1 - _ROUNDING)
    windows_ongoing = np.minimum(1 - windows_today, windows_later) * is_ongoing
    windows_new = windows_later - windows_ongoing
    passes_needed = state.passes_needed(pieces.passes) * (pieces.end >= start)
    value_needed = np.bincount(
        pieces.task, passes_needed * pieces.value / pieces.passes, len(tasks)
    )
    value = np.where(is_ongoing, value_needed, tasks.value)
    value_today, value_ongoing = float(value @ windows_today), float(value @ windows_ongoing)
    value_new = float(tasks.value @ windows_new)
    days_later = (end - midnight) / (midnight - start)
    if expects_more:
        # Each later day is taken to bring as much value in tasks that don't repeat as today.
        once = value * (tasks.schedule.periods == 1)
        value_new += max(0.0, float(once @ (windows_today * days_later - windows_later)))
    if not (total := value_today + value_ongoing + value_new):
        return min(money, int(money / (1 + days_later) + price / 2))
    # An ongoing task can wait for a cheaper stint, but that stint may never come. So the more of
    # these tasks the money can pay for one by one, the more of their later days' share is free now.
    passes_ongoing = int(passes_needed[is_ongoing[pieces.task]].sum())
    free = money * (1 - value_new / total) - spent
    plenty = float(np.clip(free / price / max(passes_ongoing, 1), 0, 1))
    amount = money * (value_today + plenty * value_ongoing) / total
    amount += price * (1 - _ROUNDING if value_ongoing else 0.5)  # A policy spends whole prices.
    if not expects_more:
        passes = np.bincount(tasks.pieces.task, tasks.pieces.passes) / tasks.schedule.periods
        kept = price * _MAX_STINTS_PER_PASS * float(passes @ windows_new + passes_ongoing)
        amount = max(amount, money - kept)
    return min(money, int(amount))
