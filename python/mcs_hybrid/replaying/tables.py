"""Builds the tables of a `Replay`, which have a block of rows for each budget and policy."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.coverage_summary import CoverageSummary
from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.hindsight.miss_reasons import miss_reasons
from mcs_hybrid.campaign.sensing.base import Evidence
from mcs_hybrid.campaign.sensing.sensors import Sensors
from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.campaign.tables import money_column, time_column
from mcs_hybrid.replaying import checks
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.street_tasks import is_street_task

Runs = dict[tuple[int, str], Outcome]
"""The outcome of each run, by its budget in millionths and its policy's name."""
_Columns = dict[str, Any]


class ReplayTables:
    """Each method gives one table's columns for one run. `build` joins them for all the runs."""

    def __init__(self, recording: Recording, runs: Runs) -> None:
        self._recording, self._spec, self._runs = recording, recording.spec, runs
        self.summary = CoverageSummary(self._spec.tasks, self._spec.districts)

    def build(self, columns_of: Callable[[int, Outcome], _Columns]) -> pl.DataFrame:
        """The rows of all the runs. Money becomes decimal last, so that a column has one scale."""
        parts = []
        for (budget, policy), outcome in self._runs.items():
            keys = {"budget": pl.lit(budget, pl.Int64), "policy": pl.lit(policy)}
            columns = columns_of(budget, outcome)
            parts.append(pl.DataFrame(columns).with_columns(**keys).select(*keys, *columns))
        table = pl.concat(parts, rechunk=True)
        money = [name for name in ("budget", "cost", "spent") if name in table.columns]
        return table.with_columns(money_column(table[n].to_list()).alias(n) for n in money)

    def results(self, _: int, outcome: Outcome) -> _Columns:
        """One row of totals. `recruits` counts only the recruitments that were paid."""
        served = outcome.passes(self._spec.pieces)
        driven_km = round(self.summary.driven_km(served), 3)
        return {
            "value": [float(f"{outcome.value:.15g}")],
            "fulfilled": [outcome.tasks_fulfilled(self._spec.pieces)],
            "recruits": [sum(each.spent > 0 for each in outcome.recruitments)],
            "spent": [outcome.spent * self._spec.prices.unit],
            "bound": pl.Series([outcome.bound], dtype=pl.Float64),
            **({"driven_km": [driven_km]} if self.summary.street_km else {}),
        }

    def recruits(self, _: int, outcome: Outcome) -> _Columns:
        """A row for each recruitment."""
        recording, spec, rows = self._recording, self._spec, outcome.recruitments
        slot = np.array([each.slot for each in rows], np.int64)
        vehicle = np.array([each.vehicle for each in rows], np.int64)
        served = [self._task_ids(np.unique(spec.pieces.task[list(each.served)])) for each in rows]
        return {
            "recruit": np.arange(1, len(rows) + 1),
            "slot": slot,
            "time": time_column(spec.timeline.times[slot].tolist(), spec.zone),
            "user": self._user_column(rows),
            "cost": pl.Series([each.spent * spec.prices.unit for each in rows], dtype=pl.Int64),
            "lat": pl.Series(recording.lat[vehicle, slot], nan_to_null=True),
            "lon": pl.Series(recording.lon[vehicle, slot], nan_to_null=True),
            "tasks": pl.Series(served, dtype=pl.List(pl.String)),
        }

    def outcomes(self, budget: int, outcome: Outcome) -> _Columns:
        """A row for each task, with the last vehicle that served it and the time of that step."""
        recording, spec, recruitments = self._recording, self._spec, outcome.recruitments
        task = spec.pieces.task
        by_task = {int(task[piece]): each for each in recruitments for piece in each.served}
        last = [by_task.get(each) for each in range(len(spec.tasks))]
        problem = recording.problem(budget)
        reasons = miss_reasons(problem, task, recording.candidates, self._passed, recruitments)
        times = (spec.timeline.start_of(each.slot) if each else None for each in last)
        return {
            "task": spec.tasks.ids,
            "status": [
                "fulfilled" if reason is None else "partial" if served else "missed"
                for reason, served in zip(reasons, last, strict=True)
            ],
            "user": self._user_column(last),
            "time": time_column(times, spec.zone),
            "reason": pl.Series(reasons, dtype=pl.String),
            "nearest_m": pl.Series(self._nearest_m.round(1), nan_to_null=True),
        }

    def coverage(self, _: int, outcome: Outcome) -> _Columns:
        """A row for each task, with the share of it that was covered."""
        tasks = self._spec.tasks
        return {"id": tasks.ids, "covered": tasks.covered(outcome.passes(tasks.pieces)).round(6)}

    def districts(self, _: int, outcome: Outcome) -> _Columns:
        """A row for each district, with the kilometres and the share that were covered."""
        return self.summary.districts(outcome.passes(self._spec.pieces)).to_dict()

    def proofs(self, _: int, outcome: Outcome) -> _Columns:
        """A row for each pass: which vehicle came how near to the piece's centre, and when."""
        index, piece, at, metres = checks.proofs(self._recording, outcome.recruitments)
        pieces = self._spec.pieces
        return {
            "task": pl.Series(self._task_ids(pieces.task[piece]), dtype=pl.String),
            "lat": pieces.lat[piece],
            "lon": pieces.lon[piece],
            "recruit": index + 1,
            "user": self._user_column(outcome.recruitments[each] for each in index),
            "time": time_column(at.tolist(), self._spec.zone),
            "distance_m": metres.round(1),
        }

    def _task_ids(self, tasks: Ints) -> list[str]:
        return [self._spec.tasks.ids[task] for task in tasks]

    def _user_column(self, recruitments: Iterable[Recruitment | None]) -> pl.Series:
        ids = self._recording.ids
        return pl.Series([each and ids[each.vehicle] for each in recruitments], dtype=pl.String)

    @cached_property
    def _passed(self) -> Candidates:
        """What every vehicle passed in every slot, with or without a valid measurement."""
        recording, sensors = self._recording, self._spec.sensors
        if (
            recording.uploads.assumed >= {*sensors.names}
            and sensors.carried_by(recording.ids).all()
        ):
            return recording.candidates
        spec, pairs = replace(self._spec, sensors=Sensors()), []
        for slot, at in enumerate(spec.timeline.times.tolist()):
            due = spec.slot_tasks().due(slot)
            found = spec.sensing.hindsight(
                spec, due, Evidence(at, recording.paths), recording.track
            )
            is_open = spec.is_open(due[found.circle], found.first, found.last)
            pairs.append((found.span[is_open], due[found.circle][is_open]))
        return Candidates.of(pairs, len(spec.pieces))

    @cached_property
    def _nearest_m(self) -> Floats:
        """For each task, how near any vehicle came to any of its pieces.

        It is NaN for a task on a street, which a vehicle can't serve by coming near.
        """
        recording, spec = self._recording, self._spec
        by_task, is_street = np.full(len(spec.tasks), np.nan), is_street_task(spec.tasks)
        if not is_street.all():
            by_piece = spec.sensing.nearest_m(spec, recording.paths, recording.track)
            np.fmin.at(by_task, spec.pieces.task, by_piece)
        return np.where(is_street, np.nan, by_task)
