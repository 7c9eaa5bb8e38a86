"""`run_experiment`, which runs every policy on every trial, and its result, `Experiment`."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.campaign.tables import format_for_csv
from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.experiment import result_rows
from mcs_hybrid.experiment.days_and_vehicles import prepare_traces
from mcs_hybrid.experiment.draw_trials import draw_trials
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.stats import summarise
from mcs_hybrid.experiment.trial import accepted
from mcs_hybrid.outputs import FolderFormat, atomic_folder
from mcs_hybrid.plugins import display_name
from mcs_hybrid.traces import Source, Traces, read_traces
from mcs_hybrid.traces.synthetic import synthetic_city

log = logging.getLogger(__name__)

FORMAT = FolderFormat("experiment", 1, "settings.json")
_TABLES = ("results", "tasks", "users", "recruits")


@dataclass(frozen=True, eq=False)
class Experiment:
    """The results of an experiment, with enough detail to recompute every score.

    Attributes:
        settings: The options that were used, including the box and days that were chosen.
        data: The traces' label, zone, size, and whether they are synthetic.
        results: One row for each day, repeat and policy.
        tasks: Each campaign's tasks.
        users: Each campaign's users.
        recruits: The vehicles that each policy recruited, and in which slots.
    """

    settings: dict[str, Any]
    data: dict[str, Any]
    results: pl.DataFrame
    tasks: pl.DataFrame
    users: pl.DataFrame
    recruits: pl.DataFrame
    # The first trial and each policy's recruitments in it, for the report's map.
    _sample: dict[str, Any] = field(repr=False)
    _sample_recruitments: dict[str, list[Recruitment]] = field(repr=False)

    def summary(self) -> pl.DataFrame:
        """One row for each policy: fulfilled, ci95, percent_of_optimum, spent and seconds.

        Beyond the paper's model there is also `value`, which the interval and the share are of,
        and with districts there is `worst_districts`.
        """
        return summarise(self.results)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the four tables as CSV, and `settings.json`, replacing an earlier experiment's."""
        out = Path(folder)
        check_folder(out)
        # An existing report describes the earlier results, so it is deleted.
        with atomic_folder(out, stale=["report.html"]) as draft:
            FORMAT.write_marker(draft, {"data": self.data, "settings": self.settings})
            for name in _TABLES:
                write_csv(format_for_csv(getattr(self, name)), draft / f"{name}.csv")


def check_folder(out: Path) -> None:
    """Raise `InputError` if saving would overwrite files that aren't an earlier experiment's."""
    if FORMAT.read_marker(out) is None:
        for name in (FORMAT.marker, "study.json", "report.html", *(f"{t}.csv" for t in _TABLES)):
            if (out / name).exists():
                raise FORMAT.overwrite_error(out / name)


def traces_or_synthetic(
    source: Source | None, seed: int, tz: str | None, source_tz: str | None
) -> Traces:
    """Read the traces or, without any, make the synthetic city."""
    if source is None:
        log.info("No traces given: running on a synthetic city.")
        source = synthetic_city(seed=seed)
    return read_traces(source, tz=tz, source_tz=source_tz)


def run_experiment(
    traces: Source | None = None,
    *,
    tz: str | None = None,
    source_tz: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Experiment:
    """Compare policies on the same vehicles and random tasks, as the paper does.

    Args:
        traces: Anything that `read_traces` takes. Without it, the synthetic city.
        tz: The local time zone. By default it is found from the coordinates.
        source_tz: The zone of timestamps that have no offset. By default, the local zone.
        progress: Called after each run with (runs done, total runs).
        **settings: The flags of `mcs-hybrid experiment`, such as `budget=20`, `start="12:00"`
            or `policies=["gas", MyPolicy]`.
    """
    options = ExperimentOptions.parse(**settings)
    traces = traces_or_synthetic(traces, options.seed, tz, source_tz)
    gridded, options = prepare_traces(traces, options)
    tables: dict[str, list[pl.DataFrame]] = {name: [] for name in _TABLES}
    sample: dict[str, Any] | None = None
    recruitments: dict[str, list[Recruitment]] = {}
    for trial in draw_trials(gridded, options):
        sample = trial.map_sample() if sample is None else sample
        tables["tasks"].append(result_rows.task_rows(trial))
        tables["users"].append(result_rows.user_rows(trial))
        for policy in options.policies:
            name, outcome = display_name(policy), trial.run(policy)
            recruitments.setdefault(name, accepted(outcome))
            tables["results"].append(result_rows.result_row(trial, name, outcome))
            tables["recruits"].append(result_rows.recruit_rows(trial, name, outcome))
            if progress:
                progress(len(tables["results"]), options.run_count)
    frames = {name: pl.concat(parts, rechunk=True) for name, parts in tables.items()}
    data = result_rows.trace_summary(traces)
    return Experiment(
        options.as_json(), data, _sample=sample or {}, _sample_recruitments=recruitments, **frames
    )
