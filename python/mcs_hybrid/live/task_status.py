"""Whether each task of a live campaign is fulfilled, open, missed or cancelled."""

import sqlite3

import numpy as np

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.live import asks, state_store
from mcs_hybrid.live.settings import load_settings, sensing_from, timeline_from
from mcs_hybrid.tasks.task_list import TaskList


def task_statuses(db: sqlite3.Connection, task_list: TaskList, passes: Ints) -> list[str]:
    """Each task's status. A task is missed if no held stint and no later step can serve it."""
    settings, pieces = load_settings(db), task_list.pieces
    timeline, next_slot = timeline_from(settings), state_store.latest_step(db)[0] + 1
    now = max(timeline.start_of(next_slot), settings["clock"] or 0)
    begin = sensing_from(settings).span(now)[0]
    can_be_served = (pieces.end >= begin) & (now < timeline.end)
    for start, end in db.execute("SELECT DISTINCT start, end FROM recruits WHERE state = 'held'"):
        can_be_served |= pieces.overlaps(start, end)
        begin = min(begin, start)
    tasks = np.arange(len(task_list))
    cases = [
        ~np.isin(tasks, pieces.task[passes < pieces.passes]),
        np.isin(tasks, state_store.cancelled_tasks(db)),
        np.isin(tasks, pieces.task[can_be_served & _wants_more(db, task_list, passes, begin)]),
    ]
    statuses: list[str] = np.select(cases, ["fulfilled", "cancelled", "open"], "missed").tolist()
    return statuses


def _wants_more(db: sqlite3.Connection, task_list: TaskList, passes: Ints, begin: int) -> Bools:
    """For each piece, whether it wants a pass in a period that isn't over by the time `begin`."""
    pieces, schedule = task_list.pieces, task_list.schedule
    periods = schedule.periods[pieces.task]
    over = np.minimum(schedule.periods_over(begin)[pieces.task], periods - 1)
    if over.any():
        passes = np.where(over > 0, 0, passes)
        query = f"""
            SELECT piece, period FROM readings JOIN recruits ON recruit = number
            WHERE {asks.PASSES_COUNT} AND period >= ?"""
        rows = db.execute(query, (int(over[over > 0].min()),)).fetchall()
        piece, period = np.array(rows, np.int64).reshape(-1, 2).T
        np.add.at(passes, piece[(over[piece] > 0) & (period >= over[piece])], 1)
    return np.asarray(passes < pieces.passes // periods * (periods - over))
