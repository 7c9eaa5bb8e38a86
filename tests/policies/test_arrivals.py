"""The model of the tasks that are yet to come, and the lookahead's use of it."""

import numpy as np
import pytest
from scipy import sparse

from mcs_hybrid import _core, run_experiment, synthetic_city
from mcs_hybrid.campaign.simulator import simulate
from mcs_hybrid.geo import Box
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.moved_ranges import with_moved_copies
from mcs_hybrid.model.ranges import Ranges, cell_ranges
from mcs_hybrid.policies.arrivals import ArrivalModel
from tests.policies.test_stint_planning import decide
from tests.row_campaign import RowCampaign


def model_at(slot, batches, lead=0, period=100, budget=50):
    """The model in a slot, where `batches[s]` tasks of three slots open in slot `s`."""
    first = np.repeat(np.arange(len(batches)), batches).tolist()
    tasks = [(n % 5, 0, at, at + 2) for n, at in enumerate(first)]
    announced = [max(at - lead, 0) for at in first]
    case = RowCampaign(tasks, [[0] * period], budget, announced=announced, expects_more=True)
    seen = []

    class Keeps:
        def recruit(self, now):
            seen.append(now)
            return []

    simulate(Keeps(), *case.build(), slots=slot + 1)
    return seen[-1], ArrivalModel(seen[-1])


@pytest.mark.parametrize("lead", [0, 6])
@pytest.mark.parametrize("slot", [0, 1, 30])
def test_samples_continue_a_steady_flow_with_its_lead_and_windows(slot, lead):
    now, model = model_at(slot, [4] * 90, lead)  # The prior's rate is 4 too.
    new = model.sample(20, 5)
    assert np.diff(new.starts).tolist() == [80] * 5
    assert np.bincount(new.announced).tolist() == [0] * (slot + 1) + [20] * 20
    assert np.array_equal(now.tasks.first_slot[new.source] + new.shift, new.announced + lead)
    first_sample = new.source[: min(80, len(now.tasks))]
    assert len(set(first_sample)) == len(first_sample)


def test_the_prior_counts_less_as_batches_are_seen_and_one_burst_is_weak_evidence():
    early, late = (model_at(slot, [1] * 90)[1].rate for slot in (1, 80))
    assert 1 < late < 1.1 < 2 < early < 4
    assert model_at(9, [20] * 10)[1].rate > 1.5 * model_at(9, [0] * 9 + [200])[1].rate
    assert model_at(1, [1] * 90, budget=10**12)[1].rate <= 8


def test_a_backlog_at_the_start_stops_counting_once_tasks_have_arrived():
    assert model_at(1, [300] + [4] * 9)[1].rate > 8
    assert model_at(3, [300] + [4] * 9)[1].rate == 4


@pytest.mark.parametrize("batches", [[1] * 10, [30, 0, 0, 50, 0, 0, 0, 0, 0, 40]])
def test_the_expected_passes_equal_the_mean_of_the_samples(batches):
    now, model = model_at(9, batches)
    inside, beyond = (each.sum() for each in model.expected_passes(horizon=8))
    new = model.sample(7, 4000)
    slots_inside = (now.slot + 8 - new.announced).clip(max=3)
    assert inside == pytest.approx(slots_inside.sum() / 3 / (len(new.starts) - 1), rel=0.06)
    assert inside + beyond == pytest.approx(90 * model.rate)


def test_the_lookahead_keeps_money_only_if_more_tasks_are_expected():
    # A lone task comes first, with a pair that no vehicle is at yet. Later ones are alike.
    tasks = [(0, 0, 0, 0)] + [(4, 0, slot, slot) for slot in range(6) for _ in range(2)]
    announced = [task[2] for task in tasks]
    case = RowCampaign(tasks, [[0] + [4] * 5], 1, history=[[0, 4, 4, 4]], announced=announced)
    assert case.run("lookahead").value == 1
    assert case.replace(expects_more=True).run("lookahead").value == 2


