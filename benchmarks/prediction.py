"""How well movement is predicted, and what predicting along the street network adds.

The campaigns are those of the built-in studies `instants`, `stints` and `streets`.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks import common
from mcs_hybrid import Traces, read_traces, score_predictors
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.experiment.days_and_vehicles import prepare_traces
from mcs_hybrid.experiment.draw_trials import draw_trials
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.replayed_trial import ReplayedTrial
from mcs_hybrid.experiment.stats import mean_interval
from mcs_hybrid.model.stints.stint_model import StintModel
from mcs_hybrid.replaying import checks
from mcs_hybrid.tasks.pieces import NO_STREET

FLEETS = {
    "cabs": ("sf-cabs.tar.gz", common.SAN_FRANCISCO),
    "buses": ("austin-buses", common.AUSTIN),
}
STINT_DAYS = {"cabs": {"days": "2008-05-26..2008-05-31"}, "buses": {}}
STINTS = {"stint": "5m", "users": "all", "places": "driven", "budget": 40, "repeats": 1}
RADII = (10.0, 25.0, 50.0)  # Metres around a piece's midpoint, for prediction by straight lines.


def print_scores(fleets: dict[str, Traces]) -> None:
    """Print the log loss of each predictor for instants, and the scores of the one for stints."""
    common.header(
        "fleet", "markov", "heading", "skill", "calibration", "recorded: skill", "calibration"
    )
    for name, traces in fleets.items():
        place = FLEETS[name][1]
        losses = score_predictors(traces, **place).group_by("predictor", maintain_order=True).mean()
        cells = losses["log_loss"].to_list()
        for recorded in (False, True):
            scores = score_predictors(
                traces, recorded=recorded, **place | STINT_DAYS[name], **STINTS
            )
            cells += scores.select("skill", "calibration").mean().row(0)
        common.row(name, *(f"{cell:.3f}" for cell in cells))


def predict_by_straight_lines(trial: ReplayedTrial, radius_m: float) -> None:
    """Make a trial predict passes of circles around the pieces. It still credits what is driven."""
    spec: CampaignSpec = trial.environment.spec
    count, history = len(spec.pieces), spec.training.paths
    circles = replace(
        spec.pieces, street=np.full(count, NO_STREET), radius_m=np.full(count, radius_m)
    )
    model = StintModel(spec.sensing.stint, circles, spec.timeline, history, lambda paths: paths)
    spec.sensing._model_of = lambda _: model
    trial.environment.share_predictions()  # This forgets the earlier predictions.


def print_network_gain(traces: Traces, streets: str) -> None:
    """Print the skill and the lookahead's tasks with each way of predicting, with notice."""
    place = common.SAN_FRANCISCO | STINT_DAYS["cabs"]
    options = ExperimentOptions.parse(streets=streets, tasks=200, **place, **STINTS)
    rows: dict[float | None, list[dict[str, object]]] = {each: [] for each in (None, *RADII)}
    for trial in draw_trials(*prepare_traces(traces, options)):
        for radius, own in rows.items():
            if radius:
                predict_by_straight_lines(trial, radius)
            found, value = checks.predictions(trial.environment), trial.run("lookahead").value
            skill = 1 - found.squared_error / found.passes
            own.append({"day": trial.day.date, "value": value, "skill": skill})
    print()
    common.header("prediction", "skill", "lookahead, tasks", "the network's lead")
    network = pl.DataFrame(rows[None])
    for radius, own in rows.items():
        table = pl.DataFrame(own)
        lead, error = mean_interval(
            table.with_columns(lead=network["value"] - table["value"]), "lead"
        )
        common.row(
            f"straight lines, circles of {radius:g} m" if radius else "along the network",
            f"{table['skill'].mean():.3f}",
            f"{table['value'].mean():.1f}",
            f"{lead:+.1f} ± {error:.1f}" if radius else "",
        )


def main() -> None:
    args = common.make_parser(__doc__).parse_args()
    fleets = {name: read_traces(args.data / file) for name, (file, _) in FLEETS.items()}
    print_scores(fleets)
    print_network_gain(fleets["cabs"], str(args.data / "sf-streets" / "streets.geojson.gz"))


if __name__ == "__main__":
    main()
