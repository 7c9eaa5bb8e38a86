"""A process that steps the city's campaign, for the tests of kills, races and a full disk."""

import json
import sys

import polars as pl

from mcs_hybrid import Campaign, InputError
from tests.sample_campaigns import at


def try_step(campaign, feed, slot):
    fresh = feed.filter(pl.col("time") <= at(5 * slot + 3))
    try:
        answer = [recruit.number for recruit in campaign.step(fresh, at(5 * slot)).recruits]
    except InputError as error:
        answer = str(error)
    print(json.dumps(answer), flush=True)


def main(fixes):
    """Each line of input is [file, slots, limit on a file's bytes]. Each step prints a line."""
    feed = pl.read_parquet(fixes)
    print("ready", flush=True)
    for file, slots, max_bytes in map(json.loads, sys.stdin):
        if max_bytes:
            import resource

            hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
            resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, hard))
        for slot in slots:
            try_step(Campaign(file), feed, slot)


if __name__ == "__main__":
    main(sys.argv[1])
