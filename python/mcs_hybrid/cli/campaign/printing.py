"""A campaign's answers, for people and for programs."""

import json
from typing import TYPE_CHECKING

from mcs_hybrid.wording import count, printable

if TYPE_CHECKING:
    from mcs_hybrid.live.statements import Status, Step


def step_text(answer: "Step") -> str:
    """A line for each recruit, and the money left."""

    lines = [
        f"Recruit {each.number}: {each.user}, at a cost of {each.cost}, for {', '.join(each.tasks)}"
        for each in answer.recruits
    ]
    time, recruits = answer.at.isoformat(" ", "seconds"), count(len(lines), "recruit")
    return "\n".join(map(printable, [*lines, f"{time}: {recruits}, {answer.budget_left} left."]))


def status_text(now: "Status") -> str:
    """A campaign's status, for a person."""

    start, end, last = (
        time and time.isoformat(" ", "seconds") for time in (now.start, now.end, now.last_step)
    )
    lines = {
        "Hours": f"{start} to {end}, in {now.slot_minutes:g}-minute slots",
        "Policy": printable(now.policy),
        "Last step": last or "none yet",
        "Money": f"{now.spent} of {now.budget} spent on {count(now.recruits, 'recruit')}, "
        f"{now.budget_left} left",
        "Tasks": f"{now.fulfilled} of {now.tasks} fulfilled (value {now.value:.15g}), "
        f"{now.open} open, {now.missed} missed, {now.cancelled} cancelled",
    }
    return "\n".join(f"{name:<11}{text}" for name, text in lines.items())


def json_text(record: "Status | Step") -> str:
    """A record as one line of JSON: money as numbers, and times in ISO 8601."""
    from mcs_hybrid.live.asks import plain

    return json.dumps(plain(record))
