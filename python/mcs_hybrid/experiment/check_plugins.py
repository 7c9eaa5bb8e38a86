"""Checks that an experiment's policies and predictor can be made, before any work is done."""

from typing import TYPE_CHECKING

from mcs_hybrid.errors import InputError
from mcs_hybrid.model.predictor import make_predictor
from mcs_hybrid.model.stints.predictors import (
    BUILT_IN_PATH_PREDICTOR,
    load_predictor,
    predicts_paths,
)
from mcs_hybrid.plugins import Named, display_name
from mcs_hybrid.policies import OPTIMUM, PolicySpec, load_policy

if TYPE_CHECKING:
    from mcs_hybrid.experiment.options import ExperimentOptions


def check_plugins(options: "ExperimentOptions") -> None:
    """Raise `InputError` if a policy or the predictor can't be made, or a parameter is unused."""
    _check_names(options.policies)
    _check_predictor(options)
    policies = [spec for spec in options.policies if spec != OPTIMUM]
    for spec in policies:
        options.make_policy(spec)
    for name in options.parameters or ():
        # The parameter is set to a unique object, and then looked for in the factories' arguments.
        marked = {**(options.parameters or {}), name: (mark := object())}
        factories = [load_policy(spec, marked) for spec in policies]
        factories += [load_predictor(options.predictor, marked)] if options.predictor else []
        if not any(factory.keywords.get(name) is mark for factory in factories):
            raise InputError(
                f"No policy or predictor takes the parameter '{name}', or each that does is "
                f"named with a value of its own. Name one without, such as mine:Top."
            )


def _check_names(policies: tuple[PolicySpec, ...]) -> None:
    names = [display_name(spec) for spec in policies]
    if not names or len(set(names)) < len(names):
        raise InputError(
            "--policies must name at least one policy, and none twice. In Python, a dict "
            "gives each a name of your own."
        )
    for name, spec in zip(names, policies, strict=True):
        if spec != OPTIMUM and OPTIMUM in (name, spec.spec if isinstance(spec, Named) else None):
            raise InputError(f"The optimum must be called '{OPTIMUM}', and nothing else may be.")


def _check_predictor(options: "ExperimentOptions") -> None:
    predictor, name = options.predictor_spec, options.predictor
    if predictor is None or (options.stint and predicts_paths(predictor)):
        return
    if name == BUILT_IN_PATH_PREDICTOR:
        raise InputError(f"The predictor {name} predicts paths, so it needs --stint.")
    make_predictor(predictor)
    if options.stint:
        raise InputError(
            f"The predictor {display_name(name)} is for instants. Stints need a predictor of "
            f"paths: {BUILT_IN_PATH_PREDICTOR}, or your own."
        )
