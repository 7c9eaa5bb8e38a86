"""One step of a stored campaign: read the file, decide without locking it, and save."""

from pathlib import Path

from mcs_hybrid.live import answers
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.settings import load_revision, load_settings, sensing_from, timeline_from
from mcs_hybrid.live.step_attempt import ServiceStep, StepAttempt, is_in_future
from mcs_hybrid.live.step_cache import StepCache
from mcs_hybrid.live.step_result import Step
from mcs_hybrid.traces import Traces

_UNLOCKED_ATTEMPTS = 3
"""How often a step is computed without a lock, before it makes other writers wait."""


def take_step(
    path: Path,
    at: int,
    feed: Traces | None = None,
    *,
    clock_skew: int = 0,
    dry_run: bool = False,
    service: ServiceStep | None = None,
    cache: StepCache | None = None,
) -> Step:
    """Settle stints and decide the slot that holds `at`, from a feed or from the stored fixes.

    The result is saved only if the campaign's revision hasn't changed since it was read. Otherwise
    the step starts again, so two steps that run at once never both pay.

    For an instant, a fix stamped up to `clock_skew` after `at` counts.
    """
    cache = cache or StepCache()
    withdrawn: list[int] = []
    with transaction(path) as db:
        has_overdue = any(answers.find_overdue(db, at)) and not is_in_future(db, at, feed)
    if has_overdue and not dry_run:
        with transaction(path, write=True) as db:
            withdrawn = answers.withdraw_overdue(db, at)
    # A dry run can't commit the withdrawals first, so it does everything in one transaction.
    for _ in range(0 if has_overdue and dry_run else _UNLOCKED_ATTEMPTS):
        with transaction(path) as db:
            step = StepAttempt(db, at, feed, clock_skew, service, cache)
        step.compute()
        with transaction(path, write=True, commit=not dry_run) as db:
            if load_revision(db) == step.settings["revision"]:
                return step.save(db, withdrawn, dry_run=dry_run)
    with transaction(path, write=True, commit=not dry_run) as db:
        withdrawn += answers.withdraw_overdue(db, at) if has_overdue else []
        step = StepAttempt(db, at, feed, clock_skew, service, cache)
        step.compute()
        return step.save(db, withdrawn, dry_run=dry_run)


def prepare_step(path: Path, at: int, cache: StepCache) -> None:
    """Do the work of the step at `at` that needs none of its last fixes, and keep it in `cache`.

    It writes nothing. A second call does only what has become necessary since the first.
    """
    with transaction(path) as db:
        settings = load_settings(db)
        timeline, sensing = timeline_from(settings), sensing_from(settings)
        if (slot := timeline.locate(at)[0]) >= timeline.period:
            return
        spec = cache.prepare_runner(db, settings, max(slot, 0)).stage.spec
        cache.fixes.load(db, settings, at - sensing.lookback, at)
    spec.sensing.prepare(spec)
