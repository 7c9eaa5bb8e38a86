"""`replay --target`: finds the budget that earns a share of the tasks' value."""

import logging

from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.money import MAX_AMOUNT, MILLION, to_decimal

log = logging.getLogger(__name__)

_TOLERANCE = 0.02
"""The search stops when a budget that is this much smaller has failed."""


def budget_for(recording: Recording, share: float, limit: int | None) -> int:
    """The least budget in millionths, up to `limit`, with which the policy earns the share.

    It is found by bisection, so a smaller budget may reach the share by luck. If no budget is
    enough, a warning says so, and the result is the largest one that was worth trying.
    """
    spec, unit = recording.spec, recording.spec.prices.unit
    per = f" a {spec.renewal.per}" if spec.renewal.per else ""
    total = float(spec.pieces.value.sum())

    def reaches(value: float) -> bool:
        return value >= share * total * (1 - 1e-9)

    most = MAX_AMOUNT * MILLION if limit is None else limit
    best = recording.run(most)
    if not reaches(best.value):
        given = "any budget" if limit is None else f"a budget of {to_decimal(limit)}{per}"
        message = "The target isn't reached: with %s, the policy earns at most %.1f%% of the value."
        log.warning(message, given, 100 * best.value / total)
        return best.spent * unit if limit is None else limit
    low, high = 0, max(1, min(best.spent, most // unit))
    # With less money a policy is more careful, so what it spent without a limit may not be enough.
    while high < most // unit and not reaches(recording.run(high * unit).value):
        low, high = high, min(2 * high, most // unit)
    while high - low > max(1, _TOLERANCE * high):
        middle = (low + high) // 2
        low, high = (low, middle) if reaches(recording.run(middle * unit).value) else (middle, high)
    message = "A budget of %s%s reaches the target on these days. Other days may need more."
    log.info(message, to_decimal(high * unit), per)
    return high * unit
