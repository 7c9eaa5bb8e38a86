"""`ArrivalModel`: predicts the tasks yet to be announced, from those announced so far."""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints, enumerate_runs
from mcs_hybrid.policies.base import Situation

_PRIOR_TASKS = 8.0
"""The prior expects this many tasks for each recruitment that the budget can pay."""
_PRIOR_BATCHES = 4.0
"""The prior weighs as much as this many batches of equal size."""
_MAX_PRIOR_RATIO = 8.0
"""The prior's rate is at most this multiple of the rate seen, however large the budget is."""
_MIN_LATER_BATCHES = 3
"""After this many batches, the tasks of slot 0 count only if they are like the later ones."""
_BACKLOG_RATIO = 3
"""Slot 0 holds a backlog if its batch is this many times larger than any later one."""
_MAX_SAMPLED_TASKS = 200_000
"""About the most new tasks in all the samples together."""
_BURST_RATIO = 3
"""Tasks that only the prior expects come in batches this many times the largest one seen."""
_DISCOUNT = 0.88
"""The factor on a new task's value. A scenario is solved knowing its tasks, which is optimistic."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Samples of later tasks. Each task is a copy of a known one, with a later window.

    Attributes:
        starts: Sample `k` has the entries `starts[k]:starts[k + 1]` of the other arrays.
        source: The known task that is copied.
        announced: The slot in which the copy is announced.
        shift: How many slots later its window is than the source's.
    """

    starts: Ints
    source: Ints
    announced: Ints
    shift: Ints

    def compiled(
        self, now: Situation, place: Ints, windows: tuple[Ints, Ints], slot_zero: int, length: int
    ) -> _core.Arrivals:
        """The samples for the Rust core.

        Args:
            place: For each copy, the task whose range it has.
            windows: The start and the end of each known task.
            slot_zero: When slot 0 starts, in the windows' unit. `length` is a slot's length.
        """
        start, end = (each[self.source] + self.shift * length for each in windows)
        return _core.Arrivals(
            starts=self.starts,
            source=place,
            value=now.tasks.value[self.source] * _DISCOUNT,
            passes=now.passes[self.source],
            announced=slot_zero + self.announced * length,
            start=start,
            end=end,
        )


def expects_arrivals(now: Situation) -> bool:
    """Whether more tasks may come, and some known task shows what they may be like."""
    return now.expects_more and bool((now.announced >= 0).any())


class ArrivalModel:
    """Expects later slots to bring batches of tasks like those that the past slots brought.

    A batch is the tasks that were announced in one slot. It may be empty.

    Attributes:
        examples: The known tasks that later ones are copied from, in order of announcement.
        rate: The expected number of new tasks in a slot.
    """

    def __init__(self, now: Situation) -> None:
        self._now = now
        self.examples, self._slot, first = _examples(now)
        self._sizes = np.bincount(self._slot - first, minlength=now.slot + 1 - first)
        # One large batch says little about the rate, and many small ones say much.
        batches = len(self.examples) ** 2 / float(self._sizes @ self._sizes)
        seen = float(self._sizes.mean())
        prior = _PRIOR_TASKS * now.budget / float(np.median(now.costs)) / now.period
        weight = _PRIOR_BATCHES / (_PRIOR_BATCHES + batches)
        self.rate: float = seen * min(prior / seen, _MAX_PRIOR_RATIO) ** weight

    def expected_passes(self, horizon: int) -> tuple[Floats, Floats]:
        """For each example, its copies' passes in the next `horizon` slots, and after those.

        A pass is shared evenly among the slots of its window.
        """
        now, tasks = self._now, self._now.tasks
        first = np.maximum(tasks.first_slot[self.examples], self._slot)
        lead, length = first - self._slot, tasks.last_slot[self.examples] + 1 - first
        copies, opening = ((slots - 1 - lead).clip(0) for slots in (now.slots_left, horizon))
        passes = now.passes[self.examples] * (length > 0) * self.rate / len(self.examples)
        # The copies that open inside the horizon have 1, 2, ... `opening` slots there.
        length = np.minimum(length, copies).clip(1)
        partial = np.minimum(opening, length)
        inside = partial * (partial + 1) / (2 * length) + opening - partial
        return passes * inside, passes * (copies - inside)

    def sample(self, slots: int, max_samples: int) -> Arrivals:
        """Sample the tasks of the next `slots` slots, up to `max_samples` times."""
        affordable = _MAX_SAMPLED_TASKS / max(self.rate * slots, 1)
        samples, rng = int(np.clip(affordable, 1, max_samples)), self._now.rng
        counts = np.array([self._batch_sizes(slots, rng) for _ in range(samples)])
        totals = counts.sum(axis=1)
        # A sample copies the examples in turn, from a random one on. None is then repeated before
        # all are used, and the pieces of one street stay together.
        sample, position = enumerate_runs(totals)
        example = (rng.integers(len(self.examples), size=samples)[sample] + position) % len(
            self.examples
        )
        announced = (
            self._now.slot + 1 + np.repeat(np.tile(np.arange(slots), samples), counts.ravel())
        )
        shift = announced - self._slot[example]
        return Arrivals(np.append(0, totals.cumsum()), self.examples[example], announced, shift)

    def _batch_sizes(self, slots: int, rng: np.random.Generator) -> Ints:
        """Draw past batches' sizes by the Bayesian bootstrap, and adjust them to `rate`."""
        weights = rng.exponential(size=len(self._sizes)).cumsum()
        sizes = self._sizes[weights.searchsorted(rng.random(slots) * weights[-1])]
        seen, burst = self._sizes.mean(), _BURST_RATIO * self._sizes.max()
        if self.rate < seen:
            return np.where(rng.random(slots) < self.rate / seen, sizes, 0)
        return np.asarray(sizes + burst * rng.poisson((self.rate - seen) / burst, slots))


def _examples(now: Situation) -> tuple[Ints, Ints, int]:
    """The tasks to copy, the slot of each one's batch, and the first slot that has a batch.

    The tasks of slot 0 are treated as if they had arrived before the campaign, each the usual time
    ahead of its window. Their slots can therefore be negative.
    """
    lead, is_later = (now.tasks.first_slot - now.announced).clip(0), now.announced > 0
    later_sizes = np.unique(now.announced[is_later], return_counts=True)[1]
    has_evidence = len(later_sizes) >= _MIN_LATER_BATCHES
    usual_lead = int(
        np.median(lead[is_later]) if has_evidence else lead[now.announced == 0].max(initial=0)
    )
    slot, first = np.where(is_later, now.announced, lead - usual_lead), -usual_lead
    is_initial = (now.announced == 0) & (slot <= 0)
    largest = np.bincount(lead[is_initial]).max(initial=0)
    if has_evidence and largest > _BACKLOG_RATIO * later_sizes.max():
        is_initial[:], first = False, 1
    examples = np.flatnonzero(is_initial | is_later)
    examples = examples[np.argsort(slot[examples], kind="stable")]
    return examples, slot[examples], first
