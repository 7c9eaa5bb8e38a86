"""The Rust core of `equip`, checked against reference implementations in Python."""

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
    return _core.DayVisits(starts, units, ints(range(len(rows))), len(rows))


def traced(fixes, edges, corner=None, origin=(0, 0)):
    """The (column, row, part) that one path enters. A fix is (micros, x, y), in cells."""
    at, x, y = zip(*fixes, strict=True)
    lon = (np.array(x) * SIZE + origin[0] + 180) % 360 - 180 if origin[0] else np.array(x) * SIZE
    paths = _core.Paths(ints([0, len(at)]), ints(at), np.array(y) * SIZE, lon, GAP)
    cells = _core.CellGrid(origin, (SIZE, SIZE), corner and tuple(each * SIZE for each in corner))
    day = cells.trace(paths, ints(edges), ints([0]), 1, 10_000)
    places, parts = cells.cells().reshape(-1, 2).tolist(), len(edges) - 1
    days = _core.Visits([day], np.ones(len(places) * parts), 1).days_covered([0])
    return {(*places[unit // parts], unit % parts) for unit in np.flatnonzero(days).tolist()}


def reference_traced(fixes, edges, corner):
    """The reference: tests every cell and part of the day against every segment of the path."""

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
    assert traced(fixes, edges, corner) == reference_traced(fixes, edges, corner)


def test_a_jump_covers_nothing_between_its_ends():
    assert traced([(0, 0.5, 0.5), (10**6, 9.5, 0.5)], [0, GAP]) == {(0, 0, 0), (9, 0, 0)}


def test_a_fix_at_an_edge_is_in_the_later_part_and_outside_the_far_side():
    assert traced([(10, 0.5, 0.5)], [0, 10, 20]) == {(0, 0, 1)}
    assert traced([(5, 2, 0.5)], [0, 10], corner=(2, 2)) == set()
    assert traced([(5, 0, 0)], [0, 10], corner=(2, 2)) == {(0, 0, 0)}


def test_cells_continue_across_longitude_180():
    fixes = [(0, 51.5, 0.5), (GAP, 53.5, 0.5)]
    assert traced(fixes, [0, 2 * GAP], origin=(179.9, 0)) == {(x, 0, 0) for x in (51, 52, 53)}


class CoverageCase:
    """A random small coverage problem, with integer values so that ties are exact."""

    def __init__(self, seed):
        draw = random.Random(seed)
        self.count, units, days = draw.randint(1, 6), draw.randint(1, 8), draw.randint(1, 4)
        self.days = [
            [draw.sample(range(units), draw.randint(0, min(units, 4))) for _ in range(self.count)]
            for _ in range(days)
        ]
        self.unit_values, self.days_needed = (
            [draw.randint(0, 4) for _ in range(units)],
            draw.randint(1, 5),
        )
        self.costs = [draw.choice([1, 1, 2, 4]) for _ in range(self.count)]
        order = draw.sample(range(self.count), self.count)
        self.fixed, self.pool = order[: (kept := draw.randint(0, 1))], order[kept:]
        self.money = draw.randint(0, 6)
        self.problem = self.fixed, self.pool, self.costs, self.money
        self.span = _core.Visits(
            list(map(day_of, self.days)), np.array(self.unit_values, float), self.days_needed
        )

    def days_covered(self, chosen):
        return [
            sum(any(unit in day[each] for each in chosen) for day in self.days)
            for unit in range(len(self.unit_values))
        ]

    def value(self, chosen):
        days = self.days_covered([*self.fixed, *chosen])
        return sum(
            unit_values * min(n, self.days_needed)
            for unit_values, n in zip(self.unit_values, days, strict=True)
        )

    def money_left(self, chosen):
        return self.money - sum(self.costs[each] for each in chosen)

    def relaxation(self):
        """Variables: each candidate, each (day, unit), and each unit's visits that count."""
        units, pairs = len(self.unit_values), len(self.days) * len(self.unit_values)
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
        bounds += [(0, 1)] * pairs + [(0, self.days_needed)] * units
        gains = [0] * (self.count + pairs) + [-unit_values for unit_values in self.unit_values]
        return -linprog(gains, rows, [0] * (pairs + units) + [self.money], bounds=bounds).fun


@given(seeds.map(CoverageCase))
def test_gains_add_up_to_the_definition(case):
    totals = np.cumsum(case.span.gains([case.fixed + case.pool])[0])[len(case.fixed) :]
    assert totals.tolist() == [case.value(case.pool[: n + 1]) for n in range(len(case.pool))]
    assert case.span.days_covered(case.pool).tolist() == case.days_covered(case.pool)


@given(seeds.map(CoverageCase))
def test_lazy_greedy_is_plain_greedy(case):
    chosen = []
    while free := [
        e for e in sorted(case.pool) if e not in chosen and case.money_left([*chosen, e]) >= 0
    ]:
        before = case.value(chosen)
        chosen.append(max(free, key=lambda e: (case.value([*chosen, e]) - before) / case.costs[e]))
    assert case.span.rank(case.problem, 99) == chosen


@given(seeds.map(CoverageCase))
def test_the_bound_holds_and_is_near_the_linear_relaxation(case):
    sets = (s for size in range(len(case.pool) + 1) for s in combinations(case.pool, size))
    best = max(case.value(each) for each in sets if case.money_left(each) >= 0)
    assert best - 1e-9 <= case.span.upper_bound(case.problem) <= 1.05 * case.relaxation() + 0.2


@given(seeds.map(CoverageCase))
def test_the_sums_for_the_estimate_match_a_dense_table(case):
    units = len(case.unit_values)
    table = np.array([[[u in row for u in range(units)] for row in day] for day in case.days])
    scales, kinds = np.arange(1.0, 1 + table[:, :, 0].size), np.arange(units) % 2
    scaled = table * scales.reshape(len(case.days), -1, 1)
    tally = (table * case.unit_values) @ np.eye(2)[kinds]
    assert (
        case.span.sum_by_kind(np.array(case.unit_values, float), kinds, 2).tolist()
        == tally.ravel().tolist()
    )
    assert case.span.sum_by_unit(scales).tolist() == scaled.sum(axis=(0, 1)).tolist()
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
    unit_values, (rows, columns) = rng.integers(0, 4, units).astype(float), own.nonzero()
    sparse = rows.searchsorted(np.arange(count + 1)), columns.copy(), own[rows, columns]
    chances = _core.VisitChances(unit_values, pattern, [0, cut, int(units)], scale.ravel(), sparse)
    return chances, scale[:, 1 * (np.arange(units) >= cut)] * pattern + own, unit_values


@settings(max_examples=300)
@given(seeds, st.booleans(), st.integers(0, 1), st.integers(0, 9))
def test_the_choice_matches_the_reference_gas(seed, is_priced, kept, money):
    chances, table, unit_values = chances_of(seed)
    assert chances.table().tolist() == table.ravel().tolist()
    costs = [random.Random(seed + each).randint(1, 1 + 4 * is_priced) for each in range(len(table))]
    pool = list(range(kept, len(table)))
    values = (unit_values * (1 - table[:kept]).prod(axis=0)).tolist()
    candidates = [reference.Candidate(table[each].tolist(), costs[each]) for each in pool]
    expected = [pool[each] for each in reference.gas(candidates, values, money)]
    assert chances.select((list(range(kept)), pool[::-1], costs, money)) == expected


def test_the_random_cases_include_swaps():
    def differs(seed):
        chances, table, _ = chances_of(seed)
        problem = [], list(range(len(table))), [1] * len(table), 3
        return not set(chances.select(problem)) <= set(chances.rank(problem, 3))

    assert sum(map(differs, range(200))) >= 10


@given(seeds)
def test_ranking_takes_the_largest_expected_gain_each_time(seed):
    chances, table, unit_values = chances_of(seed)
    order = chances.rank(([], list(range(len(table))), [1] * len(table), 99), 99)
    for place, gain in enumerate(chances.gains(order)):
        gains = table[order[place:]] @ (unit_values * (1 - table[order[:place]]).prod(axis=0))
        assert math.isclose(gain, gains[0]) and math.isclose(gain, gains.max())


def test_invalid_arrays_are_refused():
    span, one = _core.Visits([day_of([[0], [1]])], np.ones(2), 1), np.ones(1)
    for call in (
        lambda: _core.Visits([day_of([[2]])], np.ones(2), 1),
        lambda: span.gains([[2]]),
        lambda: span.upper_bound(([0], [0], [1, 1], 1)),
        lambda: span.rank(([], [0], [0, 1], 1), 1),
        lambda: span.sum_by_kind(np.ones(2), ints([0, 1]), 1),
        lambda: _core.VisitChances(one, one / 2, [0, 1], one, (ints([0, 1]), ints([0]), one / 2)),
        lambda: _core.CellGrid((0, 0), (0, 1), None),
    ):
        with pytest.raises(InputError):
            call()
