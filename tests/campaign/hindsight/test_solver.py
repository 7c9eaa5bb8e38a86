"""The solver gives SciPy's answers, and stops on a signal."""

import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from scipy import optimize

from mcs_hybrid.campaign.hindsight import solver

KNAPSACK = {
    "integrality": np.ones(3),
    "bounds": optimize.Bounds(0, 1),
    "constraints": optimize.LinearConstraint([[3, 2, 2]], ub=4),
}
# A market split problem (Cornuejols and Dawande, 1999), which takes HiGHS hours.
ENDLESS = """
import numpy as np, polars
from scipy import optimize
from mcs_hybrid.campaign.hindsight import solver
rows = np.random.default_rng(0).integers(100, size=(7, 60))
half = rows.sum(axis=1) // 2
try:
    solver.milp(np.zeros(60), integrality=1, bounds=(0, 1), constraints=(rows, half, half))
except KeyboardInterrupt:
    print(solver.milp([-1], bounds=(0, 5)).fun, flush=True)
    input()
"""


@pytest.fixture
def in_child(monkeypatch):
    monkeypatch.setattr(solver, "_SMALL_BYTES", 0)
    yield
    solver._stop_child()


def test_a_small_problem_starts_no_process():
    solver._stop_child()
    assert solver.milp([-4, -3, -3], **KNAPSACK).x.tolist() == [0, 1, 1]
    assert not solver._children


def test_one_process_gives_every_answer_and_error(in_child):
    assert solver.milp([-4, -3, -3], **KNAPSACK).x.tolist() == [0, 1, 1]
    kept = dict(solver._children)
    with pytest.raises(ValueError, match="integrality"):
        solver.milp([1, 1], integrality=[1, 1, 1])
    assert solver.milp([-1], constraints=([[2]], -np.inf, 3)).fun == -1.5
    assert solver._children == kept != {}


def test_a_solver_that_is_late_is_stopped_and_counts_as_out_of_time(in_child, monkeypatch):
    monkeypatch.setattr(solver, "_GRACE_SECONDS", -60)
    solver._stop_child()
    result = solver.milp([-4, -3, -3], **KNAPSACK, options={"time_limit": 60})
    assert (result.status, result.x, solver._children) == (1, None, {})


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("sent", ["SIGINT", "SIGKILL"])
def test_a_signal_leaves_no_solver_running(sent):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], text=True, **pipes) as caller:
        try:
            # Once it has had more time than its imports take, it is solving.
            while not (busy := _busy(psutil.Process(caller.pid).children())):
                assert caller.poll() is None
                time.sleep(0.1)
            caller.send_signal(getattr(signal, sent))
            if sent == "SIGINT":
                assert caller.stdout.readline() == "-5.0\n"
            for _ in range(100):
                time.sleep(0.1 * len(_busy(busy)))
            assert not _busy(busy)
        finally:
            caller.kill()


def _busy(processes):
    try:
        return [p for p in processes if p.status() != "zombie" and p.cpu_times().user > 1.5]
    except psutil.NoSuchProcess:
        return []
