"""`EstimateCache`: keeps the pass means of settled stints, so that estimates update quickly."""

import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import polars as pl

from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.live import data, measurement_store, state_store
from mcs_hybrid.live.settings import load_revision

T = TypeVar("T")

_GROUP_SIZE = 16
"""Stints are checked and computed in groups of this many consecutive numbers."""
_TURN_SECONDS = 0.03


class Rotation:
    """Goes through a long list in parts. Each call continues where the last one stopped."""

    def __init__(self) -> None:
        self._next = 0

    def turn(self, items: Sequence[T]) -> Iterator[T]:
        """Yield the next items, each at most once, until the caller has worked for a short time."""
        deadline = time.monotonic() + _TURN_SECONDS
        for _ in items:
            self._next = (self._next + 1) % len(items)
            yield items[self._next]
            if time.monotonic() > deadline:
                return


class EstimateCache:
    """The estimates of a running campaign. One thread at a time may use it.

    A group's means are computed again only if its stints, the tasks in its hours or its
    measurements have changed. The first two raise the campaign's revision, and the table
    `late_uploads` shows the last, so all are noticed at once. A measurement from just outside a
    stint can also show that its sensor was stuck. For that, each call compares some more groups.
    """

    def __init__(self) -> None:
        self._revision: int | None = None
        self._latest_upload = 0
        self._stints: dict[int, list[tuple[str, int, int]]] = {}
        self._inputs: dict[int, Any] = {}
        self._checksums: dict[int, int] = {}
        self._means = pl.DataFrame()
        self._rotation = Rotation()

    def refresh(self, db: sqlite3.Connection, spec: CampaignSpec) -> pl.DataFrame | None:
        """The table of `data.summary`, or None if nothing has changed since the last call."""
        revision = load_revision(db)
        is_new = revision != self._revision
        inputs = self._load_inputs(db, spec) if is_new else self._inputs
        changed = {group for group in inputs if inputs[group] != self._inputs.get(group)}
        uploads = measurement_store.late_uploads(db, self._latest_upload)
        due = changed | (inputs.keys() & {recruit // _GROUP_SIZE for _, recruit in uploads})
        checksums = {group: self._checksum(db, group) for group in due}
        for group in self._rotation.turn([group for group in inputs if group not in due]):
            checksums[group] = self._checksum(db, group)
        changed |= {group for group in checksums if checksums[group] != self._checksums.get(group)}
        latest_upload = uploads[-1][0] if uploads else self._latest_upload
        if not (changed or is_new):
            self._latest_upload = latest_upload
            return None
        where = f"number / {_GROUP_SIZE} IN ({', '.join(map(str, changed))})"
        means = data.pass_means(db, spec, None, where)
        if len(self._means):
            is_kept = (pl.col("recruit") // _GROUP_SIZE).is_in(list(inputs.keys() - changed))
            means = pl.concat([self._means.filter(is_kept), means])
        self._means, self._revision, self._inputs = means, revision, inputs
        self._checksums, self._latest_upload = self._checksums | checksums, latest_upload
        return data.summarise(spec, means)

    def _load_inputs(self, db: sqlite3.Connection, spec: CampaignSpec) -> dict[int, Any]:
        """For each group that has a paid stint, all that its means depend on but measurements."""
        query = """
            SELECT number, user, start, end, settled, path IS NULL FROM recruits
            WHERE state = 'paid' AND NOT no_show ORDER BY number"""
        rows, self._stints = defaultdict(list), defaultdict(list)
        for row in db.execute(query):
            rows[row[0] // _GROUP_SIZE].append(row)
            self._stints[row[0] // _GROUP_SIZE].append(row[1:4])
        tasks, cancelled = spec.tasks, set(state_store.cancelled_tasks(db))
        hashes = np.array(
            [hash((n, task, task.measure, n in cancelled)) for n, task in enumerate(tasks.rows)]
        )
        # The map matcher learns from the history, which forgetting a vehicle makes smaller.
        inputs, history = {}, len(spec.training.paths.cut)
        for group, stints in self._stints.items():
            _, starts, ends = zip(*stints, strict=True)
            overlaps = (tasks.start <= max(ends)) & (tasks.end >= min(starts))
            inputs[group] = rows[group], int(np.bitwise_xor.reduce(hashes[overlaps])), history
        return inputs

    def _checksum(self, db: sqlite3.Connection, group: int) -> int:
        table = measurement_store.load_for_stints(db, self._stints[group])
        return hash(table.hash_rows().to_numpy().tobytes())
