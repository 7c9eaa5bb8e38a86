"""Slow, plain Python versions of the Rust core's paths, chances and expected value.

A fix is (time, lat, lon), and a circle is (lat, lon, radius, start, end).
"""

import math
from itertools import pairwise, product

from mcs_hybrid.geo import METRES_PER_DEGREE


def metres(lat, lon, origin_lat, origin_lon):
    """The metres east and north of an origin, on the tangent plane there."""
    across = METRES_PER_DEGREE * math.cos(math.radians(origin_lat))
    return (lon - origin_lon) * across, (lat - origin_lat) * METRES_PER_DEGREE


def joined(a, b, max_gap):
    far = math.hypot(*metres(*b[1:], *a[1:]))
    return b[0] - a[0] <= max_gap and far <= 250 + 50 * (b[0] - a[0]) / 1e6


def legs(fixes, max_gap):
    return [(fix, fix) for fix in fixes] + [
        (a, b) for a, b in pairwise(fixes) if joined(a, b, max_gap)
    ]


def nearest(legs, circle, begin, end):
    """The least distance to the centre while both the span and the window last; inf if never."""
    lat, lon, _, opens, closes = circle
    least = math.inf
    for a, b in legs:
        first, last = max(a[0], begin, opens), min(b[0], end, closes)
        if first <= last:
            (x, y), (far_x, far_y) = (metres(*fix[1:], lat, lon) for fix in (a, b))
            vx, vy = (far_x - x) / (b[0] - a[0] or 1), (far_y - y) / (b[0] - a[0] or 1)
            closest = -(x * vx + y * vy) / (vx * vx + vy * vy or 1)
            elapsed = min(max(closest, first - a[0]), last - a[0])
            least = min(least, math.hypot(x + vx * elapsed, y + vy * elapsed))
    return least


def passes(fixes, circles, begin, end, max_gap):
    """The nearest approach to each circle that the path was inside."""
    found = {n: nearest(legs(fixes, max_gap), c, begin, end) for n, c in enumerate(circles)}
    return {n: near for n, near in found.items() if near <= circles[n][2]}


def is_known(fixes, begin, end, max_gap):
    reached = None
    for a, b in sorted(legs(fixes, max_gap)):
        if a[0] <= (begin if reached is None else reached) <= b[0]:
            reached = b[0]
    return reached is not None and reached >= end


def chances(own, samples, circles, begin, end, max_gap, fade):
    """The chance of each circle. A sample is (a track's fixes, a fix's index, weight, cut time)."""
    total, sums = 0, [0] * len(circles)
    for fixes, index, weight, cut in samples:
        origin = fixes[index]
        delay = own[0] - origin[0]

        def moved(fix, origin=origin, delay=delay):
            east, north = metres(own[1] + fix[1] - origin[1], fix[2], own[1], origin[2])
            left = fade / (fade + math.hypot(east, north))
            return fix[0] + delay, *(fix[k] + left * (own[k] - origin[k]) for k in (1, 2))

        if end - delay <= cut:
            total += weight
            path = [(moved(a), moved(b)) for a, b in legs(fixes[index:], max_gap)]
            for n, circle in enumerate(circles):
                sums[n] += weight * (nearest(path, circle, begin, end) <= circle[2])
    return [each / total if total else 0 for each in sums]


def street_passes(points, streets, piece, begin, end):
    """Whether a matched path drives over a piece, which is a circle followed by its street.

    `streets` has the street of the leg that leaves each point, or a negative number.
    """
    lat, lon, _, opens, closes, street = piece
    return any(
        on == street >= 0
        and (a[1:] != b[1:])
        and nearest([(a, b)], (lat, lon, 0, opens, closes), begin, end) <= 1.5
        for (a, b), on in zip(pairwise(points), streets, strict=False)
    )


def street_chances(own, samples, pieces, begin, end, fade):
    """The chance of each piece. A sample is (points, streets, a point's index, weight, cut time).

    A sample is moved in time but not in place, and counts for less if it starts far away.
    """
    total, sums = 0, [0] * len(pieces)
    for points, streets, index, weight, cut in samples:
        delay = own[0] - points[index][0]
        if end - delay <= cut:
            total += weight
            far = math.hypot(*metres(*points[index][1:], *own[1:]))
            moved = [(time + delay, lat, lon) for time, lat, lon in points[index:]]
            for n, piece in enumerate(pieces):
                if street_passes(moved, streets[index:], piece, begin, end):
                    sums[n] += weight / (1 + (far / fade) ** 2)
    return [each / total if total else 0 for each in sums]


def expected_value(rows, values, needed):
    """The expected value, by enumerating which of the rows pass each piece."""
    total = 0
    for piece, (value, wanted) in enumerate(zip(values, needed, strict=True)):
        for passed in product((0, 1), repeat=len(rows)):
            factors = (
                row[piece] if hit else 1 - row[piece] for row, hit in zip(rows, passed, strict=True)
            )
            total += math.prod(factors) * value * min(wanted, sum(passed))
    return total
