"""A synthetic campaign with stints to check by hand: vehicles drive north past a well."""

import polars as pl

from mcs_hybrid import Campaign
from tests.sample_campaigns import fixes, tasks

WELL = ("well", 1200, 50, 0, 30, 1)
OPTIONS = {
    "budget": 1,
    "stint": "5m",
    "policy": "greedy",
    "box": "-40.1,29.9,-39.9,30.6",
    "tz": "UTC",
}


def drive(user, first, last, days_ago=0):
    """North at 400 m a minute, from 0 m at minute 0."""
    return fixes(*[(user, m - 1440 * days_ago, 400 * m) for m in range(first, last + 1)])


def history():
    return pl.concat([drive(f"van{n}", -10, 130, 1 + n % 2) for n in range(4)])


def stint_campaign(path, wanted=None, **settings):
    wanted = tasks(WELL) if wanted is None else wanted
    return Campaign.create(path, history=history(), tasks=wanted, **OPTIONS | settings)


def with_values(feed, measure="pm25", base=20):
    """The fixes with a value that is `base` at 08:00, and rises by 1 a minute."""
    minutes = (pl.col("time").dt.epoch("s") % 86400 - 8 * 3600) / 60
    return feed.with_columns((base + minutes).alias(measure))
