"""Following a plan that was made once, at the start."""

from collections.abc import Callable

from mcs_hybrid.policies.base import Situation


def follow(now: Situation, make_plan: Callable[[Situation], list[tuple[int, int]]]) -> list[int]:
    """This slot's users in a list of (slot, user) pairs, which the first call makes."""
    if "plan" not in now.memory:
        now.memory["plan"] = make_plan(now)
    return [user for slot, user in now.memory["plan"] if slot == now.slot]