def test_the_first_hours_of_a_long_campaign_get_a_small_share_of_the_money():
    tasks = [(cell, 0, slot, slot + 1) for slot in range(36) for cell in range(5)]
    tracks = [[cell] * 1000 for cell in range(5)]
    values = np.random.default_rng(0).exponential(size=len(tasks)).tolist()
    case = RowCampaign(tasks, tracks, 100, values=values, announced=[task[2] for task in tasks])
    assert case.run("lookahead", effort=0.1).spent >= 90
    assert 1 <= case.replace(expects_more=True).run("lookahead", effort=0.1).spent <= 15


def test_with_no_lead_the_lookahead_and_paced_are_near_the_optimum_and_ahead_of_adapt():
    small = {"users": 30, "tasks": 120, "budget": 12, "period": 20, "repeats": 4, "history": 2}
    policies = "optimum,lookahead,paced,adapt-t,gas"
    city = synthetic_city(vehicles=50, days=4)
    summary = run_experiment(city, lead=0, policies=policies, effort=0.25, **small).summary()
    _, lookahead, paced, adapt, gas = summary["percent_of_optimum"]
    assert min(lookahead, paced) > max(88, adapt, gas)


def one_new_task(source=3, value=3.0, announced=1, window=(0, 100)):
    numbers = {"source": source, "passes": 1, "announced": announced}
    numbers |= {"start": window[0], "end": window[1]}
    arrays = {name: np.array([number]) for name, number in numbers.items()}
    return _core.Arrivals(starts=np.array([0, 1]), value=np.array([value]), **arrays)


@pytest.mark.parametrize(
    ("changes", "waits"),
    [
        ({}, True),
        ({"value": 0.5}, False),
        ({"source": 2}, False),
        ({"announced": 2}, False),
        ({"window": (5, 9)}, False),
    ],
)
def test_a_stint_waits_for_a_better_new_task_that_a_later_stint_can_serve(changes, waits):
    # The later stint, at time 1, passes the place of a piece that is already done.
    later = {"needed": (1, 0, 0, 0), "later": [[0, 0, 0, 1]], "arrivals": one_new_task(**changes)}
    assert decide([[1, 0, 0, 0]], 1, **later) == ([] if waits else [0])


@pytest.mark.parametrize("changes", [{"source": 4}, {"source": -1}, {"value": np.nan}])
def test_the_core_refuses_a_bad_new_task(changes):
    with pytest.raises(ValueError, match=r"source|values"):
        decide([[1, 0, 0, 0]], 1, arrivals=one_new_task(**changes))


GRID = Grid(Box(0, 0, 1, 1), 40, 40)


def test_moved_ranges_keep_their_shape_and_move_about_as_far_as_their_nearest_neighbour():
    row, col = np.array([10, 10, 30, 30]), np.array([10, 10, 20, 22])
    ranges = cell_ranges(GRID, row, col, np.ones(4))
    moved = with_moved_copies(ranges, GRID, np.arange(4), 200, np.random.default_rng(0))
    chance = moved.chance.toarray().T.reshape(201, 4, -1)
    assert np.array_equal(chance[0], ranges.chance.toarray().T)
    assert np.all(chance.sum(axis=2) == 5)
    rows = chance @ (np.arange(GRID.places) // GRID.cols) / 5
    assert rows.mean(axis=0) == pytest.approx(row, abs=0.4)
    assert rows.std(axis=0) == pytest.approx([0, 0, 2, 2], abs=0.3)


def test_moved_parts_of_cells_keep_their_share_on_average():
    serves = sparse.csr_array(np.eye(2, dtype=np.bool_))
    ranges = Ranges(GRID.places, np.array([820, 821]), np.array([0.3, 0.05]), serves)
    moved = with_moved_copies(ranges, GRID, np.arange(2), 2000, np.random.default_rng(0))
    shares = moved.chance.sum(axis=0).reshape(-1, 2)
    assert shares[0] == pytest.approx([0.3, 0.05])
    assert shares.mean(axis=0) == pytest.approx([0.3, 0.05], rel=0.15)
    assert np.bincount(moved.cell, moved.share).max() == pytest.approx(1)
