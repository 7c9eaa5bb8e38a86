"""Historical stints that are computed for some slots are the same as those computed for all."""

import numpy as np
import pytest

from mcs_hybrid import synthetic_city
from mcs_hybrid.campaign.make_spec import make_spec
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.model.stints.stint_model import StintModel
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.times import SECOND, to_datetime

HOUR = 3600 * SECOND


@pytest.fixture(scope="module", params=[{"recorded": True}, {"notice": "30s"}])
def spec(request):
    """Six hours on a synthetic city, with five tasks in each of the first five hours."""
    traces = synthetic_city(vehicles=10, days=2)
    start = int(traces.fixes["time"].to_physical().max()) // (24 * HOUR) * 24 * HOUR + 8 * HOUR
    places = traces.fixes.sample(25, seed=0).select("lat", "lon").rows()
    opens = [start + n % 5 * HOUR for n in range(25)]
    rows = enumerate(zip(places, opens, strict=True))
    tasks = [Task(str(n), *place, 500, at, at + HOUR // 2, 1.0) for n, (place, at) in rows]
    times = {"start": to_datetime(start, "UTC"), "end": to_datetime(start + 6 * HOUR, "UTC")}
    options = CampaignOptions(stint="5m", **times, **request.param)
    return make_spec(traces, TaskList(tasks), {}, options)


def model_of(spec):
    history = spec.training.paths
    return StintModel(spec.sensing.stint, spec.pieces, spec.timeline, history, lambda path: path)


def entries(stints, steps, pieces):
    """The (piece, step, chance, first, last) of every entry for these steps and pieces."""
    found = stints.chances
    columns = found.span, found.chance, found.first, found.last
    return [
        (piece, *(column[row] for column in columns))
        for piece in np.flatnonzero(pieces)
        for row in np.flatnonzero((found.circle == stints.piece_place[piece]) & steps[found.span])
    ]


@pytest.mark.parametrize("every_piece", [False, True])
def test_each_step_gets_the_chances_that_a_full_computation_gives(spec, every_piece):
    whole = model_of(spec).historical_stints(spec.timeline.times, every_piece=True)
    model, computed, compared = model_of(spec), set(), 0
    for slot in range(0, spec.timeline.period - 8, 3):
        times = spec.timeline.times[slot : slot + 8]
        stints = model.historical_stints(times, every_piece=every_piece)
        begin, end = times[[0, -1]] + model.stint.offsets
        needed = (
            model.sampled_steps.is_around(times),
            spec.pieces.overlaps(begin, end) | every_piece,
        )
        assert entries(stints, *needed) == entries(whole, *needed)
        assert len(stints.chances.chance) < len(whole.chances.chance) / 2
        computed.add(stints)
        compared += len(entries(stints, *needed))
    assert compared > 1000
    assert len(computed) <= 12  # Each result serves two of the 22 calls.


def test_slots_with_no_due_piece_have_no_chances(spec):
    stints = model_of(spec).historical_stints(spec.timeline.times[-3:])
    assert not stints.has_piece.any()
    assert len(stints.chances.chance) == 0
