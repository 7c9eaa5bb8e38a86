"""Reads and writes the `settings` table of a campaign's file. `schema.py` lists its keys."""

import json
import sqlite3
from typing import TYPE_CHECKING, Any

from mcs_hybrid.campaign.budget import Budget, Renewal
from mcs_hybrid.campaign.pay_rules import PayRules
from mcs_hybrid.campaign.sensing.base import Sensing
from mcs_hybrid.campaign.sensing.instant import InstantSensing
from mcs_hybrid.campaign.sensing.stint import StintSensing
from mcs_hybrid.campaign.sensing.streets import StreetSensing
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.timeline import Timeline

if TYPE_CHECKING:
    from mcs_hybrid.streets.fleet_matcher import FleetMatcher

Settings = dict[str, Any]


def load_settings(db: sqlite3.Connection) -> Settings:
    """All the settings, by name."""
    rows = db.execute("SELECT name, json FROM settings").fetchall()
    try:
        return {name: json.loads(text) for name, text in rows}
    except ValueError as error:
        raise sqlite3.DatabaseError("a setting isn't JSON") from error


def save_settings(db: sqlite3.Connection, **values: Any) -> None:
    """Add or replace settings."""
    rows = [(name, json.dumps(value)) for name, value in values.items()]
    db.executemany("REPLACE INTO settings VALUES (?, ?)", rows)


def load_revision(db: sqlite3.Connection) -> int:
    """A number that grows with every step and change. Storing fixes or tokens doesn't raise it."""
    return int(db.execute("SELECT json FROM settings WHERE name = 'revision'").fetchone()[0])


def raise_revision(db: sqlite3.Connection) -> None:
    """Raise the revision, so that a step which is being computed meanwhile starts again."""
    save_settings(db, revision=load_revision(db) + 1)


def timeline_from(settings: Settings) -> Timeline:
    """The campaign's slots."""
    return Timeline(settings["start"], settings["slot"], settings["period"])


def sensing_from(settings: Settings, matcher: "FleetMatcher | None" = None) -> Sensing:
    """The campaign's way of sensing. With streets, it needs `matcher` to observe or to settle."""
    slot, stint = settings["slot"], settings["stint"]
    if not stint:
        return InstantSensing(slot)
    arguments = slot, Stint(**stint), settings["path_predictor"]
    return StreetSensing(*arguments, matcher) if settings["streets"] else StintSensing(*arguments)


def measures_from(settings: Settings) -> tuple[Measure, ...]:
    """What the campaign measures."""
    return tuple(Measure(**each) for each in settings["measures"])


def pay_rules_from(settings: Settings) -> PayRules:
    """What the campaign's vehicles must do to be paid."""
    return PayRules(**settings["pay_rules"])


def budget_from(settings: Settings) -> Budget:
    """The campaign's money."""
    renewal, timeline = Renewal(**settings["renewal"]), timeline_from(settings)
    return Budget(settings["budget"], renewal, timeline, settings["zone"], settings["top_ups"])
