"""A small study that runs quickly, and helpers that observe it while it runs."""

import functools
import shutil
import sys
import time
from pathlib import Path

from mcs_hybrid import run_study, synthetic_city

SMALL = """
[settings]
days = "2024-01-03..2024-01-04"
history = 2
grid = "6x8"
users = 10
tasks = 30
budget = 6
radius = 1
period = 8
repeats = 2
policies = ["optimum", "gas", "random"]

[figures.budget]
sweep.budget = [3, 6]

[figures.period]
sweep.period = [8, 12]
in_proportion = ["tasks"]
"""
STINT_SWEEPS = {
    "stint": "5m",
    "places": "driven",
    "radius_m": 400,
    "costs": "1..2",
    "accept_rate": 0.8,
    "repeats": 1,
    "policies": "optimum,paced",
    "sweep": {"stint": ["5m", "10m"], "lead": [0, "none"]},
    "figures": "stint,lead",
}
"""Options for `run_small_study` that go beyond the paper's model."""


@functools.cache
def city(seed=0):
    return synthetic_city(seed=seed, vehicles=25, days=5)


def run_small_study(out="out", traces=None, **options):
    """Run `small.toml` of the current folder."""
    return run_study(city() if traces is None else traces, out=out, study="small.toml", **options)


def command(*flags):
    """The command line that runs `small.toml` on `city.csv`."""
    study = ["study", "city.csv", "--tz", "UTC", "--study", "small.toml", *flags]
    return [sys.executable, "-m", "mcs_hybrid", *study]


def scores(study):
    """A study's results without their timings."""
    return study.results().drop("seconds")


def wait_for(condition, seconds=120):
    """Poll `condition` until it returns a true value, and return that value."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def waiting(folder):
    """The ids of the processes that are blocked in `faulty_policies.Waits`."""
    return [int(path.name.removeprefix("waiting-")) for path in folder.glob("waiting-*")]


def enter_study_folder(folder, monkeypatch):
    """Change to `folder`, and put `small.toml`, `city.csv` and the module `faulty_policies` in it.

    An earlier test's copy of that module is unloaded.
    """
    (folder / "small.toml").write_text(SMALL, encoding="utf-8")
    city().fixes.write_csv(folder / "city.csv")
    shutil.copy(Path(__file__).parent / "study" / "faulty_policies.py", folder)
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "faulty_policies", raising=False)
    return folder
