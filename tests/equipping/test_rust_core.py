"""The Rust core of equipping, held to plain Python."""

import math
import random
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from mcs_hybrid import InputError, _core
from tests import reference

SIZE, GAP = 0.002, 60_000_000
seeds = st.integers(0, 2**32)


def ints(values):
    return np.array(list(values), np.int64)


def day_of(rows):
    starts = np.cumsum([0, *map(len, rows)])
    units = ints(unit for row in rows for unit in row)
    return _core.Day(starts, units, ints(range(len(rows))), len(rows))


def traced(fixes, edges, corner=None, origin=(0, 0)):
    """The (column, row, part) that one path enters. A fix is (micros, x, y), in cells."""
    at, x, y = zip(*fixes, strict=True)
    lon = (np.array(x) * SIZE + origin[0] + 180) % 360 - 180 if origin[0] else np.array(x) * SIZE
    paths = _core.Paths(ints([0, len(at)]), ints(at), np.array(y) * SIZE, lon, GAP)
    cells = _core.Cells(origin, (SIZE, SIZE), corner and tuple(each * SIZE for each in corner))
    day = cells.trace(paths, ints(edges), ints([0]), 1, 10_000)
    places, parts = cells.entered().reshape(-1, 2).tolist(), len(edges) - 1
    days = _core.Span([day], np.ones(len(places) * parts), 1).days_covered([0])
    return {(*places[unit // parts], unit % parts) for unit in np.flatnonzero(days).tolist()}


def plainly_traced(fixes, edges, corner):
    """Asks of every cell and part whether some leg is inside both at once."""

    def meets(start, end, ranges):
        low, high = 0, 1
        for here, there, (near, far) in zip(start, end, ranges, strict=True):
            if near >= far or (here == there and not near <= here < far):
                return False
            if here != there:
                first, last = sorted((edge - here) / (there - here) for edge in (near, far))
                low, high = max(low, first), min(high, last)
        return low < high

    legs = [(a, b) for a, b in pairwise(fixes) if b[0] - a[0] <= GAP] + [(a, a) for a in fixes]
    east, north = corner or (9, 9)
    return {
        (x, y, part)
        for x in range(0 if corner else -3, 6)
        for y in range(0 if corner else -3, 6)
        for part, times in enumerate(pairwise(edges))
        if any(meets(*leg, [times, (x, min(x + 1, east)), (y, min(y + 1, north))]) for leg in legs)
    }


@given(seeds, st.sampled_from([None, (3.5, 2.25)]))
def test_a_path_enters_the_cells_that_its_lines_meet(seed, corner):
    draw, fixes, at = random.Random(seed), [], 0
    for _ in range(draw.randint(1, 6)):
        at += draw.choice([draw.randint(GAP - 10**7, GAP), GAP, GAP + 1])
        fixes.append((at, draw.uniform(-2, 5), draw.uniform(-2, 5)))
    edges = sorted(draw.randint(0, at + GAP) for _ in range(draw.randint(2, 4)))
    assert traced(fixes, edges, corner) == plainly_traced(fixes, edges, corner)


def test_a_jump_covers_nothing_between_its_ends():
    assert traced([(0, 0.5, 0.5), (10**6, 9.5, 0.5)], [0, GAP]) == {(0, 0, 0), (9, 0, 0)}


def test_a_fix_at_an_edge_is_in_the_later_part_and_outside_the_far_side():
    assert traced([(10, 0.5, 0.5)], [0, 10, 20]) == {(0, 0, 1)}
    assert traced([(5, 2, 0.5)], [0, 10], corner=(2, 2)) == set()
    assert traced([(5, 0, 0)], [0, 10], corner=(2, 2)) == {(0, 0, 0)}


def test_cells_carry_on_over_longitude_180():
    fixes = [(0, 51.5, 0.5), (GAP, 53.5, 0.5)]
    assert traced(fixes, [0, 2 * GAP], origin=(179.9, 0)) == {(x, 0, 0) for x in (51, 52, 53)}


class Covering:
    """Some days of a few candidates, with whole worths so that ties are exact."""

    def __init__(self, seed):
        draw = random.Random(seed)
        self.count, units, days = draw.randint(1, 6), draw.randint(1, 8), draw.randint(1, 4)
        self.days = [
            [draw.sample(range(units), draw.randint(0, min(units, 4))) for _ in range(self.count)]
            for _ in range(days)
        ]
        self.worth, self.need = [draw.randint(0, 4) for _ in range(units)], draw.randint(1, 5)
        self.costs = [draw.choice([1, 1, 2, 4]) for _ in range(self.count)]
        order = draw.sample(range(self.count), self.count)
        self.given, self.pool = order[: (kept := draw.randint(0, 1))], order[kept:]
        self.money = draw.randint(0, 6)
        self.terms = self.given, self.pool, self.costs, self.money
        self.span = _core.Span(list(map(day_of, self.days)), np.array(self.worth, float), self.need)

    def days_covered(self, chosen):
        return [
            sum(any(unit in day[each] for each in chosen) for day in self.days)
            for unit in range(len(self.worth))
        ]

    def value(self, chosen):
        days = self.days_covered([*self.given, *chosen])
        return sum(worth * min(n, self.need) for worth, n in zip(self.worth, days, strict=True))

    def left(self, chosen):
        return self.money - sum(self.costs[each] for each in chosen)

    def relaxation(self):
        """Variables: each candidate, each (day, unit), and each unit's visits that count."""
        units, pairs = len(self.worth), len(self.days) * len(self.worth)
        entered = [[unit in row for row in day] for day in self.days for unit in range(units)]
        sums = np.tile(np.eye(units), len(self.days))
        prices = [cost * (each in self.pool) for each, cost in enumerate(self.costs)]
        rows = np.block(
            [
                [-np.array(entered, float), np.eye(pairs), np.zeros((pairs, units))],
                [np.zeros((units, self.count)), -sums, np.eye(units)],
                [np.array([prices]), np.zeros((1, pairs + units))],
            ]
        )
        bounds = [(0, int(price <= self.money)) for price in prices]
        bounds += [(0, 1)] * pairs + [(0, self.need)] * units
        gains = [0] * (self.count + pairs) + [-worth for worth in self.worth]
        return -linprog(gains, rows, [0] * (pairs + units) + [self.money], bounds=bounds).fun


@given(seeds.map(Covering))
def test_gains_add_up_to_the_definition(case):
    totals = np.cumsum(case.span.gains([case.given + case.pool])[0])[len(case.given) :]
    assert totals.tolist() == [case.value(case.pool[: n + 1]) for n in range(len(case.pool))]
    assert case.span.days_covered(case.pool).tolist() == case.days_covered(case.pool)


@given(seeds.map(Covering))
def test_lazy_greedy_is_plain_greedy(case):
    chosen = []
    while free := [
        e for e in sorted(case.pool) if e not in chosen and case.left([*chosen, e]) >= 0
    ]:
        before = case.value(chosen)
        chosen.append(max(free, key=lambda e: (case.value([*chosen, e]) - before) / case.costs[e]))
    assert case.span.rank(case.terms, 99) == chosen


@given(seeds.map(Covering))
def test_the_bound_holds_and_is_near_the_linear_relaxation(case):
    sets = (s for size in range(len(case.pool) + 1) for s in combinations(case.pool, size))
    best = max(case.value(each) for each in sets if case.left(each) >= 0)
    assert best - 1e-9 <= case.span.bound(case.terms) <= 1.05 * case.relaxation() + 0.2


@given(seeds.map(Covering))
def test_the_sums_for_the_estimate_are_those_of_the_table(case):
    units = len(case.worth)
    table = np.array([[[u in row for u in range(units)] for row in day] for day in case.days])
    scales, kinds = np.arange(1.0, 1 + table[:, :, 0].size), np.arange(units) % 2
    scaled = table * scales.reshape(len(case.days), -1, 1)
    tally = (table * case.worth) @ np.eye(2)[kinds]
    assert case.span.tally(np.array(case.worth, float), kinds, 2).tolist() == tally.ravel().tolist()
    assert case.span.visits(scales).tolist() == scaled.sum(axis=(0, 1)).tolist()
    starts, columns, sums = case.span.frequencies(scales)
    found = np.zeros((case.count, units))
    found[np.repeat(np.arange(case.count), np.diff(starts)), columns] = sums
    assert found.tolist() == scaled.sum(axis=0).tolist()


def chances_of(seed):
    """Chances in the core's two parts, and the same as a plain table."""
    rng = np.random.default_rng(seed)
    count, units = rng.integers(1, 11), rng.integers(2, 13)
    cut, pattern = int(rng.integers(units)), rng.random(units) * 0.1
    scale = rng.random((count, 2)) * rng.integers(2)
    own = (rng.random((count, units)) < 0.4) * rng.choice([0.3, 0.85, 0.89], (count, units))
    worth, (rows, columns) = rng.integers(0, 4, units).astype(float), own.nonzero()
    sparse = rows.searchsorted(np.arange(count + 1)), columns.copy(), own[rows, columns]
    chances = _core.Chances(worth, pattern, [0, cut, int(units)], scale.ravel(), sparse)
    return chances, scale[:, 1 * (np.arange(units) >= cut)] * pattern + own, worth


@settings(max_examples=300)
@given(seeds, st.booleans(), st.integers(0, 1), st.integers(0, 9))
def test_the_choice_is_the_literal_gas(seed, is_priced, kept, money):
    chances, table, worth = chances_of(seed)
    assert chances.dense().tolist() == table.ravel().tolist()
    costs = [random.Random(seed + each).randint(1, 1 + 4 * is_priced) for each in range(len(table))]
    pool = list(range(kept, len(table)))
    values = (worth * (1 - table[:kept]).prod(axis=0)).tolist()
    offered = [reference.Candidate(table[each].tolist(), costs[each]) for each in pool]
    expected = [pool[each] for each in reference.gas(offered, values, money)]
    assert chances.choose((list(range(kept)), pool[::-1], costs, money)) == expected


def test_those_cases_do_make_exchanges():
    def differs(seed):
        chances, table, _ = chances_of(seed)
        terms = [], list(range(len(table))), [1] * len(table), 3
        return not set(chances.choose(terms)) <= set(chances.rank(terms, 3))

    assert sum(map(differs, range(200))) >= 10


@given(seeds)
def test_ranking_takes_the_largest_expected_gain_each_time(seed):
    chances, table, worth = chances_of(seed)
    order = chances.rank(([], list(range(len(table))), [1] * len(table), 99), 99)
    for place, gain in enumerate(chances.gains(order)):
        gains = table[order[place:]] @ (worth * (1 - table[order[:place]]).prod(axis=0))
        assert math.isclose(gain, gains[0]) and math.isclose(gain, gains.max())


def test_unsound_arrays_are_refused():
    span, one = _core.Span([day_of([[0], [1]])], np.ones(2), 1), np.ones(1)
    for call in (
        lambda: _core.Span([day_of([[2]])], np.ones(2), 1),
        lambda: span.gains([[2]]),
        lambda: span.bound(([0], [0], [1, 1], 1)),
        lambda: span.rank(([], [0], [0, 1], 1), 1),
        lambda: span.tally(np.ones(2), ints([0, 1]), 1),
        lambda: _core.Chances(one, one / 2, [0, 1], one, (ints([0, 1]), ints([0]), one / 2)),
        lambda: _core.Cells((0, 0), (0, 1), None),
    ):
        with pytest.raises(InputError):
            call()
