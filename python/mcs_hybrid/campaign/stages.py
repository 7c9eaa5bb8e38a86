"""Which part of a campaign a policy is shown in a slot, and how much money it may plan with.

A short campaign is one *stage*. A long one has a stage for each local day, and a policy sees each
stage as a campaign of its own: with that day's slots, pieces and share of the money. So no step
costs more as the campaign goes on. In any stage, a policy sees only the announced tasks.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from mcs_hybrid.arrays import Bools
from mcs_hybrid.campaign.budget import Budget
from mcs_hybrid.campaign.spec import CampaignSpec, task_ranges
from mcs_hybrid.campaign.state import CampaignState, Problem
from mcs_hybrid.campaign.training import refit
from mcs_hybrid.campaign.training.data import TrainingData
from mcs_hybrid.model.timeline import MAX_SLOTS, Timeline
from mcs_hybrid.policies import POLICIES
from mcs_hybrid.traces.paths import FOREVER

_MAX_STINTS_PER_PASS = 3
"""For each pass of a later day, money is kept for at most this many recruitments."""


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

    `training_for` is `Refitter.training_for` with the campaign's chunks of fixes.
    """

    def __init__(
        self, spec: CampaignSpec, training_for: Callable[[Timeline], TrainingData | None]
    ) -> None:
        self._spec, self._training_for = spec, training_for
        self._latest: tuple[object, Stage] | None = None

    def slots_around(self, slot: int) -> range:
        """The slots of the stage that holds a slot, or of the nearest stage."""
        timeline = self._spec.timeline
        if not self._spec.is_long:
            return range(timeline.period)
        slot = min(max(slot, 0), timeline.period - 1)
        day = timeline.same_hours(slot, self._spec.zone)
        return day[(slot - day.start) // MAX_SLOTS * MAX_SLOTS :][:MAX_SLOTS]

    def hours_around(self, slot: int) -> Timeline:
        """The slots that share a fit of the predictor with this one, in a long campaign."""
        timeline = self._spec.timeline
        slot = min(max(slot, 0), timeline.period - 1)
        return timeline.part(timeline.same_hours(slot, self._spec.zone, refit.REFIT_HOURS))

    def at(self, slot: int, held_since: int = FOREVER) -> Stage:
        """The stage as it is known in a slot. It has the pieces of any stint from `held_since`."""
        spec, slots = self._spec, self.slots_around(slot)
        sensing, timeline = spec.sensing, spec.timeline.part(slots)
        begin, end, hours = -FOREVER, FOREVER, None
        if spec.is_long:
            wait = max(sensing.max_gap, spec.sensors.upload_within) + timeline.length
            begin = min(timeline.start + sensing.offsets[0] - sensing.offsets[1] - wait, held_since)
            end, hours = timeline.end + sensing.offsets[1], self.hours_around(slot)
        is_known = spec.announced <= max(slot, 0)
        key = slots, begin, hours, int(is_known.sum())
        if self._latest is None or self._latest[0] != key:
            order = np.argsort(spec.arrival, kind="stable")
            training = hours and self._training_for(hours)
            shown = spec.with_unfolded(
                spec.tasks.unfold(begin, end, order[is_known[order]]),
                timeline=timeline,
                training=training or spec.training,
                trained_for=hours if training else spec.timeline,
            )
            if len(shown.pieces) and not is_known.all():
                # The campaign's spots are cut by all its tasks, and would show where the rest lie.
                shown = replace(shown, ranges=task_ranges(shown.tasks, spec.training))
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
        unit, first = self._spec.prices.unit, stage.slots.start
        spent = {each: round(amount * unit) for each, amount in state.spent_in.items()}
        spent_today = sum(amount for each, amount in spent.items() if each >= first)
        money = budget.left(spent, slot) + spent_today
        if self._spec.is_long:
            money = self._share_of(money, stage, slot, state, budget, cancelled)
        problem = stage.spec.problem(0, ids, delay)
        arrival = self._spec.arrival[stage.spec.pieces.task].clip(first, slot) - first
        return replace(
            problem,
            budget=max(0, money - spent_today) // unit + spent_today // unit,
            spent_before=state.spent - spent_today // unit,
            first_slot=first,
            seed=(*problem.seed, first) if first else problem.seed,
            announced=arrival,
            expects_more=self._spec.expects_more(slot),
        )

    def _share_of(
        self,
        money: int,
        stage: Stage,
        slot: int,
        state: CampaignState,
        budget: Budget,
        cancelled: Collection[int],
    ) -> int:
        """The stage's share of the money that must last until the end of the budget's period.

        It is in proportion to the value that is open in the stage and after it.
        """
        spec, today, pieces = self._spec, stage.spec.timeline, stage.spec.pieces
        last = int(budget.starts[budget.period_of(slot) + 1])
        if last <= stage.slots.stop:
            return money
        schedule, count = spec.tasks.schedule, len(spec.tasks)
        now = schedule.periods_in(today.start, today.end, today.start)
        later = schedule.periods_in(today.end, spec.timeline.start_of(last), today.start)
        is_wanted = stage.is_known.copy()
        is_wanted[list(cancelled)] = False
        value, is_single = spec.tasks.value * is_wanted, schedule.periods == 1
        # What is already done in a period that lasts for days needs no money on any of them.
        done = np.bincount(pieces.task, pieces.value * state.passes_done() / pieces.passes, count)
        done = np.minimum(done, value) * (now < 0.999)
        value_now = float((value - done) @ now)
        value_later = float(value @ later - done @ np.minimum(1 - now, later))
        days_later = (last - stage.slots.stop) / len(stage.slots)
        if expects_more := spec.expects_more(slot):
            # Each later day is taken to bring as many tasks that don't repeat as this one.
            value_later += max(0, (value * is_single) @ (now * days_later - later))
        total = value_now + value_later
        share = value_now / total if total else 1 / (1 + days_later)
        price = spec.prices.typical
        amount = money * share + price / 2
        if not expects_more:
            passes = np.bincount(spec.pieces.task, spec.pieces.passes, count) / schedule.periods
            kept = _MAX_STINTS_PER_PASS * price * float((passes * is_wanted) @ later)
            amount = max(amount, money - kept)
        return min(money, int(amount))


def begin_stage(spec: CampaignSpec, state: CampaignState) -> None:
    """Clear a built-in policy's memory, which is about the stage that has ended."""
    if spec.policy.policy in POLICIES:
        state.memory.clear()
