"""Makes the trials of an experiment."""

from collections.abc import Iterator

from mcs_hybrid.experiment.days_and_vehicles import DayData, make_day_data
from mcs_hybrid.experiment.grid_trial import GridTrial
from mcs_hybrid.experiment.gridded_traces import GriddedTraces
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.replayed_trial import ReplayedTrial
from mcs_hybrid.experiment.trial import Trial


def draw_trials(gridded: GriddedTraces, options: ExperimentOptions) -> Iterator[Trial]:
    """Yield the trials of an experiment, by day and then by repeat."""
    for date in options.days:
        day = make_day_data(gridded, date, options)
        yield from (draw_trial(day, repeat, options) for repeat in range(options.repeats))


def draw_trial(day: DayData, repeat: int, options: ExperimentOptions) -> Trial:
    """One trial. It depends only on the options, the day and the repeat."""
    return (ReplayedTrial if options.is_replayed else GridTrial)(day, repeat, options)
