"""Synthetic campaigns: a small one to check by hand, and one with random tasks in a city."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache

import numpy as np
import polars as pl

from mcs_hybrid import Campaign, read_traces, synthetic_city
from mcs_hybrid.geo import METRES_PER_DEGREE

START = datetime(2024, 1, 4, 8, tzinfo=UTC)
SLOTS = 12


def at(minutes):
    return START + timedelta(minutes=minutes)


def north(metres):
    """The latitude this far north of 30 N, 40 W. The small campaign lies along that line."""
    return 30 + metres / METRES_PER_DEGREE


def fixes(*rows):
    """A frame of fixes, from (user, minutes, metres north) rows."""
    schema = {"user": pl.String, "time": pl.Datetime("us", "UTC"), "lat": float, "lon": float}
    table = [(user, at(minutes), north(metres), -40.0) for user, minutes, metres in rows]
    return pl.DataFrame(table, schema=schema, orient="row")


def tasks(*rows):
    """A frame of tasks, from (id, metres north, radius, first minute, last minute, value) rows."""
    table = [(n, north(m), -40.0, float(r), at(a), at(b), float(v)) for n, m, r, a, b, v in rows]
    columns = ["id", "lat", "lon", "radius_m", "start", "end", "value"]
    return pl.DataFrame(table, schema=columns, orient="row")


def parked(*places, days_ago=1, minutes=range(-5, 125, 5)):
    """The fixes of vehicles that stay at these metres north."""
    rows = [(f"van{m}", minute - 1440 * days_ago, m) for m in places for minute in minutes]
    return fixes(*rows)


@cache
def quiet_history():
    return read_traces(parked(700), tz="UTC")


def small_campaign(path, *rows, budget=10, **settings):
    """A campaign with these tasks. Its policy, gas, serves a task as soon as that is certain."""
    settings = {"policy": "gas", "history": quiet_history(), **settings}
    return Campaign.create(path, tasks=tasks(*rows), budget=budget, **settings)


def paid(step):
    return {recruit.user: recruit.tasks for recruit in step.recruits}


@cache
def city():
    return synthetic_city(vehicles=40, days=4)


@cache
def city_tasks(count=40):
    """Tasks at some of the city's fixes, with windows that are not aligned with the slots."""
    rng = np.random.default_rng(1)
    places = city().fixes.sample(count, seed=1)
    first = np.append(0, rng.integers(0, 45, count - 1))
    return pl.DataFrame(
        {
            "id": [f"t{number}" for number in range(count)],
            "lat": places["lat"],
            "lon": places["lon"],
            "radius_m": rng.integers(100, 1000, count),
            "start": [at(int(minute)) for minute in first],
            "end": [at(int(minute) + 14) for minute in first],
            "value": rng.integers(1, 6, count),
        }
    )


def city_costs():
    return {user: Decimal("0.1") * (1 + n % 3) for n, user in enumerate(city().users[:30])}


def city_feed(minutes):
    """The city's fixes around a time, including stale ones and later ones."""
    return city().fixes.filter(pl.col("time").is_between(at(minutes - 12), at(minutes + 3)))


def city_campaign(path, **settings):
    defaults = {"history": city(), "tasks": city_tasks(), "costs": city_costs(), "budget": "1.75"}
    return Campaign.create(path, **defaults | settings)


def step_city(campaign, slots=range(SLOTS)):
    return [campaign.step(city_feed(5 * slot), at(5 * slot)) for slot in slots]
