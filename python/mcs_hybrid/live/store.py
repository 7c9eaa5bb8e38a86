"""Puts a campaign's plan and its run in the database, and takes them out again."""

import dataclasses
import json
import sqlite3
import zlib
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mcs_hybrid.campaign.loop import Books, Pick
from mcs_hybrid.campaign.options import Recipe
from mcs_hybrid.campaign.past import Past
from mcs_hybrid.campaign.plan import Plan
from mcs_hybrid.campaign.stepping import Run, Snapshot
from mcs_hybrid.geo import Box
from mcs_hybrid.model.circles import Whereabouts
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History
from mcs_hybrid.model.prediction import fitted_moves
from mcs_hybrid.model.ranges import Ranges
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.prices import Prices
from mcs_hybrid.tasks.task_list import Task, TaskList

_TASK = "id, lat, lon, radius_m, start, end, value"
FULFILLED = "SELECT task FROM readings JOIN recruits ON recruit = number WHERE NOT no_show"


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


def spent(db: sqlite3.Connection) -> int:
    """Payments less refunds, in millionths."""
    return int(db.execute("SELECT coalesce(sum(cost - refund), 0) FROM recruits").fetchone()[0])


def save_new(db: sqlite3.Connection, plan: Plan, budget: int) -> None:
    """Store a campaign that has taken no step, with its predictor fitted."""
    history, fleet, recipe = plan.past.history, plan.past.whereabouts, plan.recipe
    put_settings(db, budget=budget, default_cost=plan.prices.default, cap=plan.cap)
    put_settings(db, policy=recipe.policy, predictor=recipe.predictor, effort=recipe.effort)
    put_settings(db, zone=plan.zone, start=plan.timeline.start, slot=plan.timeline.length)
    put_settings(db, box=dataclasses.astuple(plan.grid.box), grid=[plan.grid.rows, plan.grid.cols])
    put_settings(db, seed=plan.seed, memory={}, clock=None)
    db.executemany("INSERT INTO costs VALUES (?, ?)", plan.prices.listed.items())
    _put_arrays(db, tracks=history.tracks, track_vehicle=history.vehicle, crowd=plan.past.crowd)
    _put_arrays(db, fix_lat=fleet.lat, fix_lon=fleet.lon, recent=np.empty((0, 0), np.int64))
    if recipe.predictor:
        moves = fitted_moves(history, recipe.predictor)
        _put_arrays(db, move_starts=moves.indptr, move_to=moves.indices, move_weight=moves.data)
    save_tasks(db, plan, 0)


def save_tasks(db: sqlite3.Connection, plan: Plan, first: int) -> None:
    """Store the tasks from number `first` on, and all that depends on them."""
    rows = [
        (n, *dataclasses.astuple(task)[:7]) for n, task in enumerate(plan.tasks.rows) if n >= first
    ]
    db.executemany(f"INSERT INTO tasks (number, {_TASK}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
    put_settings(db, period=plan.timeline.period)
    ranges = plan.ranges
    _put_arrays(db, spot_cell=ranges.cell, spot_share=ranges.share)
    _put_arrays(db, spot_starts=ranges.serves.indptr, spot_tasks=ranges.serves.indices)


def load_plan(db: sqlite3.Connection) -> Plan:
    """The plan, as it was made. Nothing is fitted again."""
    given, arrays = settings(db), _arrays(db)
    rows = db.execute(f"SELECT {_TASK} FROM tasks ORDER BY number")
    tasks = TaskList([Task(*row) for row in rows])
    grid = Grid(Box(*given["box"]), *given["grid"])
    history = History(grid, arrays["tracks"], arrays["track_vehicle"])
    if given["predictor"]:
        states = len(arrays["move_starts"]) - 1
        moves = arrays["move_weight"], arrays["move_to"], arrays["move_starts"]
        history._fitted[given["predictor"]] = sparse.csr_array(moves, shape=(states, states))
    serves = sparse.csr_array(
        (np.ones(len(arrays["spot_tasks"]), np.bool_), arrays["spot_tasks"], arrays["spot_starts"]),
        shape=(len(arrays["spot_cell"]), len(tasks)),
    )
    return Plan(
        tasks=tasks,
        timeline=Timeline(given["start"], given["slot"], given["period"]),
        zone=given["zone"],
        prices=Prices(dict(db.execute("SELECT user, cost FROM costs")), given["default_cost"]),
        cap=given["cap"],
        recipe=Recipe(given["policy"], given["predictor"], given["effort"]),
        seed=given["seed"],
        past=Past(history, Whereabouts(arrays["fix_lat"], arrays["fix_lon"]), arrays["crowd"]),
        ranges=Ranges(grid.places, arrays["spot_cell"], arrays["spot_share"], serves),
    )


def latest_step(db: sqlite3.Connection) -> tuple[int, int | None]:
    """The slot and the time of the latest step; -1 and None before the first."""
    row = db.execute("SELECT slot, at FROM steps ORDER BY slot DESC LIMIT 1").fetchone()
    return row or (-1, None)


def load_run(db: sqlite3.Connection) -> Run:
    """The campaign as its latest step left it. The books are added up afresh from the ledger."""
    plan, given = load_plan(db), settings(db)
    wanted = f"SELECT NOT cancelled AND number NOT IN ({FULFILLED}) FROM tasks ORDER BY number"
    books = Books(
        open=np.array([is_open for (is_open,) in db.execute(wanted)], np.bool_),
        spent=spent(db) // plan.prices.unit,
        asked=Counter(user for (user,) in db.execute("SELECT user FROM recruits")),
        memory=given["memory"],
    )
    roster = dict(db.execute("SELECT id, number FROM users ORDER BY number"))
    recent = _arrays(db, "recent")["recent"]
    return Run(plan, given["budget"], books, roster, recent, latest_step(db)[0])


def save_step(db: sqlite3.Connection, run: Run, seen: Snapshot, picks: list[Pick]) -> None:
    """Store what one call of `run.advance(seen)` did."""
    unit, users = run.plan.prices.unit, list(run.roster)
    db.executemany("INSERT OR IGNORE INTO users VALUES (?, ?)", enumerate(users))
    left = run.budget - run.books.spent * unit
    db.execute("INSERT INTO steps VALUES (?, ?, ?)", (run.slot, seen.at, left))
    for pick in picks:
        fix = seen.users.index(users[pick.user])
        number = db.execute(
            "INSERT INTO recruits (slot, user, cost, lat, lon) VALUES (?, ?, ?, ?, ?)",
            (pick.slot, pick.user, pick.cost * unit, seen.lat[fix], seen.lon[fix]),
        ).lastrowid
        db.executemany("INSERT INTO readings VALUES (?, ?)", [(number, t) for t in pick.tasks])
    _put_arrays(db, recent=run.recent)
    put_settings(db, memory=run.books.memory, clock=seen.at)


def _put_arrays(db: sqlite3.Connection, **arrays: NDArray[Any]) -> None:
    for name, array in arrays.items():
        kind = "<f8" if array.dtype.kind == "f" else "<i4"
        data = zlib.compress(array.astype(kind).tobytes(), 1)
        row = name, kind, json.dumps(array.shape), data
        db.execute("REPLACE INTO arrays VALUES (?, ?, ?, ?)", row)


def _arrays(db: sqlite3.Connection, like: str = "%") -> Mapping[str, NDArray[Any]]:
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
