"""`make_env`, which makes the Gymnasium environment. It imports Gymnasium only when called."""

from typing import TYPE_CHECKING, Any

from mcs_hybrid.errors import import_extra
from mcs_hybrid.experiment.days_and_vehicles import prepare_traces
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.run import traces_or_synthetic
from mcs_hybrid.traces import Source

if TYPE_CHECKING:
    from mcs_hybrid.experiment.rl.env import RecruitmentEnv


def make_env(
    traces: Source | None = None,
    *,
    tz: str | None = None,
    source_tz: str | None = None,
    **settings: Any,
) -> "RecruitmentEnv":
    """A Gymnasium environment in which an episode is one campaign of an experiment.

    Takes the arguments of `run_experiment`. Each episode has new tasks, unless `repeats` is given:
    the episodes are then exactly that experiment's campaigns.
    """
    import_extra("gymnasium", "rl")
    from mcs_hybrid.experiment.rl.env import RecruitmentEnv, check_not_forked

    check_not_forked()
    options = ExperimentOptions.parse(**settings)
    read = traces_or_synthetic(traces, options.seed, tz, source_tz)
    return RecruitmentEnv(*prepare_traces(read, options))
