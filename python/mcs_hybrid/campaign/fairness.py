"""--fair: the values that make a policy favour the least covered districts.

The objective is `sum_d value_d * sqrt(share_d)`, where `share_d` is the covered share of district
d's value. A pass in district d adds about its value times the slope of the square root at
`share_d`. A policy that is shown those products therefore follows the objective's gradient.
"""

from dataclasses import replace

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.model.tasks import SlotTasks

_SMOOTHING = 0.1
"""This fraction of the overall share is added to every share, since the slope at 0 is infinite."""


def with_fair_values(
    tasks: SlotTasks, district: Ints, expected: Floats, wanted: Floats
) -> SlotTasks:
    """The pieces, with each value multiplied by the slope at its district's expected share.

    The slopes are divided by the slope at the overall share. Values therefore keep their scale from
    step to step, which matters to a policy that compares them with earlier ones.

    Args:
        tasks: The pieces with their plain values.
        district: Each piece's district, from 0.
        expected: Each piece's passes so far, plus those expected from the stints under way.
        wanted: The passes that each piece wants beyond `expected`. A cancelled piece wants none.
    """
    covered = np.bincount(district, tasks.value * expected)
    total = covered + np.bincount(district, tasks.value * wanted)
    if not covered.any():
        return tasks
    share = np.divide(covered, total, out=np.ones(len(total)), where=total > 0)
    relative_share = share / (covered.sum() / total.sum())
    slope = np.sqrt((1 + _SMOOTHING) / (relative_share + _SMOOTHING))
    return replace(tasks, value=tasks.value * slope[district])
