"""Tests the paper's claims against a sweep's results."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mcs_hybrid.experiment.stats import Estimate, estimate, percent_of, subtract
from mcs_hybrid.report.parts.estimate_cells import direction, mean_cell
from mcs_hybrid.report.parts.figures import policy_styles

HELD, FAILED, UNCLEAR, UNTESTED = "held", "did not hold", "inconclusive", "not tested"
PAPER_ORDER = ("gas", "adapt-t", "adapt-s", "adapt-b", "random")
"""The paper's policies, from the best to the worst as it ranks them."""
LINEAR_R2 = 0.98
"""Growth counts as almost linear if a straight line fits with at least this R²."""

_NAMES = {policy: style.label for policy, style in policy_styles(PAPER_ORDER).items()}


@dataclass(frozen=True)
class Point:
    """One value of a sweep. `runs` has each policy's frame of day, repeat and value."""

    label: str
    x: float
    runs: dict[str, pl.DataFrame]

    def mean(self, policy: str) -> float:
        """The policy's mean."""
        return (estimate(self.runs[policy]) or (0.0, None))[0]


@dataclass(frozen=True)
class Finding:
    """A claim and its verdict. `evidence` has the verdict and the figures of each part."""

    claim: str
    verdict: str
    evidence: list[tuple[str, str]]


_Evidence = list[tuple[str, str]]


def judge(claim: str, x: str, points: Iterable[Point]) -> Finding:
    """Test a claim on a sweep of `x`. It holds if all its parts hold, and fails if any fails."""
    wording, test = _CLAIMS[claim]
    wording, ordered = wording.format(x=x), sorted(points, key=lambda point: point.x)
    missing = [
        _NAMES[policy]
        for policy in PAPER_ORDER
        if any(policy not in point.runs or point.runs[policy].is_empty() for point in ordered)
    ]
    if missing:
        return Finding(wording, UNTESTED, [(UNTESTED, f"It needs runs of {', '.join(missing)}")])
    if len(ordered) < 3:
        return Finding(wording, UNTESTED, [(UNTESTED, "It needs three swept values or more")])
    evidence = test(ordered)
    verdicts = {verdict for verdict, _ in evidence}
    return Finding(wording, next(v for v in (FAILED, UNCLEAR, HELD) if v in verdicts), evidence)


def _test_sign(sign: int, what: str, value: Estimate | None, unit: str = "") -> tuple[str, str]:
    """The verdict and text for a claim that an estimate has the given sign."""
    verdict = {sign: HELD, -sign: FAILED, 0: UNCLEAR}[direction(value)]
    return verdict, f"{what}: {mean_cell(value, sign='+')}{unit}"


def _order(points: list[Point]) -> _Evidence:
    evidence = []
    for better, worse in itertools.pairwise(PAPER_ORDER):
        gaps = pl.concat(subtract(point.runs[better], point.runs[worse]) for point in points)
        gaps = gaps.group_by("day", "repeat", maintain_order=True).mean()
        what = f"{_NAMES[better]} minus {_NAMES[worse]}, over the whole sweep"
        evidence.append(_test_sign(1, what, estimate(gaps)))
    return evidence


def _trend(sign: int, points: list[Point], policies: Sequence[str] = PAPER_ORDER) -> _Evidence:
    first, last = points[0], points[-1]
    return [
        _test_sign(
            sign,
            f"{_NAMES[policy]}, from {first.label} to {last.label}",
            estimate(subtract(last.runs[policy], first.runs[policy])),
        )
        for policy in policies
    ]


def _all_but_random_rise(points: list[Point]) -> _Evidence:
    change = estimate(subtract(points[-1].runs["random"], points[0].runs["random"]))
    [(rises, text)] = _trend(1, points, ["random"])
    flat = UNCLEAR if change is None or change[1] is None else FAILED if rises == HELD else HELD
    return [*_trend(1, points, PAPER_ORDER[:-1]), (flat, text)]


def _linear(points: list[Point]) -> _Evidence:
    evidence = []
    for policy in PAPER_ORDER:
        means = [point.mean(policy) for point in points]
        r = np.corrcoef([point.x for point in points], means)[0, 1] if np.ptp(means) else 0.0
        text = f"{_NAMES[policy]}: a {'rising ' if r > 0 else ''}line fits with R² {r * r:.3f}"
        evidence.append((HELD if r > 0 and r * r >= LINEAR_R2 else FAILED, text))
    return evidence


def _gap(point: Point, policy: str, other: str) -> pl.DataFrame:
    """How far a policy is above another, in % of the other."""
    return percent_of(subtract(point.runs[policy], point.runs[other]), point.runs[other])


def _lead(points: list[Point]) -> _Evidence:
    first, last = points[0], points[-1]
    rivals = [max(PAPER_ORDER[1:], key=point.mean) for point in (first, last)]
    leads = _gap(first, "gas", rivals[0]), _gap(last, "gas", rivals[1])
    lead = f"GAS's lead at {first.label} over the best baseline, {_NAMES[rivals[0]]}"
    change = f"The change in that lead by {last.label} (over {_NAMES[rivals[1]]})"
    return [
        _test_sign(1, lead, estimate(leads[0]), " %"),
        _test_sign(-1, change, estimate(subtract(leads[1], leads[0])), " points"),
    ]


def _converge(points: list[Point]) -> _Evidence:
    def spread(point: Point) -> pl.DataFrame:
        worst, *_, best = sorted(PAPER_ORDER, key=point.mean)
        return percent_of(subtract(point.runs[best], point.runs[worst]), point.runs[best])

    first, last = points[0], points[-1]
    what = f"The gap from best to worst, in % of the best, from {first.label} to {last.label}"
    return [_test_sign(-1, what, estimate(subtract(spread(last), spread(first))), " points")]


_CLAIMS: dict[str, tuple[str, Callable[[list[Point]], _Evidence]]] = {
    "order": (" > ".join(_NAMES.values()), _order),
    "all-rise": ("All policies rise with the {x}", lambda points: _trend(1, points)),
    "all-but-random-rise": ("All but Random rise with the {x}", _all_but_random_rise),
    "all-fall": ("All policies fall as the {x} grows", lambda points: _trend(-1, points)),
    "linear": ("Growth with the {x} is almost linear", _linear),
    "converge": ("The policies converge as the {x} grows", _converge),
    "gas-leads-most-when-small": ("GAS leads, and most when the {x} is small", _lead),
    "gas-lead-shrinks": ("GAS has a lead that shrinks as the {x} grows", _lead),
}
