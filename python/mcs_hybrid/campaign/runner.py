"""A real campaign in motion. A replay keeps one in memory; a stored campaign loads one a step."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.delivery import Delivery, settle
from mcs_hybrid.campaign.loop import step
from mcs_hybrid.campaign.sightings import Sighting, StintSighting
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.state import CampaignState, Pick
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.model.predictor import RECENT_SLOTS
from mcs_hybrid.model.stints.forecast import StintForecast
from mcs_hybrid.model.stints.motion import LAGS
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.policies import POLICIES
from mcs_hybrid.policies.base import Policy
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.paths import Paths

MAX_USERS = 100_000


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The vehicles that have a fresh fix at one instant, and where they are.

    For stints, `paths` has those vehicles' recent fixes, in the same order.
    """

    at: int
    users: list[str]
    lat: Floats
    lon: Floats
    paths: Paths | None = None


def snapshots(traces: Traces, instants: Ints, slot: int) -> Iterator[Snapshot]:
    """Each vehicle's latest fix at or before each instant, if it is less than a slot old."""
    lat, lon = traces.positions(instants, slot)
    for column, at in enumerate(instants.tolist()):
        fresh = np.flatnonzero(np.isfinite(lat[:, column]))
        users = [traces.users[user] for user in fresh.tolist()]
        yield Snapshot(at, users, lat[fresh, column], lon[fresh, column])


def memory_span(stint: Stint) -> int:
    """How far back the fixes go that a step's decision depends on."""
    return stint.freshness + stint.max_gap + LAGS[-1]


def stint_snapshot(paths: Paths, at: int, stint: Stint) -> Snapshot:
    """The vehicles that may be asked for a stint at `at`. No later fix is looked at."""
    recent = paths.between(at - memory_span(stint), at)
    is_fresh = at - recent.micros[recent.starts[1:] - 1] < stint.freshness
    fresh = recent.where(is_fresh[recent.track])
    latest = fresh.starts[1:] - 1
    return Snapshot(at, list(fresh.users), fresh.lat[latest], fresh.lon[latest], fresh)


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
class CampaignRunner:
    """What changes from step to step.

    Attributes:
        budget: In millionths. The books count in the plan's `prices.unit`.
        roster: The number of each vehicle that has had a fresh fix so far.
        recent: Users by slots: their places in the latest unbroken run of steps.
        slot: That of the latest step, or -1.
        barred: The vehicles that may not be recruited, whether seen yet or not.
    """

    plan: CampaignSpec
    budget: int
    books: CampaignState
    roster: dict[str, int] = field(default_factory=dict)
    recent: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))
    slot: int = -1
    barred: set[str] = field(default_factory=set)

    @cached_property
    def _built_in(self) -> Policy | None:
        """Kept for its caches. A user's policy is made for each step, as it would be live."""
        return self.plan.recipe.make() if self.plan.recipe.policy in POLICIES else None

    def needs_fixes_from(self, at: int) -> int:
        """The time of the earliest fix that settling and deciding at `at` can depend on."""
        stint = self.plan.road.stint
        return min([at - memory_span(stint), *(a.begin - stint.max_gap for a in self.books.held)])

    def settle(self, paths: Paths, at: int) -> list[Delivery]:
        """Settle stints by the fixes stamped `at` or earlier. Do it before each `advance`."""
        if not self.books.held:
            return []
        known = paths.between(self.needs_fixes_from(at), at)
        return settle(self.plan.road, self.books, list(self.roster), known, at)

    def advance(self, seen: Snapshot) -> list[Pick]:
        """Decide the slot that holds `seen.at`, which must be a later one of the period.

        For stints, the picks are asks: they end `books.held`, and name what they may well serve.
        """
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
        self.books.barred = {self.roster[user] for user in self.barred & self.roster.keys()}
        sighting: Sighting | StintSighting
        if seen.paths is None:
            sighting = plan.sight(seen.at, lat, lon, recent)
        else:
            numbers = np.array([self.roster[user] for user in seen.users], np.int64)
            prospect = StintForecast(plan.road, seen.at, seen.paths, numbers, len(self.roster))
            sighting = StintSighting.of(slot, recent, prospect, self.books)
        picks = step(policy, terms, self.books, sighting)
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
