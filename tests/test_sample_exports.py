"""The files in ../shared/exports give the answers that `expected.jsonl` there lists for them."""

import json
from datetime import datetime
from pathlib import Path

import pytest
import shapely
from typer.testing import CliRunner

from mcs_hybrid.cli.app import app
from mcs_hybrid.tasks.task_file import TaskFile

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "exports"
LISTED = FOLDER / "expected.jsonl"
CASES = list(map(json.loads, LISTED.read_text().splitlines())) if LISTED.exists() else []


def cases(*, tasks):
    """With no cases, pytest skips the test."""
    chosen = [case for case in CASES if (case.get("kind") == "tasks") == tasks]
    return pytest.mark.parametrize("case", chosen, ids=[case["file"] for case in chosen])


@cases(tasks=False)
def test_traces(case):
    result = CliRunner().invoke(
        app, ["inspect", str(FOLDER / case["file"]), *case["flags"], "--json"]
    )
    assert result.exit_code == 0, result.exception
    found = json.loads(result.stdout)
    assert (found["vehicles"], found["fixes"]) == (case["vehicles"], case["fixes"])
    for key in ("first", "last"):
        assert datetime.fromisoformat(found[key]) == datetime.fromisoformat(case[key])


@cases(tasks=True)
def test_tasks(case):
    window = {"start": "2025-04-08 08:00", "end": "2025-04-09"}
    tasks = TaskFile(FOLDER / case["file"]).tasks("UTC", radius="25", **window).rows
    assert len(tasks) == case["tasks"]
    point = shapely.Point(case["lon"], case["lat"])
    assert shapely.from_wkt(tasks[0].geometry).distance(point) < 1e-5
