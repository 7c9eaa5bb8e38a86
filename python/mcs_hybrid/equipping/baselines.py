"""How a choice did on the test days, beside the simple choices and the best there was."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats
from mcs_hybrid.equipping.candidates import Offers
from mcs_hybrid.equipping.evaluate import Choice, Judge, at_random
from mcs_hybrid.experiment.stats import Estimate, mean_interval

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Standings:
    """Shares on the test days. The keys are gas, greedy, busiest and random."""

    coverage: dict[str, float]
    curves: dict[str, Floats]
    """At the cost of each of GAS's first 1, 2 and so on. It has `random_sd` too."""
    leads: dict[str, Estimate]
    """GAS's lead over each of the others on a day, with an interval from the days' spread."""
    random_sd: float
    as_good: tuple[int, int]
    """How many random candidates do as well on average, and what they cost."""
    hindsight: float
    bound: float


def compare(
    ours: Choice, past: Judge, test: Judge, offers: Offers, known: Offers, limit: int, seed: int
) -> Standings:
    """Hold `ours` against choices from the same `offers`, and against the best of those `known`."""
    spent = np.array(list(accumulate(offers.costs[ours.order].tolist())), np.float64)
    # With prices, the others may need more candidates than ours to spend as much.
    most = int(
        np.searchsorted(np.sort(offers.costs[offers.kept + offers.pool]).cumsum(), spent[-1])
    )
    reach = max(len(ours.order), most + 1)
    rivals = {
        "gas": [ours],
        "greedy": [past.greedy(offers, limit, reach)],
        "busiest": [past.busiest(offers, limit, reach)],
        "random": at_random(offers, limit, reach, seed),
    }
    scores, curves, daily = {}, {}, {}
    for name, choices in rivals.items():
        totals = _totals(test, choices)
        pairs = list(zip(choices, totals, strict=True))
        scores[name] = np.array([total[len(choice.chosen)] for choice, total in pairs])
        at = [
            total[offers.costs[choice.order].cumsum(dtype=np.float64).searchsorted(spent, "right")]
            for choice, total in pairs
        ]
        curves[name] = np.mean(at, axis=0)
        daily[name] = test.by_day([choice.chosen for choice in choices])
    curves["random_sd"] = np.std(at, axis=0, ddof=1)
    coverage = {name: float(each.mean()) for name, each in scores.items()}

    drawn = rivals["random"]
    # This ends, since everyone together does at least as well as any of them.
    while not (as_good := _as_good(drawn, totals, offers, coverage["gas"])):
        reach *= 3
        drawn = at_random(offers, limit, reach, seed)
        totals = _totals(test, drawn)

    # Hindsight may also pick those that first drove on a test day.
    seen = np.isin(np.arange(len(offers.costs)), offers.kept + offers.pool)
    known = replace(known, costs=np.where(seen, offers.costs, known.costs))
    return Standings(
        coverage=coverage,
        curves=curves,
        leads={name: _lead(daily["gas"] - daily[name]) for name in rivals if name != "gas"},
        random_sd=float(scores["random"].std(ddof=1)),
        as_good=as_good,
        hindsight=test.score(test.greedy(known, limit, 0).chosen),
        bound=min(min(test.span.bound(known.terms(limit)), test.whole_fleet) + _ROUNDING, 1.0),
    )


def _totals(test: Judge, choices: list[Choice]) -> list[Floats]:
    """The coverage of each choice's first 0, 1, 2 and so on."""
    gains = test.span.gains([choice.order for choice in choices])
    return [np.minimum(np.cumsum([0.0, *each]), 1) for each in gains]


def _as_good(
    drawn: list[Choice], totals: list[Floats], offers: Offers, coverage: float
) -> tuple[int, int] | None:
    shortest = min(map(len, totals))
    enough = np.mean([total[:shortest] for total in totals], axis=0) >= coverage - _ROUNDING
    if not enough.any():
        return None
    count = max(int(enough.argmax()), len(offers.kept))
    return count, sum(offers.cost(choice.order[:count]) for choice in drawn) // len(drawn)


def _lead(differences: Floats) -> Estimate:
    return mean_interval(pl.DataFrame({"day": range(len(differences)), "by": differences}), "by")
