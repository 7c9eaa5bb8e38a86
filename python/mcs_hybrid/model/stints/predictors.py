"""Makes the path predictor that --predictor names."""

from collections.abc import Callable, Mapping
from typing import Any

from mcs_hybrid.model.predictor import PREDICTORS, PredictorSpec
from mcs_hybrid.model.stints.knn import KnnPathPredictor
from mcs_hybrid.model.stints.path_predictor import PathPredictor
from mcs_hybrid.plugins import Factory, load_plugin, make_plugin

BUILT_IN_PATH_PREDICTOR = "knn"
ALL_PREDICTORS: dict[str, Callable[[], Any]] = {
    **PREDICTORS,
    BUILT_IN_PATH_PREDICTOR: KnnPathPredictor,
}


def load_predictor(spec: PredictorSpec, parameters: Mapping[str, Any] | None = None) -> Factory:
    """The factory of a predictor of either kind. It gets those of `parameters` that it takes."""
    return load_plugin("predictor", spec, ALL_PREDICTORS, "fit", parameters)


def predicts_paths(spec: PredictorSpec) -> bool:
    """Whether a predictor is a `PathPredictor` for stints, and not a Markov chain for instants."""
    predictor = make_plugin("predictor", spec, load_predictor(spec))
    return hasattr(predictor, "predict") and not hasattr(predictor, "states")


def make_path_predictor(spec: PredictorSpec | None) -> PathPredictor:
    """A new path predictor. None is the built-in one."""
    predictor: PathPredictor = load_predictor(spec or BUILT_IN_PATH_PREDICTOR)()
    return predictor
