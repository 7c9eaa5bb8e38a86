"""When each kind of vehicle in the synthetic town works, and where it goes."""

from typing import NamedTuple

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.streets.synthetic_town.driving import ROUTE_VARIANTS, SPEED_LIMITS, Router


class Habits(NamedTuple):
    """The habits that all vehicles of one kind share."""

    start_hours: tuple[float, ...]  # The vehicles of a kind take these starts of a shift in turn.
    shift_hours: float
    weekday_chance: float  # The probability of working on a weekday.
    weekend_chance: float
    wait_minutes: float  # The mean wait at a stop.


HABITS = {
    "bus": Habits((5.8, 14.2), 8.2, 1.0, 1.0, 2),
    "taxi": Habits((6.5, 15.5, 11), 6.5, 0.85, 0.8, 9),
    "van": Habits((7, 9, 13), 6, 0.95, 0.55, 7),
    "service": Habits((7, 12), 5, 0.9, 0.4, 18),
    "car": Habits((8, 17, 12), 0.7, 0.6, 0.5, 12),
}

# fmt: off
FLEET_PATTERN = ("bus", "van", "taxi", "bus", "car", "service", "van", "taxi", "bus", "car", "taxi")
"""The kinds of the first vehicles. Larger fleets repeat the pattern."""

_BUS_LINES = (  # The points that each line visits, in metres east and north of the centre.
    ((-2250, 350), (0, 0), (2300, 300)),
    ((-250, 1800), (0, 0), (50, -1800)),
    ((-1400, -1500), (-600, 200), (1100, 1500)),
    ((1600, -1300), (600, 100), (-1300, 800)),
    ((-2350, 400), (-250, 1800), (2350, 300)),
)
# fmt: on
_FIX_INTERVAL = 30  # Seconds.


def fix_seconds(rng: np.random.Generator, kind: str, number: int, days: int) -> Ints:
    """The times of one vehicle's fixes, in seconds from the start of the first day, a Monday."""
    habits = HABITS[kind]
    usual_start = habits.start_hours[number % len(habits.start_hours)] + rng.uniform(-0.3, 0.3)
    usual_length = habits.shift_hours * (1 if kind == "bus" else rng.uniform(0.6, 1.15))
    starts = (np.arange(days) * 24 + usual_start + rng.normal(0, 0.2, days)) * 3600
    ends = starts + usual_length * rng.uniform(0.92, 1.08, days) * 3600
    chances = np.where(np.arange(days) % 7 < 5, habits.weekday_chance, habits.weekend_chance)
    works = rng.random(days) < chances
    works[rng.integers(days)] = True
    shifts = zip(starts[works].astype(int), ends[works].astype(int), strict=True)
    seconds: Ints = np.concatenate([np.arange(start, end, _FIX_INTERVAL) for start, end in shifts])
    seconds += rng.integers(-2, 3, len(seconds))
    return seconds


def positions(
    rng: np.random.Generator, router: Router, kind: str, number: int, seconds: Ints
) -> Floats:
    """One vehicle's positions at `seconds`. Each shift begins where the one before ended."""
    gaps = np.diff(seconds, prepend=seconds[0])
    working_seconds = np.where(gaps > 2 * _FIX_INTERVAL, 0.0, gaps).cumsum()
    mean_wait = HABITS[kind].wait_minutes * 60
    count = int(2 * working_seconds[-1] / mean_wait) + 20  # More stops than there is time for.
    stops = _stops(rng, router, kind, number, count)
    stops = stops[np.diff(stops, prepend=-1) != 0]
    waits = mean_wait * rng.uniform(0.3, 1.7, len(stops))
    variants = rng.integers(1 if kind == "bus" else ROUTE_VARIANTS, size=len(stops))
    return router.drive(rng, stops, waits, variants, working_seconds)


def _stops(rng: np.random.Generator, router: Router, kind: str, number: int, count: int) -> Ints:
    """The first `count` junctions at which one vehicle stops."""
    if kind == "bus":
        # An early and a late bus are added to each line in turn.
        line = [router.nearest_junction(xy) for xy in _BUS_LINES[number // 2 % len(_BUS_LINES)]]
        return np.resize(np.roll(line + line[-2:0:-1], rng.integers(4)), count)
    is_address = router.speed_limits < SPEED_LIMITS["motorway"]
    from_centre = np.hypot(*router.junctions.T)
    if kind == "taxi":
        popularity = np.exp(-from_centre / 450) + 0.01
        return _draw(rng, is_address * router.speed_limits**3 * popularity, count)
    home = _draw(rng, is_address * np.exp(-from_centre / 1800), 1)
    from_home = np.hypot(*(router.junctions - router.junctions[home]).T)
    near_home = is_address * np.exp(-np.square(from_home / rng.uniform(400, 750)))
    customers = _draw(rng, near_home, {"van": 30, "service": 14, "car": 4}[kind])
    is_regular = rng.random(count) < 0.9
    return np.where(is_regular, rng.choice(customers, count), _draw(rng, near_home, count))


def _draw(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    """`count` random junctions, with probabilities in proportion to `weights`."""
    return rng.choice(len(weights), count, p=weights / weights.sum())
