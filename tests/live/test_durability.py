"""The ledger stays correct through crashes, races and a full disk."""

import json
import random
import re
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

from mcs_hybrid import Campaign, InputError
from mcs_hybrid.live import database
from tests.sample_campaigns import SLOTS, at, city, city_campaign, small_campaign, step_city

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")


def dump(file):
    with closing(sqlite3.connect(file)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        # Each ask's id starts with random digits.
        return sorted(re.sub(r"\b[0-9a-f]{16}-(?=\d)", "", line) for line in db.iterdump())


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    """An undisturbed campaign: its new file, its content after each step, and its answers."""
    folder = tmp_path_factory.mktemp("baseline")
    # A quick policy with a memory, so that most of a step's time is spent on the file.
    campaign = city_campaign(folder / "c.db", policy="adapt-t")
    new = shutil.copy(campaign.path, folder / "new.db")
    states, answers = [dump(new)], []
    for slot in range(SLOTS):
        [step] = step_city(campaign, [slot])
        states.append(dump(campaign.path))
        answers.append([recruit.number for recruit in step.recruits])
    assert sum(map(len, answers)) > 5
    city().fixes.filter(pl.col("time").is_between(at(-5), at(60))).write_parquet(folder / "feed")
    return SimpleNamespace(new=new, states=states, answers=answers, feed=folder / "feed")


@pytest.fixture
def steppers(baseline):
    """Starts this many processes, and waits until they are ready."""

    def start(count):
        command = [sys.executable, "-m", "tests.live.stepper", baseline.feed]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        root = Path(__file__).parents[2]
        started = [subprocess.Popen(command, cwd=root, **pipes) for _ in range(count)]
        for process in started:
            stack.enter_context(process)
            stack.callback(process.kill)
        assert [process.stdout.readline() for process in started] == ["ready\n"] * count
        return started

    with ExitStack() as stack:
        yield start


def send(process, file, slots, max_bytes=None):
    print(json.dumps([str(file), list(slots), max_bytes]), file=process.stdin, flush=True)


def answer(process):
    return json.loads(process.stdout.readline())


def test_steps_killed_at_random_moments(baseline, steppers, tmp_path):
    rng, cut_short = random.Random(0), 0
    for number, process in enumerate(steppers(4)):
        file = shutil.copy(baseline.new, tmp_path / f"{number}.db")
        send(process, file, range(SLOTS))
        answer(process)
        began = time.perf_counter()
        answer(process)
        time.sleep(rng.uniform(0, 4) * (time.perf_counter() - began))
        process.kill()
        answered = 2 + len(process.stdout.readlines())
        process.wait()
        campaign = Campaign(file)
        # What was answered is kept. The step under way is there whole, or not at all.
        assert dump(file) in baseline.states[answered : answered + 2]
        step_city(campaign, range(min(answered, SLOTS - 1), SLOTS))
        assert dump(file) == baseline.states[-1]
        cut_short += answered < SLOTS
    assert cut_short


def test_a_crash_at_any_statement_leaves_the_step_undone(baseline, tmp_path, monkeypatch):
    slot = next(slot for slot, recruits in enumerate(baseline.answers) if recruits)
    campaign = Campaign(shutil.copy(baseline.new, tmp_path / "c.db"))
    step_city(campaign, range(slot))
    connect, journal, copies = sqlite3.connect, Path(f"{campaign.path}-journal"), set()

    def copy_files(_):
        copies.add((campaign.path.read_bytes(), journal.read_bytes() if journal.exists() else b""))

    def watched(*args, **options):
        db = connect(*args, **options)
        db.execute("PRAGMA cache_size = 1")  # Changes then reach the file before the commit.
        db.set_trace_callback(copy_files)
        return db

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", watched)
        step_city(campaign, [slot])
    assert len({content for content, _ in copies}) > 1, "no copy was half written"
    for number, (content, journal_bytes) in enumerate(copies):
        (copy := tmp_path / f"copy{number}").write_bytes(content)
        Path(f"{copy}-journal").write_bytes(journal_bytes)
        assert Campaign(copy).status().recruits == 0
        assert dump(copy) == baseline.states[slot]


def test_two_steps_at_once_pay_once(baseline, steppers, tmp_path):
    both, file = steppers(2), shutil.copy(baseline.new, tmp_path / "c.db")
    for slot, expected in enumerate(baseline.answers):
        for process in both:
            send(process, file, [slot])
        assert [answer(process) for process in both] == [expected, expected]
    assert dump(file) == baseline.states[-1]

    # In different slots the later may come first, and the earlier is then refused.
    file = shutil.copy(baseline.new, tmp_path / "d.db")
    for first, process in enumerate(both):
        send(process, file, range(first, SLOTS, 2))
    answers = [answer(process) for process in both for _ in range(SLOTS // 2)]
    assert all(isinstance(each, list) or "back in time" in each for each in answers)
    returned = sorted(number for each in answers if isinstance(each, list) for number in each)
    ledger, status = Campaign(file).ledger(), Campaign(file).status()
    assert returned == ledger["recruit"].to_list() != []
    assert ledger["cost"].sum() == status.spent <= status.budget
    assert ledger["tasks"].list.len().sum() == status.fulfilled


@posix
def test_a_full_disk_loses_nothing(baseline, steppers, tmp_path):
    [process], answers = steppers(1), []
    for limit in range(1, baseline.new.stat().st_size + 20_000, 10_000):
        file = shutil.copy(baseline.new, tmp_path / f"{limit}.db")
        send(process, file, [0], limit)
        answers.append(answer(process))
        failed = isinstance(answers[-1], str)
        assert not failed or "Free some disk space" in answers[-1]
        campaign = Campaign(file)
        assert dump(file) == baseline.states[0 if failed else 1]
        step_city(campaign, [0])
        assert dump(file) == baseline.states[1]
    assert isinstance(answers[0], str) and answers[-1] == baseline.answers[0]


def test_a_lock_that_is_never_released_is_reported(baseline, tmp_path, monkeypatch):
    campaign = Campaign(shutil.copy(baseline.new, tmp_path / "c.db"))
    monkeypatch.setattr(database, "WAIT_SECONDS", 0)
    with database.transaction(campaign.path, write=True), pytest.raises(InputError, match="locked"):
        step_city(campaign, [0])


def test_of_two_new_campaigns_at_once_the_first_stays(tmp_path):
    file = tmp_path / "c.db"
    with pytest.raises(InputError, match="never replaces"):
        database.create(file, lambda _: small_campaign(file, ("well", 0, 50, 0, 30, 1), budget=7))
    assert Campaign(file).status().budget == 7
    assert list(tmp_path.iterdir()) == [file]
