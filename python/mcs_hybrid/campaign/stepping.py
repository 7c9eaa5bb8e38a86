"""A real campaign in motion. A replay keeps one in memory; a stored campaign loads one a step."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.loop import Books, Pick, step
from mcs_hybrid.campaign.plan import Plan
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.prediction import RECENT_SLOTS
from mcs_hybrid.policies import POLICIES
from mcs_hybrid.policies.protocol import Policy
from mcs_hybrid.traces import Traces
from mcs_hybrid.wording import excerpt

MAX_USERS = 100_000


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The vehicles that have a fresh fix at one instant, and where they are."""

    at: int
    users: list[str]
    lat: Floats
    lon: Floats


def snapshots(traces: Traces, instants: Ints, slot: int) -> Iterator[Snapshot]:
    """Each vehicle's latest fix at or before each instant, if it is less than a slot old."""
    lat, lon = traces.positions(instants, slot)
    for column, at in enumerate(instants.tolist()):
        fresh = np.flatnonzero(np.isfinite(lat[:, column]))
        users = [traces.users[user] for user in fresh.tolist()]
        yield Snapshot(at, users, lat[fresh, column], lon[fresh, column])


def enrol(roster: dict[str, int], seen: Snapshot) -> tuple[Floats, Floats]:
    """Number the newcomers in order of id, and give everyone's position, or NaN."""
    for user in sorted(set(seen.users) - roster.keys()):
        roster[user] = len(roster)
    if len(roster) > MAX_USERS:
        raise InputError(
            f"The positions bring the campaign to {len(roster):,} vehicles; the limit is "
            f"{MAX_USERS:,}. Check that a vehicle keeps its id from one fix to the next."
        )
    lat, lon = np.full((2, len(roster)), np.nan)
    rows = [roster[user] for user in seen.users]
    lat[rows], lon[rows] = seen.lat, seen.lon
    return lat, lon


@dataclass(eq=False)
class Run:
    """What changes from step to step.

    Attributes:
        budget: In millionths. The books count in the plan's `prices.unit`.
        roster: The number of each vehicle that has had a fresh fix so far.
        recent: Users by slots: their places in the latest unbroken run of steps.
        slot: That of the latest step, or -1.
    """

    plan: Plan
    budget: int
    books: Books
    roster: dict[str, int] = field(default_factory=dict)
    recent: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))
    slot: int = -1

    @cached_property
    def _built_in(self) -> Policy | None:
        """Kept for its caches. A user's policy is made for each step, as it would be live."""
        return self.plan.recipe.make() if self.plan.recipe.policy in POLICIES else None

    def advance(self, seen: Snapshot) -> list[Pick]:
        """Decide the slot that holds `seen.at`, which must be a later one of the period."""
        plan = self.plan
        slot, delay = divmod(seen.at - plan.timeline.start, plan.timeline.length)
        lat, lon = enrol(self.roster, seen)
        # Across a skipped slot, two places would pass for one move.
        kept = min(self.recent.shape[1], RECENT_SLOTS - 1) if slot == self.slot + 1 else 0
        recent = np.full((len(lat), kept + 1), plan.grid.outside, np.int64)
        recent[: len(self.recent), :kept] = self.recent[:, self.recent.shape[1] - kept :]
        recent[:, -1] = plan.grid.locate(lat, lon)
        self.recent, self.slot = recent, slot
        terms = plan.terms(self.budget, list(self.roster), delay)
        policy = self._built_in or plan.recipe.make()
        picks = step(policy, terms, self.books, plan.sight(seen.at, lat, lon, recent))
        self.books.memory = _as_stored(self.books.memory, plan.recipe.policy)
        return picks


def _as_stored(value: Any, policy: str) -> Any:
    """A policy's memory as it comes back from JSON, so that a replay meets what a campaign will."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list | tuple):
        return [_as_stored(item, policy) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _as_stored(item, policy) for key, item in value.items()}
    raise InputError(
        f"The policy {policy} put {excerpt(repr(value), 60)} in `memory`, which can't be saved as "
        "JSON. Keep to numbers, text, lists, and dicts whose keys are text."
    )
