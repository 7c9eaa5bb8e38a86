"""Which part of a campaign a policy is shown in a slot, and how much money it may plan with.

A short campaign is one *stage*. A long one has a stage for each local day, and a policy sees each
stage as a campaign of its own: with that day's slots, pieces and share of the money. So no step
costs more as the campaign goes on. In any stage, a policy sees only the announced tasks.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Bools
from mcs_hybrid.campaign.budget import Budget
from mcs_hybrid.campaign.day_budget import day_budget
from mcs_hybrid.campaign.spec import CampaignSpec, task_ranges
from mcs_hybrid.campaign.state import CampaignState, Problem
from mcs_hybrid.campaign.training import refit
from mcs_hybrid.campaign.training.data import TrainingData
from mcs_hybrid.model.ranges import Ranges
from mcs_hybrid.model.timeline import MAX_SLOTS, Timeline
from mcs_hybrid.policies import is_built_in
from mcs_hybrid.traces.paths import FOREVER


@dataclass(frozen=True, eq=False)
class Stage:
    """What a step works on.

    Attributes:
        spec: The campaign with only the stage's slots, and its known pieces, unfolded.
        slots: The stage's slots, as the whole campaign counts them.
        is_known: For each task, whether it has been announced.
    """

    spec: CampaignSpec
    slots: range
    is_known: Bools


class Stages:
    """Cuts a campaign into stages. The latest one is cached.

    `training_for` is `Refitter.training_for` with the campaign's chunks of fixes. A replay visits
    each slot many times, so every stage's ranges are cached too, unless the campaign `is_live`.
    """

    def __init__(
        self,
        spec: CampaignSpec,
        training_for: Callable[[Timeline], TrainingData | None],
        *,
        is_live: bool = False,
    ) -> None:
        self.spec, self.training_for, self._is_live = spec, training_for, is_live
        self._ranges: dict[int, Ranges] = {}
        self._latest: tuple[object, Stage] | None = None

    def slots_around(self, slot: int) -> range:
        """The slots of the stage that holds a slot, or of the nearest stage."""
        timeline = self.spec.timeline
        if not self.spec.plans_by_day:
            return range(timeline.period)
        slot = min(max(slot, 0), timeline.period - 1)
        day = timeline.same_hours(slot, self.spec.zone)
        return day[(slot - day.start) // MAX_SLOTS * MAX_SLOTS :][:MAX_SLOTS]

    def hours_around(self, slot: int) -> Timeline:
        """The slots that share a fit of the predictor with this one, in a long campaign."""
        timeline = self.spec.timeline
        slot = min(max(slot, 0), timeline.period - 1)
        return timeline.part(timeline.same_hours(slot, self.spec.zone, refit.REFIT_HOURS))

    def at(self, slot: int, held_since: int = FOREVER) -> Stage:
        """The stage as it is known in a slot. It has the pieces of any stint from `held_since`."""
        spec, slots = self.spec, self.slots_around(slot)
        sensing, timeline = spec.sensing, spec.timeline.part(slots)
        begin, end, hours = -FOREVER, FOREVER, None
        if spec.plans_by_day:
            wait = max(sensing.max_gap, spec.sensors.upload_within) + timeline.length
            begin = min(timeline.start + sensing.offsets[0] - sensing.offsets[1] - wait, held_since)
            end, hours = timeline.end + sensing.offsets[1], self.hours_around(slot)
        is_known = spec.announced <= max(slot, 0)
        key = slots, begin, hours, int(is_known.sum())
        if self._latest is None or self._latest[0] != key:
            self._latest = None  # The old stage is freed before the new is made.
            order = np.argsort(spec.arrival, kind="stable")
            training = hours and self.training_for(hours)
            shown = spec.with_unfolded(
                spec.tasks.unfold(begin, end, order[is_known[order]]),
                self._ranges_of(is_known),
                timeline=timeline,
                training=training or spec.training,
                trained_for=hours if training else spec.timeline,
            )
            self._latest = key, Stage(shown, slots, is_known)
        return self._latest[1]

    def problem(
        self,
        stage: Stage,
        slot: int,
        state: CampaignState,
        budget: Budget,
        ids: list[str],
        delay: int = 0,
        cancelled: Collection[int] = (),
    ) -> Problem:
        """The problem of a slot of `stage`, for the vehicles with these ids."""
        unit, first = self.spec.prices.unit, stage.slots.start
        spent = {each: round(amount * unit) for each, amount in state.spent_in.items()}
        spent_today = sum(amount for each, amount in spent.items() if each >= first)
        money, expects_more = budget.left(spent, slot) + spent_today, self.spec.expects_more(slot)
        if self.spec.plans_by_day:
            is_wanted = stage.is_known & ~np.isin(np.arange(len(stage.is_known)), list(cancelled))
            end = int(budget.starts[budget.period_of(slot) + 1])
            money = day_budget(
                self.spec, stage.spec, state, is_wanted, money, spent_today, end, expects_more
            )
        self._renew_memory(stage, state)
        problem = stage.spec.problem(0, ids, delay)
        arrival = self.spec.arrival[stage.spec.pieces.task].clip(first, slot) - first
        if self.spec.plans_by_day:  # A repeat is planned for, and says nothing about new tasks.
            repeats = self.spec.tasks.schedule.periods[stage.spec.pieces.task] > 1
            arrival[repeats & (arrival == 0)] = -1
        return replace(
            problem,
            budget=max(0, money - spent_today) // unit + spent_today // unit,
            spent_before=state.spent - spent_today // unit,
            first_slot=first,
            seed=(*problem.seed, first) if first else problem.seed,
            announced=arrival,
            expects_more=expects_more,
        )

    def _ranges_of(self, is_known: Bools) -> Ranges:
        """The ranges, cut by the known tasks alone, so that they don't show where others are."""
        spec, count = self.spec, int(is_known.sum())
        if count == len(is_known):
            return spec.ranges
        if count not in self._ranges:
            if self._is_live:
                self._ranges.clear()
            known = np.flatnonzero(is_known[spec.pieces.task])
            ranges = task_ranges(spec.pieces.take(known), spec.training)
            rows = ranges.serves.data, known[ranges.serves.indices], ranges.serves.indptr
            serves = sparse.csr_array(rows, shape=(len(ranges.cell), len(spec.pieces)))
            self._ranges[count] = replace(ranges, serves=serves)
        return self._ranges[count]

    def _renew_memory(self, stage: Stage, state: CampaignState) -> None:
        """Clear a built-in policy's memory if it was written in another stage."""
        first = stage.slots.start if self.spec.plans_by_day else None
        if is_built_in(self.spec.policy.policy) and state.memory.get("stage") != first:
            state.memory.clear()
            state.memory.update({} if first is None else {"stage": first})
