"""Puts a campaign's settings and its plan in the database, and takes them out again."""

import dataclasses
import json
import sqlite3
import zlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mcs_hybrid.campaign.sensing.base import Sensing
from mcs_hybrid.campaign.sensing.instant import InstantSensing
from mcs_hybrid.campaign.sensing.stint import StintSensing
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.stored_policy import PolicyConfig
from mcs_hybrid.campaign.training.data import TrainingData
from mcs_hybrid.geo import Box
from mcs_hybrid.model.circle_ranges import PositionSample
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History
from mcs_hybrid.model.predictor import fitted_moves
from mcs_hybrid.model.ranges import Ranges
from mcs_hybrid.model.stints.path_predictor import PathHistory
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.tasks.prices import Prices
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.paths import Paths

_TASK = "id, lat, lon, radius_m, start, end, value, geometry, passes, every, zone"
_PIECE = ("task", "lat", "lon", "radius_m", "start", "end", "value", "passes")
_PATH = ("starts", "micros", "lat", "lon")
_PIECE_ROW = np.dtype(
    list(zip(_PIECE, ["i8", "f8", "f8", "f8", "i8", "i8", "f8", "i8"], strict=True))
)


def settings(db: sqlite3.Connection) -> dict[str, Any]:
    """Every setting, and the few values that change from step to step."""
    rows = db.execute("SELECT name, json FROM settings").fetchall()
    try:
        return {name: json.loads(text) for name, text in rows}
    except ValueError as error:
        raise sqlite3.DatabaseError("a setting isn't JSON") from error


def put_settings(db: sqlite3.Connection, **values: Any) -> None:
    """Set or replace settings."""
    rows = [(name, json.dumps(value)) for name, value in values.items()]
    db.executemany("REPLACE INTO settings VALUES (?, ?)", rows)


def revision(db: sqlite3.Connection) -> int:
    """A number that grows with every change to the books. Fixes and tokens leave it alone."""
    return int(db.execute("SELECT json FROM settings WHERE name = 'revision'").fetchone()[0])


def revise(db: sqlite3.Connection) -> None:
    """Tell a step that is thinking meanwhile that it must think again."""
    put_settings(db, revision=revision(db) + 1)


def record(
    db: sqlite3.Connection, kind: str, what: str, at: int | None = None, /, **before: Any
) -> int:
    """Enter a change in the ledger, with what `undo` needs to take it back. Gives its number."""
    revise(db)
    row = to_micros(datetime.now(UTC)) if at is None else at, kind, what, json.dumps(before)
    insert = "INSERT INTO changes (at, kind, what, before) VALUES (?, ?, ?, ?)"
    return db.execute(insert, row).lastrowid or 0


def spent(db: sqlite3.Connection) -> int:
    """What is held or paid, in millionths."""
    return int(db.execute("SELECT coalesce(sum(cost - refund), 0) FROM recruits").fetchone()[0])


def latest_step(db: sqlite3.Connection) -> tuple[int, int | None]:
    """The slot and the time of the latest step; -1 and None before the first."""
    row = db.execute("SELECT slot, at FROM steps ORDER BY slot DESC LIMIT 1").fetchone()
    return row or (-1, None)


def timeline(given: Mapping[str, Any]) -> Timeline:
    """The slots, from the `settings`."""
    return Timeline(given["start"], given["slot"], given["period"])


def sensing(given: Mapping[str, Any]) -> Sensing:
    """The campaign's way of sensing, from the `settings`."""
    if not given["stint"]:
        return InstantSensing(given["slot"])
    return StintSensing(given["slot"], Stint(**given["stint"]), given.get("path_predictor"))


def prices(db: sqlite3.Connection) -> Prices:
    """The prices as they stand."""
    listed = dict(db.execute("SELECT user, cost FROM costs"))
    return Prices(listed, settings(db)["default_cost"])


def save_new(db: sqlite3.Connection, plan: CampaignSpec, budget: int, *, end_given: bool) -> None:
    """Store a campaign that has taken no step, with its predictor fitted."""
    history, fleet, recipe = plan.training.history, plan.training.positions, plan.policy
    put_settings(db, budget=budget, default_cost=plan.prices.default, cap=plan.cap)
    put_settings(db, policy=recipe.policy, predictor=recipe.predictor, effort=recipe.effort)
    put_settings(db, zone=plan.zone, start=plan.timeline.start, slot=plan.timeline.length)
    put_settings(db, box=dataclasses.astuple(plan.grid.box), grid=[plan.grid.rows, plan.grid.cols])
    put_settings(db, seed=plan.seed, memory={}, clock=None)
    planned = {"period": plan.timeline.period, "tasks": len(plan.tasks), "end_given": end_given}
    put_settings(db, planned=planned)
    db.executemany("INSERT INTO costs VALUES (?, ?)", plan.prices.listed.items())
    put_arrays(db, tracks=history.tracks, track_vehicle=history.vehicle, crowd=plan.training.crowd)
    put_arrays(db, fix_lat=fleet.lat, fix_lon=fleet.lon, recent=np.empty((0, 0), np.int64))
    if isinstance(plan.sensing, StintSensing):
        past = plan.training.paths
        put_settings(db, path_predictor=plan.sensing.predictor)
        put_settings(db, stint=dataclasses.asdict(plan.sensing.stint), path_days=past.days)
        put_arrays(db, path_cut=past.cut, **{f"path_{n}": getattr(past.paths, n) for n in _PATH})
    if recipe.predictor:
        moves = fitted_moves(history, recipe.predictor)
        put_arrays(db, move_starts=moves.indptr, move_to=moves.indices, move_weight=moves.data)
    save_tasks(db, plan, 0)


