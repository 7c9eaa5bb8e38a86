"""A campaign's answers, for people and for programs."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mcs_hybrid.messages import join_first, plural, printable

if TYPE_CHECKING:
    from mcs_hybrid.live.campaign import Campaign
    from mcs_hybrid.live.queries import Recruit, Status, Step


@contextmanager
def changing(file: Path) -> Iterator["Campaign"]:
    """The campaign in a file. Its status is printed once it has been changed."""
    from mcs_hybrid.live.campaign import Campaign

    campaign = Campaign(file)
    yield campaign
    print(status_text(campaign.status()))


def step_text(answer: "Step") -> str:
    """A line for each stint settled and each recruit, and the money left."""
    lines = ["Would settle. " * answer.dry_run + _settled(each) for each in answer.settled]
    lines += [_asked(each, answer) for each in answer.recruits]
    made = plural(len(answer.recruits), "recruit")
    if answer.repeat:
        made = f"a repeat of the slot's answer ({made}, none new)"
    elif answer.skipped:
        made += f" ({answer.skipped}, so no slot is used)"
    lines.append(f"{answer.at.isoformat(' ', 'seconds')}: {made}, {answer.budget_left} left.")
    if answer.dry_run:
        lines.append("A dry run: nothing was stored, so ask nobody.")
    return "\n".join(map(printable, lines))


def _asked(each: "Recruit", answer: "Step") -> str:
    line = f"Recruit {each.number}: {each.user}, at a cost of {each.cost}"
    if each.start and each.end and each.start != each.end:
        verb = "record" if each.end > answer.at else "upload"
        line += f", to {verb} {each.start:%H:%M:%S} to {each.end:%H:%M:%S}"
    line += f", for {', '.join(each.tasks) or 'no task'}"
    if answer.repeat:
        return f"Already asked ({each.state}). {line}"
    return f"Would ask. {line}" if answer.dry_run else line


def _settled(each: "Recruit") -> str:
    who = f"recruit {each.number}, {each.user}"
    if each.state == "released":
        return f"Released {each.cost}: {who}, went silent"
    return f"Paid {each.cost}: {who}, served {', '.join(each.tasks) or 'no task'}"


def status_text(now: "Status") -> str:
    """A campaign's status, for a person."""
    start, end, last = (
        time and time.isoformat(" ", "seconds") for time in (now.start, now.end, now.last_step)
    )
    split = f" ({now.paid} paid, {now.held} held; {now.released} released)" if now.stint else ""
    partial = f", {now.partial} in part" if now.partial else ""
    lines = {
        "Hours": f"{start} to {end}, in {now.slot_minutes:g}-minute slots",
        "Stints": now.stint,
        "Policy": now.policy,
        "Last step": (last or "none yet") + ("; paused" if now.paused else ""),
        "Money": f"{now.spent} of {now.budget} spent on {plural(now.recruits, 'recruit')}{split}, "
        f"{now.budget_left} left",
        "Tasks": f"{now.fulfilled} of {now.tasks} fulfilled{partial} (value {now.value:.15g}), "
        f"{now.open} open, {now.missed} missed, {now.cancelled} cancelled",
        "Barred": join_first(now.barred, 10),
    }
    return "\n".join(f"{name:<11}{printable(text)}" for name, text in lines.items() if text)


def json_text(record: "Status | Step") -> str:
    """A record as one line of JSON: money as numbers, and times in ISO 8601."""
    from mcs_hybrid.live.asks import plain

    return json.dumps(plain(record))
