"""A live campaign in memory: what one step loads from the campaign's file, changes and saves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.budget import Budget
from mcs_hybrid.campaign.sensing.base import Evidence, Settlement, Snapshot
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.stages import Stage, Stages
from mcs_hybrid.campaign.state import CampaignState, Recruitment
from mcs_hybrid.campaign.step import step
from mcs_hybrid.campaign.stored_policy import StoredPolicy, is_list_like
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.predictor import RECENT_SLOTS
from mcs_hybrid.policies.base import Policy, Situation

MAX_VEHICLES = 100_000


def number_vehicles(roster: dict[str, int], snapshot: Snapshot) -> Ints:
    """The number in `roster` of each of a snapshot's vehicles. New ones are added in id order."""
    for name in sorted(set(snapshot.ids).difference(roster)):
        roster[name] = len(roster)
    if len(roster) > MAX_VEHICLES:
        raise InputError(
            f"The positions bring the campaign to {len(roster):,} vehicles; the limit is "
            f"{MAX_VEHICLES:,}. Check that a vehicle keeps its id from one fix to the next."
        )
    return np.array([roster[name] for name in snapshot.ids], np.int64)


@dataclass(eq=False)
class CampaignRunner:
    """Takes the steps of a campaign whose vehicles and step times are not known in advance.

    Attributes:
        stage: The stage of the step that is to be taken. `state` has its pieces.
        cancelled: The indices of the cancelled tasks.
        roster: The number of each vehicle that has had a fresh fix so far, by its id.
        recent: Vehicles by slots: their places in the latest steps, back to any skipped slot.
        slot: The slot of the latest step, or -1.
        barred: The ids of the vehicles that may not be recruited, whether seen yet or not.
    """

    spec: CampaignSpec
    policy: StoredPolicy
    stages: Stages
    stage: Stage
    budget: Budget
    state: CampaignState
    roster: dict[str, int] = field(default_factory=dict)
    recent: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))
    slot: int = -1
    barred: set[str] = field(default_factory=set)
    cancelled: Sequence[int] = ()

    def settle(self, evidence: Evidence) -> list[Settlement]:
        """Settle the held stints. Call it before each `advance`."""
        return self.spec.sensing.settle(self.stage.spec, self.state, list(self.roster), evidence)

    def advance(self, snapshot: Snapshot) -> list[Recruitment]:
        """Take the step of the slot that holds `snapshot.at`, which must be after `self.slot`."""
        return self._step(self.policy, snapshot)

    def replace_asks(self, snapshot: Snapshot, count: int) -> list[Recruitment]:
        """Decide the latest step's slot again, for up to `count` asks that were not taken up."""
        self.recent, self.slot = self.recent[:, :-1], self.slot - 1
        return self._step(_TruncatedPolicy(self.policy, count), snapshot)

    def _step(self, policy: Policy, snapshot: Snapshot) -> list[Recruitment]:
        spec, state = self.spec, self.state
        slot, delay = spec.timeline.locate(snapshot.at)
        vehicles = number_vehicles(self.roster, snapshot)
        # After a skipped slot the earlier places are dropped: two slots' moves would look like one.
        kept = min(self.recent.shape[1], RECENT_SLOTS - 1) if slot == self.slot + 1 else 0
        recent = np.full((len(self.roster), kept + 1), spec.grid.outside, np.int64)
        recent[: len(self.recent), :kept] = self.recent[:, self.recent.shape[1] - kept :]
        recent[vehicles, -1] = spec.grid.locate(*snapshot.position)
        self.recent, self.slot = recent, slot
        state.barred = {self.roster[name] for name in self.barred & self.roster.keys()}
        ids, stage = list(self.roster), self.stage
        problem = self.stages.problem(stage, slot, state, self.budget, ids, delay, self.cancelled)
        observe = partial(spec.sensing.observe, stage.spec, state, snapshot, vehicles, recent)
        return step(policy, problem, state, observe)


@dataclass(frozen=True)
class _TruncatedPolicy:
    """Keeps the `count` vehicles of a policy's answer that are the best value for the money."""

    policy: Policy
    count: int

    def recruit(self, now: Situation) -> Iterable[int]:
        worth = now.sparse_chances @ (now.tasks.value * now.wanted.clip(max=1))[now.due] / now.costs
        by_vehicle = dict(enumerate(worth.tolist()))
        answer = self.policy.recruit(now)
        if not is_list_like(answer):
            return answer  # The step refuses it.
        return sorted(answer, key=lambda vehicle: -by_vehicle.get(vehicle, 0))[: self.count]