def save_tasks(db: sqlite3.Connection, plan: CampaignSpec, first: int) -> None:
    """Store the tasks from number `first` on, and all that depends on them."""
    rows = [
        (n, *dataclasses.astuple(task)) for n, task in enumerate(plan.tasks.rows[first:], first)
    ]
    db.executemany(f"INSERT INTO tasks (number, {_TASK}) VALUES (?{', ?' * 11})", rows)
    new = np.flatnonzero(plan.tasks.pieces.task >= first)
    columns = (getattr(plan.tasks.pieces, name)[new].tolist() for name in _PIECE)
    insert = f"INSERT INTO pieces VALUES (?{', ?' * len(_PIECE)})"
    db.executemany(insert, zip(new.tolist(), *columns, strict=True))
    put_settings(db, period=plan.timeline.period)
    ranges = plan.ranges
    put_arrays(db, spot_cell=ranges.cell, spot_share=ranges.share)
    put_arrays(db, spot_starts=ranges.serves.indptr, spot_tasks=ranges.serves.indices)


def load_tasks(db: sqlite3.Connection) -> TaskList:
    """The tasks, with their pieces as they were cut."""
    rows = [Task(*row) for row in db.execute(f"SELECT {_TASK} FROM tasks ORDER BY number")]
    query = f"SELECT {', '.join(_PIECE)} FROM pieces ORDER BY number"
    cut = np.fromiter(db.execute(query), _PIECE_ROW)
    return TaskList(rows, Pieces(**{name: cut[name].copy() for name in _PIECE}))


def load_plan(db: sqlite3.Connection) -> CampaignSpec:
    """The plan, as it was made. Nothing is fitted again."""
    given, arrays = settings(db), load_arrays(db)
    tasks = load_tasks(db)
    grid = Grid(Box(*given["box"]), *given["grid"])
    history = History(grid, arrays["tracks"], arrays["track_vehicle"])
    if given["predictor"]:
        states = len(arrays["move_starts"]) - 1
        moves = arrays["move_weight"], arrays["move_to"], arrays["move_starts"]
        history._fitted[given["predictor"]] = sparse.csr_array(moves, shape=(states, states))
    serves = sparse.csr_array(
        (np.ones(len(arrays["spot_tasks"]), np.bool_), arrays["spot_tasks"], arrays["spot_starts"]),
        shape=(len(arrays["spot_cell"]), len(tasks.pieces)),
    )
    paths = PathHistory.empty()
    if given["stint"]:
        tracks = Paths(("",) * len(arrays["path_cut"]), *(arrays[f"path_{n}"] for n in _PATH))
        paths = PathHistory(tracks, arrays["path_cut"], given["path_days"])
    return CampaignSpec(
        tasks=tasks,
        timeline=timeline(given),
        zone=given["zone"],
        prices=prices(db),
        cap=given["cap"],
        policy=PolicyConfig(given["policy"], given["predictor"], given["effort"]),
        seed=given["seed"],
        training=TrainingData(
            history, PositionSample(arrays["fix_lat"], arrays["fix_lon"]), arrays["crowd"], paths
        ),
        ranges=Ranges(grid.places, arrays["spot_cell"], arrays["spot_share"], serves),
        sensing=sensing(given),
    )


def put_arrays(db: sqlite3.Connection, **arrays: NDArray[Any]) -> None:
    """Set or replace arrays."""
    for name, array in arrays.items():
        kind = "<f8" if array.dtype.kind == "f" else "<i4" if (abs(array) < 2**31).all() else "<i8"
        data = zlib.compress(array.astype(kind).tobytes(), 1)
        row = name, kind, json.dumps(array.shape), data
        db.execute("REPLACE INTO arrays VALUES (?, ?, ?, ?)", row)


def load_arrays(db: sqlite3.Connection, like: str = "%") -> Mapping[str, NDArray[Any]]:
    """The arrays whose names match an SQL pattern."""
    rows = db.execute("SELECT name, type, shape, data FROM arrays WHERE name LIKE ?", (like,))
    try:
        return {
            name: np.frombuffer(zlib.decompress(data), kind)
            .reshape(json.loads(shape))
            .astype(np.float64 if kind == "<f8" else np.int64)
            for name, kind, shape, data in rows
        }
    except (zlib.error, ValueError, TypeError) as error:
        raise sqlite3.DatabaseError("its model can't be read") from error
