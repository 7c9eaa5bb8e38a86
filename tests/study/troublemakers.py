"""A user's own policies and predictor, which tests copy into their working folder."""

import os
import time
from pathlib import Path

import numpy as np

from mcs_hybrid import Markov


class First:
    """Recruits the first user who can serve anything, and talks about it."""

    def recruit(self, now):
        print("noise on standard output")
        return np.flatnonzero(now.serves.any(axis=1))[:1]


class Raises:
    def recruit(self, now):
        if not Path("mended").exists():
            raise RuntimeError("<b>broken</b> on purpose")
        return []


class Dies:
    def recruit(self, now):
        os._exit(7)


class Waits:
    """Passes three campaigns; in any later one, names its process and waits for the file `go`."""

    def recruit(self, now):
        if now.slot == 0:
            with Path("campaigns").open("a") as file:
                file.write("x")
            while Path("campaigns").stat().st_size > 3 and not Path("go").exists():
                Path(f"waiting-{os.getpid()}").touch()
                time.sleep(0.05)
        return np.flatnonzero(now.serves.any(axis=1))[:1]


class Counted(Markov):
    def fit(self, history):
        with Path("fits").open("a") as file:
            file.write(os.environ.get("RAYON_NUM_THREADS", "?"))
        return super().fit(history)
