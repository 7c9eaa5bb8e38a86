"""How fast synthetic streets and districts are cut into pieces, in seconds of one core.

The baseline is shapely used a piece at a time: a point along the line for each length of a street,
and an intersection for each cell of a district's bounds.
"""

import time

import numpy as np
import shapely

from benchmarks import common
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.tasks.task_list import Task, TaskList

RADIUS_M = 100
SIDE = 2 * RADIUS_M / METRES_PER_DEGREE  # The shapes lie on the equator, where degrees are square.


def one_at_a_time(texts: list[str]) -> int:
    """Cut the shapes in a plain loop, and count the pieces."""
    centres = []
    for shape in map(shapely.from_wkt, texts):
        if not shape.area:
            count = int(np.ceil(shape.length / SIDE))
            centres += [
                shape.interpolate((nth + 0.5) / count, normalized=True) for nth in range(count)
            ]
            continue
        west, south, east, north = shape.bounds
        for x in np.arange(west, east, SIDE):
            cells = (shapely.box(x, y, x + SIDE, y + SIDE) for y in np.arange(south, north, SIDE))
            centres += [part.centroid for cell in cells if (part := shape & cell)]
    return len(centres)


def main() -> None:
    common.make_parser(__doc__).parse_args()
    rng = np.random.default_rng(0)
    starts = rng.random((50_000, 1, 2)) * 0.2
    cases = {
        "50,000 streets": shapely.linestrings(starts + rng.random((50_000, 6, 2)).cumsum(1) / 1000),
        "100 districts": shapely.buffer(shapely.points(starts[:100, 0]), 0.025, quad_segs=100),
    }
    common.header("tasks", "pieces", "ours, s", "a piece at a time, s", "ratio")
    for name, shapes in cases.items():
        texts = shapely.to_wkt(shapes).tolist()
        tasks = [Task(str(n), 0, 0, RADIUS_M, 0, 1, 1, text) for n, text in enumerate(texts)]
        began = time.process_time()
        pieces = len(TaskList(tasks).pieces)
        ours = time.process_time() - began
        assert abs(one_at_a_time(texts) / pieces - 1) < 0.05
        theirs = time.process_time() - began - ours
        common.row(name, f"{pieces:,}", f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.0f}x")


if __name__ == "__main__":
    main()
