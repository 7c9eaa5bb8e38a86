"""Each policy's share of the optimum as one option changes, and each predictor's accuracy."""

from dataclasses import replace
from typing import Any

import polars as pl

from benchmarks.common import AUSTIN, SAN_FRANCISCO, header, make_parser, row
from mcs_hybrid import Traces, read_traces, score_predictors
from mcs_hybrid.experiment import result_rows
from mcs_hybrid.experiment.days_and_vehicles import prepare_traces
from mcs_hybrid.experiment.gridded_traces import GriddedTraces
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.stats import mean_interval
from mcs_hybrid.experiment.trial import draw_trials
from mcs_hybrid.model.predictor import PREDICTORS
from mcs_hybrid.policies import OPTIMUM, POLICIES

SWEEPS = {
    "budget": (10, 20, 100, 150),
    "users": (20, 300),
    "radius": (1, 5),
    "duration": (1, 5),
    "period": (10, 60),
}


def fulfilled_table(gridded: GriddedTraces, options: ExperimentOptions) -> pl.DataFrame:
    """The fulfilled tasks, with a row for each trial and a column for each policy."""
    results = pl.concat(
        result_rows.result_row(trial, policy, trial.run(policy))
        for trial in draw_trials(gridded, options)
        for policy in options.policies
    ).with_columns(fulfilled=pl.coalesce("bound", "fulfilled"))
    return results.pivot("policy", index=["day", "repeat"], values="fulfilled")


def percent(table: pl.DataFrame, policy: str, best: float) -> str:
    return f"{100 * table[policy].mean() / best:.1f}"


def compare_policies(name: str, gridded: GriddedTraces, options: ExperimentOptions) -> float:
    """Print a setting's row, and return its mean optimum."""
    table = fulfilled_table(gridded, options)
    best = table[OPTIMUM].mean()
    runner_up = max(POLICIES.keys() - {"lookahead"}, key=lambda each: (table[each].mean(), each))
    lead, interval = mean_interval(
        table.with_columns(lead=pl.col("lookahead") - pl.col(runner_up)), "lead"
    )
    shares = (percent(table, policy, best) for policy in POLICIES)
    row(name, len(table), f"{best:.1f}", *shares, f"{lead:+.1f} ± {interval:.1f} ({runner_up})")
    return best


def compare_predictors(
    name: str, traces: Traces, city: dict[str, Any], repeats: int, seed: int
) -> None:
    losses = score_predictors(traces, **city)
    gridded, options = prepare_traces(
        traces, ExperimentOptions.parse(**city, repeats=repeats, seed=seed)
    )
    for predictor in PREDICTORS:
        options = replace(options, predictor=predictor, policies=("lookahead", "gas"))
        table = fulfilled_table(gridded, options)
        loss = losses.filter(predictor=predictor)["log_loss"].mean()
        means = (f"{table[policy].mean():.2f}" for policy in options.policies)
        row(name, predictor, f"{loss:.3f}", *means)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    cabs, buses = (read_traces(args.data / name) for name in ("sf-cabs.tar.gz", "austin-buses"))
    # Traces that are gridded for the longest period can be used for the shorter ones too.
    longest = ExperimentOptions.parse(**SAN_FRANCISCO, period=60, borrow_days=True)
    gridded, base = prepare_traces(cabs, longest)
    base = replace(base, period=30, repeats=5, seed=args.seed)

    header("setting", "campaigns", "optimum", *POLICIES, "lookahead's lead over the next")
    best = compare_policies("San Francisco", gridded, base)
    austin = ExperimentOptions.parse(**AUSTIN, repeats=14, seed=args.seed)
    compare_policies("Austin, 12:00", *prepare_traces(buses, austin))
    for name, values in SWEEPS.items():
        for value in values:
            compare_policies(f"{name} {value}", gridded, replace(base, **{name: value}))

    header("effort", "lookahead, % of optimum")
    for effort in (0.25, 4):
        table = fulfilled_table(gridded, replace(base, effort=effort, policies=("lookahead",)))
        row(effort, percent(table, "lookahead", best))

    header("city", "predictor", "log loss", "lookahead fulfils", "gas fulfils")
    compare_predictors("San Francisco", cabs, SAN_FRANCISCO, 5, args.seed)
    compare_predictors("Austin, 12:00", buses, AUSTIN, 14, args.seed)


if __name__ == "__main__":
    main()
