"""Warnings about a step whose positions or time look like a mistake."""

import logging
from datetime import UTC, datetime

import numpy as np

from mcs_hybrid.campaign.pay_rules import SILENT
from mcs_hybrid.campaign.sensing.base import Settlement, Snapshot
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.times import format_duration, format_time, to_micros
from mcs_hybrid.traces import Traces

log = logging.getLogger(__name__)

NEAR_SLOTS = 3
"""A time within this many slots of the expected one is taken to be intended, not mistyped."""


def warn_of_mistakes(snapshot: Snapshot, spec: CampaignSpec, slots_skipped: int) -> None:
    """Warn if the positions or the time of a step that decided its slot look wrong."""
    priced, ids, paths = spec.prices.by_vehicle.keys(), snapshot.ids, snapshot.paths
    if not spec.grid.box.contains(*snapshot.position).any():
        log.warning("No vehicle is in the campaign's area, %s.", spec.grid.box)
    elif len(priced) >= len(ids) and priced.isdisjoint(ids):
        example = excerpt(ids[0], 40)
        log.warning("None of these ids, such as '%s', is in the list of costs.", example)
    is_now = abs(snapshot.at - to_micros(datetime.now(UTC))) < spec.timeline.length
    if slots_skipped >= NEAR_SLOTS and not is_now:
        log.warning(
            "This step leaves out %s. If its time is a mistake, take it back with "
            "`mcs-hybrid campaign undo`.",
            plural(slots_skipped, "slot"),
        )
    if spec.sensing.uses_paths and (max_gap := spec.sensing.max_gap) <= spec.timeline.length:
        is_joined = np.diff(paths.micros) <= max_gap
        is_joined[paths.starts[1:-1] - 1] = False
        if 2 * np.count_nonzero(is_joined) < len(ids):
            log.warning(
                "Most vehicles have no two fixes within %s, so their paths are unknown and their "
                "stints will be released unpaid. Give each step all the fixes since the last, or "
                "run `mcs-hybrid campaign positions` every minute.",
                format_duration(max_gap),
            )


def warn_of_no_fresh_fix(
    at: int, zone: str, feed: Traces | None, *, only_outside_fleet: bool
) -> None:
    """Say why a step at `at` had no vehicle to choose from, if its positions show why."""
    if only_outside_fleet:
        log.warning("Only vehicles that aren't in --fleet have a fresh fix.")
    elif feed is not None and feed.users:
        times = at, to_micros(feed.first), to_micros(feed.last)
        message = "No fix is fresh at %s: the positions run from %s to %s."
        log.warning(message, *(format_time(time, zone) for time in times))
    elif feed is not None:
        log.warning("The positions hold no fix.")


def warn_of_silent_stints(settlements: list[Settlement]) -> None:
    """Warn if a step whose feed or time is in doubt has released stints as silent."""
    if any(each.recruitment.reason == SILENT for each in settlements):
        log.warning(
            "Stints were released as silent. If it is the feed that failed, or the time that "
            "is wrong, run `mcs-hybrid campaign undo` and repeat the step with their fixes."
        )
