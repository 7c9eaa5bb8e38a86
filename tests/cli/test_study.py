import signal
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mcs_hybrid import Study
from tests.studies import command, enter_study_folder, run_small_study, scores, wait_for, waiting

psutil = pytest.importorskip("psutil")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    return enter_study_folder(tmp_path, monkeypatch)


def runs_on_disk():
    return Study("out").results().drop("figure").n_unique()


def enable_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # A suite run in the background ignores it.


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_a_study_resumed_after_kill_and_ctrl_c_equals_an_uninterrupted_one(here):
    policies = "gas,faulty_policies:Waits,random"
    same = command("--out", "out", "--policies", policies, "--figures", "budget", "--jobs", "1")
    # Each time three campaigns of three runs end, and GAS's run in the campaign that waits.
    for stop, status, kept in ((signal.SIGKILL, -9, 10), (signal.SIGINT, 130, 19)):
        for file in (*here.glob("waiting-*"), *here.glob("campaigns")):
            file.unlink()
        with subprocess.Popen(
            same, stderr=subprocess.PIPE, text=True, preexec_fn=enable_ctrl_c
        ) as process:
            try:
                [worker] = wait_for(lambda: waiting(here))
                wait_for(lambda runs=kept: runs_on_disk() == runs)
            finally:
                process.send_signal(stop)
            notices = process.communicate()[1]
        assert process.returncode == status
        assert "Traceback" not in notices
        wait_for(lambda pid=worker: is_gone(pid))
    assert "the same command resumes the study" in notices
    before = Study("out").results()

    (here / "go").touch()
    done = subprocess.run(same, capture_output=True, text=True, check=True)
    assert "runs are already done" in done.stderr
    assert "remaining" in done.stderr
    assert done.stdout.strip().endswith("report.html")
    after = Study("out").results()
    assert before.height < after.height
    assert before.join(after, on=before.columns, how="anti", nulls_equal=True).is_empty()
    traces = pl.read_csv("city.csv", try_parse_dates=True)
    uninterrupted = run_small_study(
        "whole", traces, tz="UTC", policies=policies, figures="budget", jobs=2
    )
    assert_frame_equal(scores(Study("out")), scores(uninterrupted))
    for kind in ("png", "svg", "pdf", "csv"):
        assert (here / "out" / f"figure-budget.{kind}").stat().st_size > 100


def test_with_no_traces_the_papers_study_runs_and_a_failure_sets_the_status(here, cli):
    flags = "--figures 3 --days 2024-01-09 --repeats 1 --period 4 --tasks 10 --jobs 1 --out out"
    done = cli("study", *flags.split(), "--policies", "random,faulty_policies:Raises")
    assert done.returncode == 1
    assert "synthetic city" in done.stderr
    assert "5 runs failed" in done.stderr
    assert "Traceback" not in done.stderr
    results = pl.read_csv("out/results.csv").filter(figure="3")
    assert results["budget"].to_list() == [10, 25, 50, 75, 100]
    page = (here / "out" / "report.html").read_text(encoding="utf-8")
    assert "from synthetic traces" in page
    assert "&lt;b&gt;broken&lt;/b&gt;" in page


def test_a_bad_study_file_is_refused_before_the_traces_are_read(here, cli):
    (here / "bad.toml").write_text("[settings]\nbudgte = 3")
    done = cli("study", "absent.csv", "--study", "bad.toml", "--out", "out")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: bad.toml, line 2: Unknown key 'budgte'. Did you mean")
