"""Budgeted user recruitment for mobile crowdsensing.

The names in `__all__` are the public interface; submodules may change between releases.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mcs_hybrid._core import __version__
    from mcs_hybrid.errors import InputError
    from mcs_hybrid.model.grid import Grid
    from mcs_hybrid.model.history import History
    from mcs_hybrid.model.markov import Markov
    from mcs_hybrid.model.prediction import Predictor
    from mcs_hybrid.policies.protocol import Policy, Situation
    from mcs_hybrid.selection import Selection, select
    from mcs_hybrid.study.experiment import Experiment, run_experiment
    from mcs_hybrid.study.synthetic import synthetic_city
    from mcs_hybrid.traces import Traces, read_traces

# Each name is imported on first use, so that the command's --help loads no heavy library.
_HOMES = {
    "Experiment": "study.experiment",
    "Grid": "model.grid",
    "History": "model.history",
    "InputError": "errors",
    "Markov": "model.markov",
    "Policy": "policies.protocol",
    "Predictor": "model.prediction",
    "Selection": "selection",
    "Situation": "policies.protocol",
    "Traces": "traces",
    "__version__": "_core",
    "read_traces": "traces",
    "run_experiment": "study.experiment",
    "select": "selection",
    "synthetic_city": "study.synthetic",
}

__all__ = [
    "Experiment",
    "Grid",
    "History",
    "InputError",
    "Markov",
    "Policy",
    "Predictor",
    "Selection",
    "Situation",
    "Traces",
    "__version__",
    "read_traces",
    "run_experiment",
    "select",
    "synthetic_city",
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
