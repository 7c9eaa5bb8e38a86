"""`mcs-hybrid equip`."""

import json
import os
from functools import partial

import pytest

from mcs_hybrid import synthetic_city
from mcs_hybrid.streets.synthetic_town import synthetic_town
from tests.equip_fleets import BOX, avenue_fleet, avenues, four, halves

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


@pytest.mark.parametrize("flags", ["", "--fair --keep bus-01"])
def test_without_traces_it_runs_on_the_synthetic_town(run, monkeypatch, flags):
    small = partial(synthetic_town, vehicles=6, days=2)
    monkeypatch.setattr("mcs_hybrid.streets.synthetic_town.synthetic_town", small)
    result = run(f"equip --sensors 3 {flags}")
    assert "running on a synthetic town" in result.stderr
    assert "3 vehicles to equip, from synthetic town" in result.stdout
    assert "km of streets" in result.stdout and "The worst district is" in result.stdout
    assert ("Without --fair" in result.stdout) == bool(flags)


@pytest.mark.parametrize(
    "flags",
    [
        "--keep synthetic-002 --sensors 3",
        "--exclude synthetic-002 --sensors 3",
        "--costs costs.csv --default-cost 1 --budget 3",
        "--cell 500 --sensors 3",
        "--target 30%",
    ],
)
def test_flags_for_the_synthetic_city_keep_that_fleet(run, write, monkeypatch, flags):
    write("user,cost\nsynthetic-002,1\n", "costs.csv")
    small = partial(synthetic_city, vehicles=9, days=3)
    monkeypatch.setattr("mcs_hybrid.equipping.demo.synthetic_city", small)
    result = run(f"equip {flags}")
    assert "to equip, from synthetic city" in result.stdout
    assert f"because of {flags.split()[0]}." in result.stderr


def test_streets_and_districts_are_printed_and_in_the_json(run, tmp_path):
    avenue_fleet().write_csv(tmp_path / "fleet.csv")
    avenues().write_csv(tmp_path / "streets.csv")
    halves().write_csv(tmp_path / "districts.csv")
    flags = f"equip {FLAGS} --sensors 1 --streets streets.csv --districts districts.csv"
    text = run(flags).stdout
    assert "Of 10.4 km of streets, the choice covered 4.0 km on average" in text
    assert "The worst district is North (0.0%), and the best is South (76.9%)." in text
    assert ["South", "5.2", "4.0", "76.9%", "76.9%"] in [line.split() for line in text.splitlines()]
    printed = json.loads(run(f"{flags} --json").stdout)
    assert printed["km"]["covered"] == pytest.approx(4, abs=0.01)
    assert [row["district"] for row in printed["districts"]] == ["South", "North"]
    assert printed["settings"]["streets"] == "streets.csv"


def test_lines_without_streets_say_what_covered_means(run, tmp_path):
    avenues().write_csv(tmp_path / "lines.csv")
    text = run(f"equip {FLAGS} --sensors 1 --tasks lines.csv --radius 60").stdout
    assert "came within 60 metres" in text and "give --streets" in text
    assert "came within" not in run(f"equip {FLAGS} --sensors 1").stdout


def test_the_result_is_the_same_at_any_thread_count(cli, tmp_path):
    synthetic_city(vehicles=80, days=6).fixes.write_parquet(tmp_path / "city.parquet")
    flags = "equip", "city.parquet", "--tz", "UTC", "--sensors", 12, "--json"
    names = "RAYON_NUM_THREADS", "OPENBLAS_NUM_THREADS"
    one, three = (cli(*flags, env=os.environ | dict.fromkeys(names, n)).stdout for n in "13")
    assert len(json.loads(one)["chosen"]) == 12 and one == three
