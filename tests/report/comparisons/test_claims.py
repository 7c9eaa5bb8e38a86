import polars as pl
import pytest

from mcs_hybrid.report.comparisons.claims import _CLAIMS, PAPER_ORDER, Point, judge
from mcs_hybrid.study.sweep import CLAIMS

XS = (1, 2, 3, 4)


def points(score, noise=0.01, policies=PAPER_ORDER, days=4):
    """A sweep in which the policy of each rank in the paper's order scores `score(rank, x)`."""

    def runs(rank, x):
        values = [score(rank, x) + noise * (-1) ** day * (rank + 1) * x for day in range(days)]
        return pl.DataFrame({"day": range(days), "repeat": 0, "value": values})

    return [
        Point(f"x {x}", x, {policy: runs(rank, x) for rank, policy in enumerate(policies)})
        for x in reversed(XS)
    ]


def shrinking_lead(rank, x):
    return 100 - 10 * rank / x


@pytest.mark.parametrize(
    ("claim", "true", "false"),
    [
        ("order", lambda rank, x: 50 - rank, lambda rank, x: 50 - rank - 2 * (rank == 0)),
        ("all-rise", lambda rank, x: x, lambda rank, x: 10 - x if rank == 4 else x),
        ("all-fall", lambda rank, x: 10 - x, lambda rank, x: x if rank == 2 else 10 - x),
        ("all-but-random-rise", lambda rank, x: 5 if rank == 4 else x, lambda rank, x: x),
        ("linear", lambda rank, x: 3 * x, lambda rank, x: min(x, 2)),
        ("linear", lambda rank, x: 3 * x, lambda rank, x: 20 - 3 * x),
        ("converge", shrinking_lead, lambda rank, x: 100 - rank * x),
        ("gas-leads-most-when-small", shrinking_lead, lambda rank, x: 100 - rank * x),
        ("gas-lead-shrinks", shrinking_lead, lambda rank, x: 100 + rank * x),
    ],
)
def test_a_verdict_follows_the_results(claim, true, false):
    assert judge(claim, "x", points(true)).verdict == "held"
    assert judge(claim, "x", points(false)).verdict == "did not hold"


def test_noise_or_a_single_run_decides_nothing():
    assert judge("order", "x", points(lambda rank, x: 50 - rank, noise=5)).verdict == "inconclusive"
    assert judge("all-rise", "x", points(lambda rank, x: x, days=1)).verdict == "inconclusive"


def test_a_claim_needs_all_of_the_papers_policies():
    finding = judge("order", "x", points(lambda rank, x: x, policies=PAPER_ORDER[:4]))
    assert (finding.verdict, finding.evidence[0][1]) == ("not tested", "It needs runs of Random")


@pytest.mark.parametrize("claim", CLAIMS)
def test_nothing_holds_where_nothing_is_fulfilled(claim):
    assert judge(claim, "x", points(lambda rank, x: 0.0, noise=0)).verdict != "held"


def test_study_files_can_name_every_claim():
    assert set(CLAIMS) == set(_CLAIMS)
