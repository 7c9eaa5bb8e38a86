"""Saves a `CampaignSpec` in a campaign's file and loads it: tasks, prices and fitted models."""

import dataclasses
import json
import sqlite3

import numpy as np
from scipy import sparse

from mcs_hybrid.campaign.sensing.sensors import Sensors
from mcs_hybrid.campaign.sensing.stint import StintSensing
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.stored_policy import PolicyConfig
from mcs_hybrid.campaign.training.data import TrainingData
from mcs_hybrid.geo import Box
from mcs_hybrid.live import street_store
from mcs_hybrid.live.array_store import load_arrays, save_arrays
from mcs_hybrid.live.settings import (
    budget_from,
    load_settings,
    measures_from,
    pay_rules_from,
    save_settings,
    sensing_from,
    timeline_from,
)
from mcs_hybrid.model.circle_ranges import PositionSample
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History
from mcs_hybrid.model.predictor import fitted_moves
from mcs_hybrid.model.ranges import Ranges
from mcs_hybrid.model.stints.path_predictor import PathHistory
from mcs_hybrid.tasks.fleet import Fleet
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.tasks.prices import Prices
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.traces.paths import Paths

_TASK_COLUMNS = [field.name for field in dataclasses.fields(Task)]
_PIECE_COLUMNS = ("task", "lat", "lon", "radius_m", "start", "end", "value", "passes", "street")
_PIECE_ROW = np.dtype(
    {"names": _PIECE_COLUMNS, "formats": ("i8", "f8", "f8", "f8", "i8", "i8", "f8", "i8", "i8")}
)
_PATH_FIELDS = ("starts", "micros", "lat", "lon")
"""The fields of the history's `Paths`. Each is stored as the array `path_<field>`."""


def save_new(db: sqlite3.Connection, spec: CampaignSpec, budget: int, *, end_given: bool) -> None:
    """Store a new campaign, and its fitted predictor. `end_given` is whether --end was given."""
    training, policy, grid = spec.training, spec.policy, spec.grid
    save_settings(db, budget=budget, default_cost=spec.prices.default, cap=spec.cap)
    save_settings(db, policy=policy.policy, predictor=policy.predictor, effort=policy.effort)
    save_settings(db, zone=spec.zone, start=spec.timeline.start, slot=spec.timeline.length)
    save_settings(db, box=dataclasses.astuple(grid.box), grid=[grid.rows, grid.cols])
    planned = {"period": spec.timeline.period, "tasks": len(spec.tasks), "end_given": end_given}
    save_settings(db, seed=spec.seed, memory={}, clock=None, planned=planned)
    db.executemany("INSERT INTO costs VALUES (?, ?)", spec.prices.by_vehicle.items())
    history, positions = training.history, training.positions
    save_arrays(db, tracks=history.tracks, track_vehicle=history.vehicle, crowd=training.mean_count)
    save_arrays(db, fix_lat=positions.lat, fix_lon=positions.lon, recent=np.empty((0, 0), np.int64))
    if isinstance(spec.sensing, StintSensing):
        past = training.paths
        save_settings(db, path_predictor=spec.sensing.predictor)
        save_settings(db, stint=dataclasses.asdict(spec.sensing.stint), path_days=past.days)
        save_path_history(db, past)
    if policy.predictor:
        moves = fitted_moves(history, policy.predictor)
        save_arrays(db, move_starts=moves.indptr, move_to=moves.indices, move_weight=moves.data)
    street_store.save_streets(db, spec.tasks.streets)
    street_store.save_districts(db, spec.districts)
    save_settings(db, fair=spec.fair, pay_rules=dataclasses.asdict(spec.pay_rules))
    save_settings(db, renewal=dataclasses.asdict(spec.renewal), more_tasks=spec.more_tasks)
    save_settings(db, min_gain=spec.min_gain)
    measures = [dataclasses.asdict(each) for each in spec.sensors.measures]
    save_settings(db, measures=measures, upload_within=spec.sensors.upload_within)
    save_fleet(db, spec.sensors.fleet)
    save_tasks(db, spec, 0)


def save_path_history(db: sqlite3.Connection, past: PathHistory) -> None:
    """Store the paths that stints are predicted from, in place of any earlier ones."""
    fields = {f"path_{name}": getattr(past.paths, name) for name in _PATH_FIELDS}
    save_arrays(db, path_cut=past.cut, **fields)
    db.execute("DELETE FROM path_users")
    db.executemany("INSERT INTO path_users VALUES (?, ?)", enumerate(past.paths.users))


def save_fleet(db: sqlite3.Connection, fleet: Fleet | None) -> None:
    """Store the vehicles that may be asked, in place of any earlier list. None allows them all."""
    db.execute("DELETE FROM fleet")
    rows = [(user, json.dumps(sensors)) for user, sensors in (fleet or {}).items()]
    db.executemany("INSERT INTO fleet VALUES (?, ?)", rows)


