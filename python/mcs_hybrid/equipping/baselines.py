"""The baseline methods (greedy, busiest and random), and their comparison with GAS.

Each baseline chooses candidates that cost at most `limit` in total. For the coverage curve, it then
ranks further candidates until its ranking has `length` of them.
"""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats
from mcs_hybrid.equipping.candidates import CandidateSet, Ranking
from mcs_hybrid.equipping.evaluate import CoverageEvaluator
from mcs_hybrid.experiment.stats import Estimate, mean_interval

RANDOM_DRAWS = 100
"""The number of random choices. Their mean and standard deviation are reported."""
_TOLERANCE = 1e-9
"""A difference in coverage that is only rounding error."""


def greedy(
    evaluator: CoverageEvaluator, candidates: CandidateSet, limit: int, length: int = 0
) -> Ranking:
    """Choose by plain greedy on the coverage of the evaluator's days."""
    chosen = candidates.kept + evaluator.span.rank(candidates.problem(limit), len(candidates.pool))
    further = evaluator.span.rank(candidates.problem_after(chosen), max(length - len(chosen), 0))
    return Ranking(chosen, further)


def busiest(
    evaluator: CoverageEvaluator, candidates: CandidateSet, limit: int, length: int = 0
) -> Ranking:
    """Choose the candidates with the most coverage per cost, ignoring overlap between them."""
    per_cost = evaluator.visits.totals(evaluator.days, evaluator.visit_values) / candidates.costs
    order = sorted(candidates.pool, key=lambda candidate: -per_cost[candidate])
    return _take_in_order(order, candidates, limit, length)


def random_draws(candidates: CandidateSet, limit: int, length: int, seed: int) -> list[Ranking]:
    """Choose at random, `RANDOM_DRAWS` times."""
    rng = np.random.default_rng(seed)
    pool = np.array(candidates.pool, np.int64)
    orders = (rng.permutation(pool).tolist() for _ in range(RANDOM_DRAWS))
    return [_take_in_order(order, candidates, limit, length) for order in orders]


def _take_in_order(order: list[int], candidates: CandidateSet, limit: int, length: int) -> Ranking:
    """Choose the kept candidates, and then each of `order` that still fits within the limit."""
    chosen, further = list(candidates.kept), []
    money_left = limit - candidates.cost(chosen)
    for candidate, cost in zip(order, candidates.costs[order].tolist(), strict=True):
        if cost <= money_left:
            chosen.append(candidate)
            money_left -= cost
        else:
            further.append(candidate)
    return Ranking(chosen, further[: max(length - len(chosen), 0)])


@dataclass(frozen=True, eq=False)
class Comparison:
    """Coverage on the test days, from 0 to 1. The methods are gas, greedy, busiest and random.

    Attributes:
        coverage: The coverage of each method.
        curves: Each method's coverage at the cost of GAS's first 1, 2, 3, ... candidates. The key
            `random_sd` holds the standard deviation of the random draws.
        leads: GAS's mean daily lead over each baseline, with a confidence interval over the days.
        random_sd: The standard deviation of the coverage of the random draws.
        random_equivalent: How many random candidates match GAS's coverage on average.
        random_equivalent_cost: The mean cost of that many random candidates.
        hindsight: The coverage of greedy when it chooses on the test days themselves.
        bound: A proven upper bound on the coverage of any choice within the limit.
    """

    coverage: dict[str, float]
    curves: dict[str, Floats]
    leads: dict[str, Estimate]
    random_sd: float
    random_equivalent: int
    random_equivalent_cost: int
    hindsight: float
    bound: float


def compare_with_baselines(
    gas: Ranking,
    train: CoverageEvaluator,
    test: CoverageEvaluator,
    candidates: CandidateSet,
    all_candidates: CandidateSet,
    limit: int,
    seed: int,
) -> Comparison:
    """Evaluate GAS's ranking and the baselines on the test days.

    The baselines choose from `candidates`, as GAS did. Hindsight and the bound use
    `all_candidates`, which includes those that first drove on a test day.
    """
    costs, eligible = candidates.costs, candidates.kept + candidates.pool
    spent = np.array(list(accumulate(costs[gas.order].tolist())), np.float64)
    # With prices, a baseline may need more candidates than GAS to spend the same amount.
    most_affordable = int(np.searchsorted(np.sort(costs[eligible]).cumsum(), spent[-1]))
    length = max(len(gas.order), most_affordable + 1)
    methods = {
        "gas": [gas],
        "greedy": [greedy(train, candidates, limit, length)],
        "busiest": [busiest(train, candidates, limit, length)],
        "random": random_draws(candidates, limit, length, seed),
    }
    totals, scores, curves, daily = {}, {}, {}, {}
    for name, rankings in methods.items():
        totals[name] = _cumulative_coverage(test, rankings)
        pairs = list(zip(rankings, totals[name], strict=True))
        scores[name] = np.array([total[len(ranking.chosen)] for ranking, total in pairs])
        at_equal_cost = [
            total[costs[ranking.order].cumsum(dtype=np.float64).searchsorted(spent, "right")]
            for ranking, total in pairs
        ]
        curves[name] = np.mean(at_equal_cost, axis=0)
        if name == "random":
            curves["random_sd"] = np.std(at_equal_cost, axis=0, ddof=1)
        daily[name] = test.daily_coverage([ranking.chosen for ranking in rankings])
    coverage = {name: float(score.mean()) for name, score in scores.items()}

    # Lengthen the random draws until they match GAS. They must, once they hold every candidate.
    draws, draw_totals = methods["random"], totals["random"]
    while (count := _count_to_reach(draw_totals, coverage["gas"])) is None:
        length *= 3
        draws = random_draws(candidates, limit, length, seed)
        draw_totals = _cumulative_coverage(test, draws)
    count = max(count, len(candidates.kept))
    mean_cost = sum(candidates.cost(draw.order[:count]) for draw in draws) // len(draws)

    # A group's price depends on the days, so use the prices that GAS had wherever there is one.
    is_eligible = np.isin(np.arange(len(costs)), eligible)
    everyone = replace(all_candidates, costs=np.where(is_eligible, costs, all_candidates.costs))
    return Comparison(
        coverage=coverage,
        curves=curves,
        leads={name: _mean_lead(daily["gas"] - daily[name]) for name in methods if name != "gas"},
        random_sd=float(scores["random"].std(ddof=1)),
        random_equivalent=count,
        random_equivalent_cost=mean_cost,
        hindsight=test.coverage(greedy(test, everyone, limit).chosen),
        bound=min(
            min(test.span.upper_bound(everyone.problem(limit)), test.whole_fleet) + _TOLERANCE, 1.0
        ),
    )


def _cumulative_coverage(test: CoverageEvaluator, rankings: list[Ranking]) -> list[Floats]:
    """For each ranking, the coverage of its first 0, 1, 2, ... candidates."""
    all_gains = test.span.gains([ranking.order for ranking in rankings])
    return [np.minimum(np.cumsum([0.0, *gains]), 1) for gains in all_gains]


def _count_to_reach(totals: list[Floats], coverage: float) -> int | None:
    """The number of candidates at which the mean of `totals` reaches `coverage`, if it does."""
    shortest = min(map(len, totals))
    reached = np.mean([total[:shortest] for total in totals], axis=0) >= coverage - _TOLERANCE
    return int(reached.argmax()) if reached.any() else None


def _mean_lead(daily_leads: Floats) -> Estimate:
    table = pl.DataFrame({"day": range(len(daily_leads)), "lead": daily_leads})
    return mean_interval(table, "lead")
