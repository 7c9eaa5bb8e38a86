"""Budgeted user recruitment for mobile crowdsensing.

The names in `__all__` are the public interface; submodules may change between releases.
"""

import importlib
from typing import TYPE_CHECKING

# These imports are for type checkers and editors. "X as X" marks a name as exported.
if TYPE_CHECKING:
    from mcs_hybrid._core import __version__ as __version__
    from mcs_hybrid.equipping.equip import equip as equip
    from mcs_hybrid.equipping.result import Equipment as Equipment
    from mcs_hybrid.errors import InputError as InputError
    from mcs_hybrid.experiment.rl.make_env import make_env as make_env
    from mcs_hybrid.experiment.run import Experiment as Experiment
    from mcs_hybrid.experiment.run import run_experiment as run_experiment
    from mcs_hybrid.experiment.score_predictors import score_predictors as score_predictors
    from mcs_hybrid.fleet_coverage.result import Coverage as Coverage
    from mcs_hybrid.live.asks import Recruit as Recruit
    from mcs_hybrid.live.campaign import Campaign as Campaign
    from mcs_hybrid.live.status import Status as Status
    from mcs_hybrid.live.step_result import Step as Step
    from mcs_hybrid.model.grid import Grid as Grid
    from mcs_hybrid.model.history import History as History
    from mcs_hybrid.model.markov import Markov as Markov
    from mcs_hybrid.model.predictor import Predictor as Predictor
    from mcs_hybrid.model.stints.path_predictor import PathPredictor as PathPredictor
    from mcs_hybrid.model.stints.path_predictor import PathSamples as PathSamples
    from mcs_hybrid.policies.adapt import AdaptB as AdaptB
    from mcs_hybrid.policies.adapt import AdaptS as AdaptS
    from mcs_hybrid.policies.adapt import AdaptT as AdaptT
    from mcs_hybrid.policies.base import Policy as Policy
    from mcs_hybrid.policies.base import Situation as Situation
    from mcs_hybrid.policies.gas import Gas as Gas
    from mcs_hybrid.policies.gas import Greedy as Greedy
    from mcs_hybrid.policies.gas import StaticGas as StaticGas
    from mcs_hybrid.policies.lookahead import Lookahead as Lookahead
    from mcs_hybrid.policies.paced import Paced as Paced
    from mcs_hybrid.policies.random import Random as Random
    from mcs_hybrid.replaying.replay import Replay as Replay
    from mcs_hybrid.replaying.replay import replay as replay
    from mcs_hybrid.report.coverage.run import coverage as coverage
    from mcs_hybrid.report.write import write_report as write_report
    from mcs_hybrid.selection import Selection as Selection
    from mcs_hybrid.selection import select as select
    from mcs_hybrid.service.serve import serve as serve
    from mcs_hybrid.study.results import Study as Study
    from mcs_hybrid.study.run import run_study as run_study
    from mcs_hybrid.traces import Traces as Traces
    from mcs_hybrid.traces import read_traces as read_traces
    from mcs_hybrid.traces.synthetic import synthetic_city as synthetic_city

# The module of each public name. It is imported on first use, so that the command's --help loads no
# heavy library.
_MODULE_OF = {
    "AdaptB": "policies.adapt",
    "AdaptS": "policies.adapt",
    "AdaptT": "policies.adapt",
    "Campaign": "live.campaign",
    "Coverage": "fleet_coverage.result",
    "Equipment": "equipping.result",
    "Experiment": "experiment.run",
    "Gas": "policies.gas",
    "Greedy": "policies.gas",
    "Grid": "model.grid",
    "History": "model.history",
    "InputError": "errors",
    "Lookahead": "policies.lookahead",
    "Markov": "model.markov",
    "Paced": "policies.paced",
    "PathPredictor": "model.stints.path_predictor",
    "PathSamples": "model.stints.path_predictor",
    "Policy": "policies.base",
    "Predictor": "model.predictor",
    "Random": "policies.random",
    "Recruit": "live.asks",
    "Replay": "replaying.replay",
    "Selection": "selection",
    "Situation": "policies.base",
    "StaticGas": "policies.gas",
    "Status": "live.status",
    "Step": "live.step_result",
    "Study": "study.results",
    "Traces": "traces",
    "__version__": "_core",
    "coverage": "report.coverage.run",
    "equip": "equipping.equip",
    "make_env": "experiment.rl.make_env",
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

if not TYPE_CHECKING:
    __all__ = list(_MODULE_OF)

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_MODULE_OF[name]}")
        value = globals()[name] = getattr(module, name)
        return value

    def __dir__() -> list[str]:
        return __all__
