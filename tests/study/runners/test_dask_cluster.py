"""A real scheduler and two real workers, on loopback, in a folder that holds no traces."""

import json
import logging
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from polars.testing import assert_frame_equal

from mcs_hybrid import InputError
from tests.studies import (
    STINT_SWEEPS,
    enter_study_folder,
    run_small_study,
    scores,
    wait_for,
    waiting,
)

pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def dask(tmp_path, monkeypatch):
    """Starts `dask ARGS...` in the folder `remote`."""
    enter_study_folder(tmp_path, monkeypatch)
    remote = tmp_path / "remote"
    remote.mkdir()
    shutil.copy("faulty_policies.py", remote)
    started = []

    def start(*args):
        command = [sys.executable, "-m", "dask", *args, *LOOPBACK]
        started.append(subprocess.Popen(command, cwd=remote, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def address_in(file):
    with suppress(OSError, ValueError):
        return json.loads(file.read_text())["address"]


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(dask, tmp_path, caplog):
    remote = tmp_path / "remote"
    scheduler = dask("scheduler", "--port", "0", "--scheduler-file", "at.json")
    worker = ("worker", "--scheduler-file", "at.json", "--nthreads", "1", "--no-nanny")
    workers = {process.pid: process for process in (dask(*worker), dask(*worker))}
    options = {"policies": "optimum,gas,lookahead,faulty_policies:Waits", "effort": 0.1}
    (tmp_path / "go").touch()
    local = run_small_study("local", jobs=1, **options)
    address = wait_for(lambda: address_in(remote / "at.json"))

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run_small_study, "cluster", scheduler=address, **options)
        try:
            wait_for(lambda: len(waiting(remote)) == len(workers) or running.done())
            psutil.Process(waiting(remote)[0]).kill()
        finally:
            (remote / "go").touch()
        study = running.result()
    assert study.failures().is_empty()
    assert_frame_equal(scores(study), scores(local))

    stints = run_small_study("stints", scheduler=address, **STINT_SWEEPS)
    assert_frame_equal(scores(stints), scores(run_small_study("here", jobs=1, **STINT_SWEEPS)))

    own = {"policies": "faulty_policies:Raises,gas", "predictor": "faulty_policies:Counted"}
    failing = run_small_study("fails", scheduler=address, figures=[], **own)
    assert (failing.failures().height, failing.results().height) == (4, 4)
    assert (remote / "fits").read_text() == "1" * 2  # Once a day, with one thread.

    (tmp_path / "only_here.py").write_text("from faulty_policies import First\n")
    with pytest.raises(InputError, match=r"On a worker: .*only_here"):
        run_small_study("absent", scheduler=address, policies="only_here:First")

    def lose_the_scheduler(done, total):
        scheduler.kill()

    logging.getLogger("distributed").addHandler(caplog.handler)
    with pytest.raises(InputError, match="Lost the Dask scheduler"):
        run_small_study("lost", scheduler=address, progress=lose_the_scheduler, **options)
    logging.getLogger("distributed").removeHandler(caplog.handler)
    assert "Traceback" not in caplog.text
    assert_frame_equal(scores(run_small_study("lost", jobs=1, **options)), scores(local))
