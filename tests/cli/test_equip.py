"""`mcs-hybrid equip`."""

import json
import os

import pytest

from mcs_hybrid import synthetic_city
from tests.equip_fleets import BOX, four

FLAGS = f"fleet.csv --tz UTC --hours 24 --box {','.join(map(str, BOX))}"


@pytest.fixture(autouse=True)
def traces(tmp_path):
    four().write_csv(tmp_path / "fleet.csv")


def test_the_choice_the_baselines_and_the_curve_are_printed(run):
    lines = [line.split() for line in run(f"equip {FLAGS} --sensors 2").stdout.splitlines()]
    assert ["long", "1"] in [line[:2] for line in lines]
    assert ["The", "busiest", "50.0%", "+30.0", "+/-", "0.0"] in lines
    assert ["Proven", "upper", "bound", "80.0%"] in lines
    assert ["GAS", "50.0%", "80.0%", "100.0%"] in lines


def test_json_is_all_that_is_printed(run, write, tmp_path):
    write("vehicle,price\nlong,100\ntwin,40\nmiddle,30\nshort,30.5\n", "costs.csv")
    flags = "--budget 101 --costs costs.csv --keep short --keep middle --json --out out"
    printed = json.loads(run(f"equip {FLAGS} {flags}").stdout)
    assert printed["chosen"] == ["short", "middle", "twin"]
    assert list(printed["coverage"]) == ["gas", "greedy", "busiest", "random", "bound"]
    assert printed["coverage"]["gas"] == pytest.approx(0.95)
    assert printed["cost"] == 100.5 and printed["random_equivalent_cost"] >= 100.5
    assert "3 vehicles for 100.50 to equip" in (tmp_path / "out" / "report.html").read_text()


def test_bad_input_writes_nothing(run, tmp_path):
    result = run(f"equip {FLAGS} --sensors 2 --keep nobody --out out", status=2)
    assert result.stdout == "" and result.stderr.count("Error:") == 1
    assert not (tmp_path / "out").exists()


def test_without_traces_it_runs_on_a_synthetic_city(run, monkeypatch):
    monkeypatch.setattr(
        "mcs_hybrid.equipping.equip.synthetic_city", lambda seed: synthetic_city(vehicles=9, days=3)
    )
    assert "3 vehicles to equip, from synthetic city" in run("equip --sensors 3").stdout


def test_the_result_is_the_same_at_any_thread_count(cli, tmp_path):
    synthetic_city(vehicles=80, days=6).fixes.write_parquet(tmp_path / "city.parquet")
    flags = "equip", "city.parquet", "--tz", "UTC", "--sensors", 12, "--json"
    names = "RAYON_NUM_THREADS", "OPENBLAS_NUM_THREADS"
    one, three = (cli(*flags, env=os.environ | dict.fromkeys(names, n)).stdout for n in "13")
    assert len(json.loads(one)["chosen"]) == 12 and one == three
