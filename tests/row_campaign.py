"""Experiments on one row of cells, small enough to check by hand or by exhaustive search."""

from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st

from mcs_hybrid.campaign.hindsight.optimum import optimum
from mcs_hybrid.campaign.simulator import simulate
from mcs_hybrid.campaign.state import Problem
from mcs_hybrid.experiment.grid_trial import GridEnvironment
from mcs_hybrid.geo import Box
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History
from mcs_hybrid.model.ranges import cell_ranges
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.policies import make_policy
from tests import reference

CELLS = 5
OUTSIDE = CELLS
ROW_GRID = Grid(Box(0, 0, CELLS, 1), 1, CELLS)


@dataclass(frozen=True)
class RowCampaign:
    """A campaign on one row of five cells.

    `tasks` holds (cell, radius, first slot, last slot); `tracks` and `history` hold each vehicle's
    cells. Without a history, every vehicle is predicted to stay where it is.
    """

    tasks: list
    tracks: list
    budget: int
    history: list = ((OUTSIDE, OUTSIDE),)
    values: list = None
    costs: list = None
    cap: int = None
    seed: int = 0
    announced: list = None
    expects_more: bool = False

    def build(self):
        cell, radius, first, last = np.array(self.tasks, np.int64).T.copy()
        ranges = cell_ranges(ROW_GRID, np.zeros_like(cell), cell, radius.astype(float))
        tasks = SlotTasks(first, last, np.array(self.task_values, float), ranges)
        history = History(ROW_GRID, np.array(self.history), np.arange(len(self.history)))
        tracks = np.array(self.tracks)
        problem = Problem(
            tasks,
            np.ones(len(tasks), np.int64),
            history,
            tracks.shape[1],
            self.budget,
            np.array(self.prices),
            (self.seed,),
            tuple(map(str, range(len(tracks)))),
            np.column_stack(ROW_GRID.point(np.full(len(cell), 0.5), cell + 0.5)),
            self.cap,
            announced=self.announced and np.array(self.announced),
            expects_more=self.expects_more,
        )
        return problem, GridEnvironment(problem, tracks, Timeline(0, 300_000_000, tracks.shape[1]))

    def run(self, policy, **options):
        return simulate(make_policy(policy, **options), *self.build())

    def optimum(self, **options):
        problem, environment = self.build()
        return optimum(problem, environment.candidates, **options)

    def recruits(self, policy, **options):
        return [(each.slot, each.vehicle) for each in self.run(policy, **options).recruitments]

    def replace(self, **changes):
        return replace(self, **changes)

    @property
    def task_values(self):
        return self.values or [1] * len(self.tasks)

    @property
    def prices(self):
        return self.costs or [1] * len(self.tracks)

    @property
    def asks(self):
        return None if self.cap is None else [self.cap] * len(self.tracks)

    def in_range(self, task, cell, slot):
        centre, radius, first, last = self.tasks[task]
        return cell != OUTSIDE and abs(cell - centre) <= radius and first <= slot <= last

    def served(self, slot, user):
        return {
            t for t in range(len(self.tasks)) if self.in_range(t, self.tracks[user][slot], slot)
        }

    def best_value(self):
        candidates = [
            reference.Candidate(
                [t in served for t in range(len(self.tasks))], self.prices[user], user
            )
            for user, track in enumerate(self.tracks)
            for slot in range(len(track))
            if (served := self.served(slot, user))
        ]
        return reference.exhaustive(candidates, self.task_values, self.budget, self.asks)


@st.composite
def row_campaigns(draw, users=3, slots=3, tasks=6, priced=True):
    users, slots = draw(st.integers(1, users)), draw(st.integers(1, slots))

    def lists(elements, count):
        return st.lists(elements, min_size=count, max_size=count)

    windows = lists(st.integers(0, slots - 1), 2).map(sorted)
    task = st.tuples(st.integers(0, CELLS - 1), st.integers(0, 1), windows)
    drawn = [(c, r, *window) for c, r, window in draw(st.lists(task, min_size=1, max_size=tasks))]
    place = st.integers(0, OUTSIDE)
    case = RowCampaign(
        tasks=drawn,
        tracks=draw(lists(lists(place, slots), users)),
        budget=draw(st.integers(0, 6)),
        history=draw(st.lists(lists(place, 4), min_size=1, max_size=5)),
        seed=draw(st.integers(0, 9)),
    )
    if not (priced and draw(st.booleans())):
        return case
    return case.replace(
        values=draw(lists(st.integers(1, 5), len(drawn))),
        costs=draw(lists(st.integers(1, 3), users)),
        cap=draw(st.sampled_from([None, 1, 2])),
    )
