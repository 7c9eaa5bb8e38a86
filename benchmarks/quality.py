"""Every policy's share of the hindsight optimum, one setting at a time, and the predictors."""

from dataclasses import replace
from typing import Any

import polars as pl

from benchmarks.common import AUSTIN, SAN_FRANCISCO, flags, header, row, scenarios
from mcs_hybrid import Traces, read_traces, score_predictors
from mcs_hybrid.experiment import result_rows
from mcs_hybrid.experiment.days import prepare
from mcs_hybrid.experiment.gridding import Fleet
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.stats import mean_interval
from mcs_hybrid.model.predictor import PREDICTORS
from mcs_hybrid.policies import OPTIMUM, POLICIES

SWEEPS = {
    "budget": (10, 20, 100, 150),
    "users": (20, 300),
    "radius": (1, 5),
    "duration": (1, 5),
    "period": (10, 60),
}


def scores(fleet: Fleet, settings: ExperimentOptions) -> pl.DataFrame:
    """One row a campaign, and one column of fulfilled tasks a policy."""
    results = pl.concat(
        result_rows.result(scenario, policy, scenario.run(policy))
        for scenario in scenarios(fleet, settings)
        for policy in settings.policies
    ).with_columns(fulfilled=pl.coalesce("bound", "fulfilled"))
    return results.pivot("policy", index=["day", "repeat"], values="fulfilled")


def share(table: pl.DataFrame, policy: str, best: float) -> str:
    return f"{100 * table[policy].mean() / best:.1f}"


def compare(name: str, fleet: Fleet, settings: ExperimentOptions) -> float:
    """Print a setting's row, and return its mean optimum."""
    table = scores(fleet, settings)
    best = table[OPTIMUM].mean()
    rival = max(POLICIES.keys() - {"lookahead"}, key=lambda policy: (table[policy].mean(), policy))
    lead, interval = mean_interval(
        table.with_columns(lead=pl.col("lookahead") - pl.col(rival)), "lead"
    )
    shares = (share(table, policy, best) for policy in POLICIES)
    row(name, len(table), f"{best:.1f}", *shares, f"{lead:+.1f} ± {interval:.1f} ({rival})")
    return best


def predictors(name: str, traces: Traces, place: dict[str, Any], repeats: int, seed: int) -> None:
    losses = score_predictors(traces, **place)
    fleet, settings = prepare(traces, ExperimentOptions.parse(**place, repeats=repeats, seed=seed))
    for predictor in PREDICTORS:
        table = scores(fleet, replace(settings, predictor=predictor, policies=("lookahead", "gas")))
        loss = losses.filter(predictor=predictor)["log_loss"].mean()
        row(
            name,
            predictor,
            f"{loss:.3f}",
            *(f"{table[p].mean():.2f}" for p in ("lookahead", "gas")),
        )


def main() -> None:
    parser = flags(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    cabs, buses = (read_traces(given.data / name) for name in ("sf-cabs.tar.gz", "austin-buses"))
    # The longest period is gridded, since it serves the shorter ones too.
    fleet, base = prepare(
        cabs, ExperimentOptions.parse(**SAN_FRANCISCO, period=60, borrow_days=True)
    )
    base = replace(base, period=30, repeats=5, seed=given.seed)

    header("setting", "campaigns", "optimum", *POLICIES, "lookahead's lead over the next")
    best = compare("San Francisco", fleet, base)
    compare(
        "Austin, 12:00",
        *prepare(buses, ExperimentOptions.parse(**AUSTIN, repeats=14, seed=given.seed)),
    )
    for name, values in SWEEPS.items():
        for value in values:
            compare(f"{name} {value}", fleet, replace(base, **{name: value}))

    header("effort", "lookahead, % of optimum")
    for effort in (0.25, 4):
        table = scores(fleet, replace(base, effort=effort, policies=("lookahead",)))
        row(effort, share(table, "lookahead", best))

    header("city", "predictor", "log loss", "lookahead fulfils", "gas fulfils")
    predictors("San Francisco", cabs, SAN_FRANCISCO, 5, given.seed)
    predictors("Austin, 12:00", buses, AUSTIN, 14, given.seed)


if __name__ == "__main__":
    main()
