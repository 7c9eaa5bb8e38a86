"""Budgeted user recruitment for mobile crowdsensing.

The names in `__all__` are the public interface; submodules may change between releases.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mcs_hybrid._core import __version__
    from mcs_hybrid.equipping.equip import equip
    from mcs_hybrid.equipping.result import Equipment
    from mcs_hybrid.errors import InputError
    from mcs_hybrid.experiment.run import Experiment, run_experiment
    from mcs_hybrid.experiment.score_predictors import score_predictors
    from mcs_hybrid.live.campaign import Campaign
    from mcs_hybrid.live.queries import Recruit, Status, Step
    from mcs_hybrid.model.grid import Grid
    from mcs_hybrid.model.history import History
    from mcs_hybrid.model.markov import Markov
    from mcs_hybrid.model.predictor import Predictor
    from mcs_hybrid.model.stints.path_predictor import PathPredictor, PathSamples
    from mcs_hybrid.policies.base import Policy, Situation
    from mcs_hybrid.replaying.replay import Replay, replay
    from mcs_hybrid.report.write import write_report
    from mcs_hybrid.selection import Selection, select
    from mcs_hybrid.service.serve import serve
    from mcs_hybrid.study.folder import Study
    from mcs_hybrid.study.run import run_study
    from mcs_hybrid.traces import Traces, read_traces
    from mcs_hybrid.traces.synthetic import synthetic_city

# Each name is imported on first use, so that the command's --help loads no heavy library.
_HOMES = {
    "Campaign": "live.campaign",
    "Equipment": "equipping.result",
    "Experiment": "experiment.run",
    "Grid": "model.grid",
    "History": "model.history",
    "InputError": "errors",
    "Markov": "model.markov",
    "PathPredictor": "model.stints.path_predictor",
    "PathSamples": "model.stints.path_predictor",
    "Policy": "policies.base",
    "Predictor": "model.predictor",
    "Recruit": "live.queries",
    "Replay": "replaying.replay",
    "Selection": "selection",
    "Situation": "policies.base",
    "Status": "live.queries",
    "Step": "live.queries",
    "Study": "study.folder",
    "Traces": "traces",
    "__version__": "_core",
    "equip": "equipping.equip",
    "read_traces": "traces",
    "replay": "replaying.replay",
    "run_experiment": "experiment.run",
    "run_study": "study.run",
    "score_predictors": "experiment.score_predictors",
    "select": "selection",
    "serve": "service.serve",
    "synthetic_city": "traces.synthetic",
    "write_report": "report.write",
}

__all__ = [
    "Campaign",
    "Equipment",
    "Experiment",
    "Grid",
    "History",
    "InputError",
    "Markov",
    "PathPredictor",
    "PathSamples",
    "Policy",
    "Predictor",
    "Recruit",
    "Replay",
    "Selection",
    "Situation",
    "Status",
    "Step",
    "Study",
    "Traces",
    "__version__",
    "equip",
    "read_traces",
    "replay",
    "run_experiment",
    "run_study",
    "score_predictors",
    "select",
    "serve",
    "synthetic_city",
    "write_report",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        found = globals()[name] = getattr(
            importlib.import_module(f"{__name__}.{_HOMES[name]}"), name
        )
        return found

    def __dir__() -> list[str]:
        return __all__