def load_sensors(db: sqlite3.Connection) -> Sensors:
    """The campaign's measures and its present fleet."""
    settings, rows = load_settings(db), db.execute("SELECT user, sensors FROM fleet")
    fleet = {user: tuple(json.loads(sensors)) for user, sensors in rows}
    return Sensors(measures_from(settings), settings["upload_within"], fleet or None)


def save_tasks(db: sqlite3.Connection, spec: CampaignSpec, first: int) -> None:
    """Store the tasks from number `first` on with their pieces, and the new period and ranges."""
    tasks = enumerate(spec.tasks.rows[first:], first)
    rows = [(number, *vars(task).values()) for number, task in tasks]
    names, marks = ", ".join(_TASK_COLUMNS), ", ?" * len(_TASK_COLUMNS)
    db.executemany(f"INSERT INTO tasks (number, {names}) VALUES (?{marks})", rows)
    new = np.flatnonzero(spec.pieces.task >= first)
    columns = (getattr(spec.pieces, name)[new].tolist() for name in _PIECE_COLUMNS)
    insert = f"INSERT INTO pieces VALUES (?{', ?' * len(_PIECE_COLUMNS)})"
    db.executemany(insert, zip(new.tolist(), *columns, strict=True))
    save_settings(db, period=spec.timeline.period)
    ranges = spec.ranges
    save_arrays(db, spot_cell=ranges.cell, spot_share=ranges.share)
    save_arrays(db, spot_starts=ranges.serves.indptr, spot_tasks=ranges.serves.indices)


def load_tasks(db: sqlite3.Connection) -> TaskList:
    """The tasks, with their stored pieces."""
    query = f"SELECT {', '.join(_TASK_COLUMNS)} FROM tasks ORDER BY number"
    rows = [Task(*row) for row in db.execute(query)]
    query = f"SELECT {', '.join(_PIECE_COLUMNS)} FROM pieces ORDER BY number"
    pieces = np.fromiter(db.execute(query), _PIECE_ROW)
    return TaskList(rows, Pieces(**{name: pieces[name].copy() for name in _PIECE_COLUMNS}))


def load_prices(db: sqlite3.Connection) -> Prices:
    """The present prices."""
    by_vehicle = dict(db.execute("SELECT user, cost FROM costs"))
    return Prices(by_vehicle, load_settings(db)["default_cost"])


def load_spec(db: sqlite3.Connection) -> CampaignSpec:
    """The campaign's spec. The Markov predictor is loaded, not fitted again."""
    settings, arrays, tasks = load_settings(db), load_arrays(db), load_tasks(db)
    grid = Grid(Box(*settings["box"]), *settings["grid"])
    history = History(grid, arrays["tracks"], arrays["track_vehicle"])
    if settings["predictor"]:
        states = len(arrays["move_starts"]) - 1
        moves = arrays["move_weight"], arrays["move_to"], arrays["move_starts"]
        history._fitted[settings["predictor"]] = sparse.csr_array(moves, shape=(states, states))
    serves = sparse.csr_array(
        (np.ones(len(arrays["spot_tasks"]), np.bool_), arrays["spot_tasks"], arrays["spot_starts"]),
        shape=(len(arrays["spot_cell"]), len(tasks.pieces)),
    )
    past = PathHistory.empty()
    if settings["stint"]:
        users = tuple(user for (user,) in db.execute("SELECT user FROM path_users ORDER BY track"))
        users = users or ("",) * len(arrays["path_cut"])
        paths = Paths(users, *(arrays[f"path_{n}"] for n in _PATH_FIELDS))
        past = PathHistory(paths, arrays["path_cut"], settings["path_days"])
    past, matcher = street_store.load_matcher(db, past)
    tasks.streets = street_store.load_streets(db)
    positions = PositionSample(arrays["fix_lat"], arrays["fix_lon"])
    return CampaignSpec(
        tasks=tasks,
        timeline=timeline_from(settings),
        zone=settings["zone"],
        prices=load_prices(db),
        cap=settings["cap"],
        policy=PolicyConfig(settings["policy"], settings["predictor"], settings["effort"]),
        seed=settings["seed"],
        training=TrainingData(history, positions, arrays["crowd"], past),
        ranges=Ranges(grid.places, arrays["spot_cell"], arrays["spot_share"], serves),
        sensing=sensing_from(settings, matcher),
        districts=street_store.load_districts(db),
        fair=settings["fair"],
        sensors=load_sensors(db),
        pay_rules=pay_rules_from(settings),
        renewal=budget_from(settings).renewal,
        more_tasks=settings["more_tasks"],
        min_gain=settings["min_gain"],
    )
