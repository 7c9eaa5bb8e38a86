"""Budgeted user recruitment for mobile crowdsensing.

The names in `__all__` are the public interface; submodules may change between releases.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mcs_hybrid._core import __version__
    from mcs_hybrid.campaign.live import Campaign
    from mcs_hybrid.campaign.records import Recruit, Status, Step
    from mcs_hybrid.campaign.replay import Replay, replay
    from mcs_hybrid.errors import InputError
    from mcs_hybrid.model.grid import Grid
    from mcs_hybrid.model.history import History
    from mcs_hybrid.model.markov import Markov
    from mcs_hybrid.model.prediction import Predictor
    from mcs_hybrid.policies.protocol import Policy, Situation
    from mcs_hybrid.report.write import write_report
    from mcs_hybrid.selection import Selection, select
    from mcs_hybrid.study.experiment import Experiment, run_experiment
    from mcs_hybrid.study.folder import Study
    from mcs_hybrid.study.predictors import score_predictors
    from mcs_hybrid.study.run import run_study
    from mcs_hybrid.study.synthetic import synthetic_city
    from mcs_hybrid.traces import Traces, read_traces

# Each name is imported on first use, so that the command's --help loads no heavy library.
_HOMES = {
    "Campaign": "campaign.live",
    "Experiment": "study.experiment",
    "Grid": "model.grid",
    "History": "model.history",
    "InputError": "errors",
    "Markov": "model.markov",
    "Policy": "policies.protocol",
    "Predictor": "model.prediction",
    "Recruit": "campaign.records",
    "Replay": "campaign.replay",
    "Selection": "selection",
    "Situation": "policies.protocol",
    "Status": "campaign.records",
    "Step": "campaign.records",
    "Study": "study.folder",
    "Traces": "traces",
    "__version__": "_core",
    "read_traces": "traces",
    "replay": "campaign.replay",
    "run_experiment": "study.experiment",
    "run_study": "study.run",
    "score_predictors": "study.predictors",
    "select": "selection",
    "synthetic_city": "study.synthetic",
    "write_report": "report.write",
}

__all__ = [
    "Campaign",
    "Experiment",
    "Grid",
    "History",
    "InputError",
    "Markov",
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
    "read_traces",
    "replay",
    "run_experiment",
    "run_study",
    "score_predictors",
    "select",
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
