import json

import polars as pl
import pytest

from tests.sample_campaigns import parked, tasks

REPLAY = "replay traces.csv --tasks tasks.csv --tz UTC"
TABLES = {"settings.json", "report.html", "results.csv", "recruits.csv", "outcomes.csv"}
TABLES |= {"proofs.csv", "tasks.geojson"}
FIGURES = {f"value-against-budget.{kind}" for kind in ("png", "svg", "pdf")}
SCRIPT = "</script><script>alert(1)</script>"


@pytest.fixture(autouse=True)
def hamlet_files(tmp_path):
    traces = pl.concat([parked(700), parked(0, 300, days_ago=0)])
    traces.write_csv(tmp_path / "traces.csv")
    rows = ("=well", 0, 50, 0, 10, 5), (SCRIPT, 300, 50, 0, 10, 2), ("moor", 900, 50, 0, 10, 1)
    tasks(*rows).write_csv(tmp_path / "tasks.csv")


def names(folder):
    return {file.name for file in folder.iterdir()}


def test_several_budgets_then_one(run, tmp_path):
    out = tmp_path / "out"
    printed = run(f"{REPLAY} --budget 1,0.5 --budget 2 --out out").stdout
    assert ["1.00", "1", "1", "1", "5", "5", "100.0"] in map(str.split, printed.splitlines())
    assert names(out) == TABLES | FIGURES
    results = pl.read_csv(out / "results.csv").filter(policy="lookahead")
    assert results["budget", "value", "spent"].rows() == [(0.5, 0, 0), (1, 5, 1), (2, 7, 2)]
    outcomes = pl.read_csv(out / "outcomes.csv").filter(policy="lookahead", budget=1)
    assert outcomes["task", "user", "reason", "value"].rows() == [
        ("'=well", "van0", None, 5),
        (SCRIPT, None, "passed over", 2),
        ("moor", None, "nobody in range", 1),
    ]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert SCRIPT not in page and "&lt;/script&gt;" in page and "Value against budget" in page
    assert json.loads((out / "settings.json").read_text())["settings"]["budgets"] == [0.5, 1, 2]

    (out / "notes.txt").write_text("mine")
    run(f"{REPLAY} --budget 0 --out out")
    assert names(out) == TABLES | {"notes.txt"}
    (out / "value-against-budget.png").write_text("mine")
    assert "isn't from an earlier replay" in run(f"{REPLAY} --budget 1 --out out", status=2).stderr


@pytest.mark.parametrize("name", ["results.csv", "settings.json", "report.html"])
def test_other_files_are_never_replaced(run, tmp_path, name):
    (tmp_path / name).write_text("[1]")
    assert f"{name} exists" in run(f"{REPLAY} --budget 1 --out .", status=2).stderr
    assert (tmp_path / name).read_text() == "[1]"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--budget 1,000", "is ambiguous"),
        ("--budget 1,", "isn't an amount"),
        ("--budget 1 --out tasks.csv", "is a file"),
        ("--budget 1 --time-limit 0", "--time-limit must"),
        ("--budget 1 --start 2024-02-01 --end 2024-02-02", "no fix in the campaign's hours"),
    ],
)
def test_bad_flags(run, flags, message):
    assert message in run(f"{REPLAY} {flags}", status=2).stderr
