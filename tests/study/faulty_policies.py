"""Policies and a predictor that tests copy into their working folder, as a user's own code."""

import os
import time
from pathlib import Path

import numpy as np

from mcs_hybrid import Markov


class First:
    """Recruits the first vehicle that can serve a task, and prints to standard output."""

    def recruit(self, now):
        print("noise on standard output")
        return np.flatnonzero(now.serves.any(axis=1))[:1]


class Raises:
    def recruit(self, now):
        if not Path("fixed").exists():
            raise RuntimeError("<b>broken</b> on purpose")
        return []


class Dies:
    def recruit(self, now):
        os._exit(7)


class Waits:
    """From the fourth campaign on, creates `waiting-PID` and blocks until the file `go` exists."""

    def recruit(self, now):
        if now.slot == 0:
            with Path("campaigns").open("a") as file:
                file.write("x")
            while Path("campaigns").stat().st_size > 3 and not Path("go").exists():
                Path(f"waiting-{os.getpid()}").touch()
                time.sleep(0.05)
        return np.flatnonzero(now.serves.any(axis=1))[:1]


class Counted(Markov):
    """Appends its number of threads to the file `fits` each time that it is fitted."""

    def fit(self, history):
        with Path("fits").open("a") as file:
            file.write(os.environ.get("RAYON_NUM_THREADS", "?"))
        return super().fit(history)
