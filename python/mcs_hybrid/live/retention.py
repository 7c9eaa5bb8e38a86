"""Drops a long campaign's old detail, so that only its ledger and its paid data keep growing."""

import sqlite3

from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.live import chunk_store
from mcs_hybrid.measurements.validity import STUCK_CONTEXT
from mcs_hybrid.times import DAY

_KEEP_DETAIL = 60 * DAY


def drop_old_detail(db: sqlite3.Connection, spec: CampaignSpec, since: int, at: int) -> None:
    """Drop what has become too old between the times `since` and `at`.

    The ledger, the proofs, the changes, and the paths and measurements behind the data all stay.
    """
    chunk_store.drop_outdated(db, spec.zone)
    span = since - _KEEP_DETAIL, at - _KEEP_DETAIL
    old = "SELECT number FROM recruits WHERE end BETWEEN ? AND ? AND state != 'held'"
    db.execute(f"DELETE FROM outbox WHERE recruit IN ({old}) AND type != 'ask'", span)
    # An ask's own row holds its id, so it is only emptied, and given up if it is still waiting.
    emptied = "payload = '', delivered = coalesce(delivered, 0)"
    db.execute(f"UPDATE outbox SET {emptied} WHERE recruit IN ({old})", span)
    has_data = "state = 'paid'" if spec.sensors.measures else "0"
    db.execute(f"UPDATE recruits SET path = NULL WHERE number IN ({old}) AND NOT {has_data}", span)
    stints = """
        SELECT start, end FROM recruits
        WHERE user = ? AND end >= ? AND start <= ? AND state IN ('held', 'paid') ORDER BY start"""
    delete = "DELETE FROM measurements WHERE sender = ? AND time >= ? AND time < ?"
    for sender, user in db.execute("SELECT number, id FROM senders").fetchall():
        first, last = span
        # The values around a stint show whether its own are stuck, so they stay too.
        wide = user, first - STUCK_CONTEXT, last + STUCK_CONTEXT
        for start, end in db.execute(stints, wide).fetchall():
            db.execute(delete, (sender, first, min(start - STUCK_CONTEXT, last)))
            first = max(first, end + STUCK_CONTEXT + 1)
        db.execute(delete, (sender, first, last))
