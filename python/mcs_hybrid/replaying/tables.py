"""The tables of a replay: a block of rows for each budget and policy."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.hindsight.miss_reasons import REASONS, nearness
from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.campaign.tables import money_column, time_column
from mcs_hybrid.replaying import checks
from mcs_hybrid.replaying.recording import Recording

Runs = dict[tuple[int, str], Outcome]
"""By budget, in millionths, and policy."""


class RunTables:
    """Each method gives the columns of one table for one run, and `stacked` the whole table."""

    def __init__(self, recording: Recording, runs: Runs) -> None:
        self._recording, self._plan, self._runs = recording, recording.spec, runs

    def stacked(self, columns: Callable[[int, Outcome], dict[str, Any]]) -> pl.DataFrame:
        """The rows of every run. Money is made decimal last, so that a column has one scale."""
        parts = []
        for (budget, policy), outcome in self._runs.items():
            keys = {"budget": pl.lit(budget, pl.Int64), "policy": pl.lit(policy)}
            own = columns(budget, outcome)
            parts.append(pl.DataFrame(own).with_columns(**keys).select(*keys, *own))
        table = pl.concat(parts, rechunk=True)
        money = [name for name in ("budget", "cost", "spent") if name in table.columns]
        return table.with_columns(money_column(table[n].to_list()).alias(n) for n in money)

    def result(self, _: int, outcome: Outcome) -> dict[str, Any]:
        """The totals. `recruits` counts those who were paid."""
        return {
            "value": [float(f"{outcome.value:.15g}")],
            "fulfilled": [int((self._lacking(outcome) == 0).sum())],
            "recruits": [sum(pick.spent > 0 for pick in outcome.recruitments)],
            "spent": [outcome.spent * self._plan.prices.unit],
            "bound": pl.Series([outcome.bound], dtype=pl.Float64),
        }

    def recruits(self, _: int, outcome: Outcome) -> dict[str, Any]:
        """A row for each recruit."""
        recording, plan, picks = self._recording, self._plan, outcome.recruitments
        slot = np.array([pick.slot for pick in picks], np.int64)
        user = np.array([pick.vehicle for pick in picks], np.int64)
        served = [self._ids(np.unique(plan.pieces.task[list(pick.served)])) for pick in picks]
        return {
            "recruit": np.arange(1, len(picks) + 1),
            "slot": slot,
            "time": time_column(plan.timeline.times[slot].tolist(), plan.zone),
            "user": pl.Series([recording.ids[each] for each in user], dtype=pl.String),
            "cost": pl.Series([pick.spent * plan.prices.unit for pick in picks], dtype=pl.Int64),
            "lat": pl.Series(recording.lat[user, slot], nan_to_null=True),
            "lon": pl.Series(recording.lon[user, slot], nan_to_null=True),
            "tasks": pl.Series(served, dtype=pl.List(pl.String)),
        }

    def outcomes(self, budget: int, outcome: Outcome) -> dict[str, Any]:
        """A row for each task, with the last recruit who served it and the step of that ask."""
        recording, plan = self._recording, self._plan
        task, instants, slotted = plan.pieces.task, plan.timeline.times.tolist(), plan.slot_tasks()
        by = {int(task[piece]): pick for pick in outcome.recruitments for piece in pick.served}
        picks = [by.get(each) for each in range(len(plan.tasks))]
        stepped = slotted.first_slot <= slotted.last_slot
        near = nearness(
            recording.problem(budget), recording.candidates, stepped, outcome.recruitments
        )
        stage, short = np.full(len(picks), -1), self.delivered(outcome) < plan.pieces.passes
        np.maximum.at(stage, task[short], near[short])
        reasons = [[*REASONS, None][each] for each in stage]
        return {
            "task": plan.tasks.ids,
            "status": [
                "fulfilled" if why is None else "partial" if pick else "missed"
                for why, pick in zip(reasons, picks, strict=True)
            ],
            "user": pl.Series([p and recording.ids[p.vehicle] for p in picks], dtype=pl.String),
            "time": time_column((instants[p.slot] if p else None for p in picks), plan.zone),
            "reason": pl.Series(reasons, dtype=pl.String),
            "nearest_m": pl.Series(self._nearest_m.round(1), nan_to_null=True),
        }

    def coverage(self, _: int, outcome: Outcome) -> dict[str, Any]:
        """A row for each task: the share of it that was covered."""
        tasks = self._plan.tasks
        return {"id": tasks.ids, "covered": tasks.covered(self.delivered(outcome)).round(6)}

    def proofs(self, _: int, outcome: Outcome) -> dict[str, Any]:
        """A row for each pass of a piece: who came how near to its centre, and when."""
        pick, piece, at, metres = checks.proofs(self._recording, outcome.recruitments)
        pieces, users = self._plan.pieces, self._recording.ids
        return {
            "task": pl.Series(self._ids(pieces.task[piece]), dtype=pl.String),
            "lat": pieces.lat[piece],
            "lon": pieces.lon[piece],
            "recruit": pick + 1,
            "user": pl.Series(
                [users[outcome.recruitments[n].vehicle] for n in pick], dtype=pl.String
            ),
            "time": time_column(at.tolist(), self._plan.zone),
            "distance_m": metres.round(1),
        }

    def delivered(self, outcome: Outcome) -> Ints:
        """The passes that each piece got."""
        earned = np.array(
            [piece for pick in outcome.recruitments for piece in pick.served], np.int64
        )
        return np.bincount(earned, minlength=len(self._plan.pieces))

    def _lacking(self, outcome: Outcome) -> Floats:
        pieces = self._plan.pieces
        return np.bincount(pieces.task, pieces.passes - self.delivered(outcome)).astype(np.float64)

    def _ids(self, tasks: Ints) -> list[str]:
        return [self._plan.tasks.ids[task] for task in tasks]

    @cached_property
    def _nearest_m(self) -> Floats:
        least = np.full(len(self._plan.tasks), np.nan)
        np.fmin.at(
            least,
            self._plan.pieces.task,
            self._plan.sensing.nearest_m(self._plan, self._recording.paths, self._recording.track),
        )
        return least
