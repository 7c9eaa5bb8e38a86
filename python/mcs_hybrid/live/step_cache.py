"""`StepCache`: what the service keeps in memory from one step to the next."""

import sqlite3
from dataclasses import replace
from functools import partial

from mcs_hybrid.campaign.runner import CampaignRunner
from mcs_hybrid.campaign.stages import Stages
from mcs_hybrid.campaign.stored_policy import StoredPolicy
from mcs_hybrid.live import chunk_store, spec_store
from mcs_hybrid.live.load_runner import load_runner
from mcs_hybrid.live.recent_fixes import RecentFixes
from mcs_hybrid.live.settings import Settings

# A kind that is missing here costs only time, because the spec is then loaded again.
_LATEST_SPEC_CHANGE = """
    SELECT max(number) FROM changes WHERE number > ? AND kind NOT IN (
        'step', 'idle step', 'decline', 'expiry', 'undelivered', 'no-show', 'payout', 'top-up',
        'bar', 'unbar', 'pause', 'resume')"""


class StepCache:
    """The recent fixes, the spec and the fitted models of one file, for one thread.

    Each use checks the file for changes, so a step gives the same result as with an empty cache.
    """

    def __init__(self) -> None:
        self.fixes = RecentFixes()
        self._loaded: tuple[Stages, StoredPolicy] | None = None
        self._change = 0  # The latest change to the spec that has been loaded.
        self._forgotten = 0
        self._prepared: tuple[tuple[int, int], CampaignRunner] | None = None

    def prepare_runner(
        self, db: sqlite3.Connection, settings: Settings, slot: int
    ) -> CampaignRunner:
        """Load the campaign for a step in this slot, and keep it for `take_runner`."""
        self._prepared = (slot, settings["revision"]), self.take_runner(db, settings, slot)
        return self._prepared[1]

    def take_runner(self, db: sqlite3.Connection, settings: Settings, slot: int) -> CampaignRunner:
        """The campaign, for a step in this slot. The caller may change it."""
        prepared, self._prepared = self._prepared, None
        if prepared and prepared[0] == (slot, settings["revision"]):
            return prepared[1]
        del prepared  # Its stage is freed before another is made.
        return load_runner(db, slot, *self._load(db, settings["forgotten"]))

    def _load(self, db: sqlite3.Connection, forgotten: int) -> tuple[Stages, StoredPolicy]:
        [change] = db.execute(_LATEST_SPEC_CHANGE, (self._change,)).fetchone()
        if self._loaded is None or change:
            spec = spec_store.load_spec(db)
            if self._loaded and forgotten == self._forgotten:  # Nothing else changes the history.
                old = self._loaded[0].spec
                spec = replace(spec, training=old.training, sensing=old.sensing)
            stages = Stages(spec, partial(chunk_store.training_for, db, spec), is_live=True)
            self._loaded = stages, StoredPolicy(spec.policy)
            self._change, self._forgotten = change or self._change, forgotten
        stages = self._loaded[0]  # Each step has a connection of its own.
        stages.training_for = partial(chunk_store.training_for, db, stages.spec)
        return self._loaded
