"""Runs every policy on every campaign of one setting."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.experiment import result_rows
from mcs_hybrid.experiment.days import prepare, stage_day
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.stats import summarise
from mcs_hybrid.experiment.trial import draw_trial
from mcs_hybrid.outputs import FolderFormat, atomic_folder
from mcs_hybrid.plugins import name_of
from mcs_hybrid.traces import Source, read_traces
from mcs_hybrid.traces.synthetic import synthetic_city

log = logging.getLogger(__name__)

FORMAT = FolderFormat("experiment", 1, "settings.json")
_TABLES = ("results", "tasks", "users", "recruits")


@dataclass(frozen=True, eq=False)
class Experiment:
    """What an experiment found, with enough to recount every score.

    Attributes:
        settings: The settings as run, with the box and days that were chosen.
        data: The traces' label, zone, size, and whether they are synthetic.
        results: One row for each day, repeat and policy.
        tasks: Each campaign's tasks.
        users: Each campaign's users.
        recruits: Whom each policy paid, and when.
    """

    settings: dict[str, Any]
    data: dict[str, Any]
    results: pl.DataFrame
    tasks: pl.DataFrame
    users: pl.DataFrame
    recruits: pl.DataFrame
    # The first campaign and each policy's picks in it, for the report's map.
    _sample: dict[str, Any] = field(repr=False)
    _picks: dict[str, list[Recruitment]] = field(repr=False)

    def summary(self) -> pl.DataFrame:
        """One row a policy: fulfilled, ci95, percent_of_optimum, spent and seconds."""
        return summarise(self.results)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the four tables as CSV, and `settings.json`, replacing an earlier experiment's."""
        out = Path(folder)
        check_folder(out)
        with atomic_folder(
            out, stale=["report.html"]
        ) as draft:  # It describes the earlier results.
            FORMAT.write(draft, {"data": self.data, "settings": self.settings})
            for name in _TABLES:
                write_csv(getattr(self, name), draft / f"{name}.csv")


def check_folder(out: Path) -> None:
    """Refuse a folder where saving would overwrite anything but an earlier experiment."""
    if FORMAT.read(out) is None:
        for name in (FORMAT.marker, "study.json", "report.html", *(f"{t}.csv" for t in _TABLES)):
            if (out / name).exists():
                raise FORMAT.refusal(out / name)


def run_experiment(
    traces: Source | None = None,
    *,
    tz: str | None = None,
    source_tz: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Experiment:
    """Compare policies by the paper's protocol.

    Args:
        traces: Anything that `read_traces` takes. Without it, the synthetic city.
        tz: The local time zone, where the coordinates shouldn't decide it.
        source_tz: The zone of times written with no offset, where it isn't the local one.
        progress: Called with (runs done, runs in all).
        **settings: The flags of `mcs-hybrid experiment`, such as `budget=20`, `start="12:00"`
            or `policies=["gas", MyPolicy]`.
    """
    wanted = ExperimentOptions.parse(**settings)
    if traces is None:
        log.info("No traces given: running on a synthetic city.")
    source = read_traces(
        synthetic_city(seed=wanted.seed) if traces is None else traces, tz=tz, source_tz=source_tz
    )
    fleet, chosen = prepare(source, wanted)
    days = chosen.days or ()
    tables: dict[str, list[pl.DataFrame]] = {name: [] for name in _TABLES}
    sample: dict[str, Any] = {}
    picks: dict[str, list[Recruitment]] = {}
    for date in days:
        day = stage_day(fleet, date, chosen)
        for repeat in range(chosen.repeats):
            scenario = draw_trial(day, repeat, chosen)
            sample = sample or result_rows.sample(scenario)
            tables["tasks"].append(result_rows.tasks(scenario))
            tables["users"].append(result_rows.users(scenario))
            for policy in chosen.policies:
                outcome = scenario.run(policy)
                picks.setdefault(name_of(policy), list(outcome.recruitments))
                tables["results"].append(result_rows.result(scenario, name_of(policy), outcome))
                tables["recruits"].append(result_rows.recruits(scenario, name_of(policy), outcome))
                if progress:
                    total = len(days) * chosen.repeats * len(chosen.policies)
                    progress(len(tables["results"]), total)
    frames = {name: pl.concat(parts, rechunk=True) for name, parts in tables.items()}
    return Experiment(
        chosen.as_json(), result_rows.about(source), _sample=sample, _picks=picks, **frames
    )
