"""A task's measure, requester and other columns, from the file to the exports."""

import json
import logging

import geopandas
import polars as pl
import pytest
import shapely

import mcs_hybrid
from mcs_hybrid import InputError
from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.measurements.measure import parse_measures
from mcs_hybrid.report.replay.files import save_replay
from mcs_hybrid.tasks.export import feature_collection, own_columns, task_names, write_features
from mcs_hybrid.tasks.task_file import TaskFile

FLAGS = {"radius": 100, "start": "2024-01-08 08:00", "end": "2024-01-08 09:00"}


@pytest.fixture
def csv(tmp_path):
    def write(text):
        (tmp_path / "tasks.csv").write_text(text)
        return tmp_path / "tasks.csv"

    return write


def read(source, **options):
    return TaskFile(source, **options).tasks("UTC", **FLAGS).rows


def columns(tasks):
    return [task.columns and json.loads(task.columns) for task in tasks]


def test_a_csv_keeps_the_cells_that_no_field_used(csv):
    tasks = read(
        csv(
            "Name,lat,lon,weight,code,from,shape,Requester,MEASURE,due_date,note\n"
            "Park,1,2,3,007,Oak St,round, '=Parks ,PM2.5,soon,'+1 tree\n"
            ",1,2,,,,,,,,\n"
            ",,,,,,,,,,a remark below the table\n"
        )
    )
    first = {"Name": "Park", "code": "007", "from": "Oak St", "shape": "round"}
    assert columns(tasks) == [first | {"due_date": "soon", "note": "+1 tree"}, None]
    assert [(each.measure, each.requester) for each in tasks] == [("PM2.5", "=Parks"), (None, None)]
    assert task_names(tasks) == ["Park", None]


def test_any_heading_can_be_kept_and_exported():
    cells = {"*": "a", "^b$": 2}
    tasks = read(pl.DataFrame({"lat": [1], "lon": [2], **cells}))
    assert columns(tasks) == [cells]
    properties = feature_collection(tasks)["features"][0]["properties"]
    assert (properties["task_*"], properties["task_^b$"]) == ("a", 2)


def test_other_columns_do_not_decide_the_decimal_mark(csv):
    assert read(csv("id;lat;lon;value;width\na;1.5;2.5;1.250;3,5\n"))[0].value == 1.25


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "fgb", "shp", "parquet", "frame"])
def test_typed_formats_keep_their_types(tmp_path, suffix):
    cells = {"id": ["a", "b"], "code": ["007", None], "lanes": [2, None], "lit": [True, False]}
    points = shapely.points([(1, 2), (3, 4)])
    source = geopandas.GeoDataFrame(cells | {"width": [1.5, None]}, geometry=points, crs=4326)
    source = source.astype({"lanes": "Int64"})
    if suffix != "frame":
        frame, source = source, tmp_path / f"tasks.{suffix}"
        frame.to_parquet(source) if suffix == "parquet" else frame.to_file(source)
    tasks = sorted(read(source), key=lambda task: task.id)
    assert columns(tasks) == [
        {"code": "007", "lanes": 2, "lit": True, "width": 1.5},
        {"lit": False},
    ]
    assert '"lit":true' in tasks[0].columns


def test_measures_get_the_names_of_the_flag(csv):
    measures = parse_measures(["no2", "pm25"])
    path = csv("lat,lon,measure\n1,2,\n1,2,PM2.5\n")
    assert [task.measure for task in read(path, measures=measures)] == ["no2", "pm25"]
    with pytest.raises(InputError, match=r"tasks.csv, line 3: the measure 'o3' .*\(no2, pm25\)"):
        read(csv("lat,lon,measure\n1,2,no2\n1,2,o3\n"), measures=measures)


def test_a_measure_without_the_flag_gets_a_notice(csv, caplog):
    caplog.set_level(logging.INFO)
    task_file = TaskFile(csv("lat,lon,measure\n1,2,pm25\n"))
    task_file.places(100)
    assert "--measure" not in caplog.text
    task_file.tasks("UTC", **FLAGS)
    assert caplog.text.count("changes nothing without --measure") == 1


def test_the_longest_cells_are_left_out_past_the_limit(csv, caplog):
    tasks = read(csv(f"lat,lon,photo,title\n1,2,x,A\n1,2,{'x' * 20_000},B\n"))
    assert columns(tasks) == [{"photo": "x", "title": "A"}, {"title": "B"}]
    assert "'photo' in" in caplog.text
    assert "line 3" in caplog.text


def test_headings_that_are_taken_or_unsafe_get_a_prefix(csv):
    tasks = read(csv("lat,lon,Status,task_status,=1+1,start_date,requester\n1,2,a,b,c,1990,d\n"))
    own = own_columns(tasks, ["status"])
    assert pl.DataFrame(own).row(0, named=True) == {
        **{"requester": "d", "task_task_Status": "a", "task_status": "b"},
        **{"task_=1+1": "c", "task_start_date": "1990"},
    }
    results = pl.DataFrame({"status": ["open"]})
    alone = feature_collection(tasks, results)
    assert alone["features"][0]["properties"]["task_task_Status"] == "a"
    assert feature_collection(tasks, results.with_columns(**own)) == alone


@pytest.mark.parametrize("name", ["out.csv", "out.geojson"])
def test_an_export_reads_back_without_its_results(csv, tmp_path, name):
    tasks = read(csv("id,lat,lon,name,status,street\na,1,2,=Park,new,Oak St\n"))
    results = {"id": "a", "lat": 1, "lon": 2, "chance": 0.5, "status": "open", "recruit": 1}
    for _ in range(2):
        table = pl.DataFrame([results]).with_columns(**own_columns(tasks, results))
        path = tmp_path / name
        write_csv(table, path) if name == "out.csv" else write_features(path, tasks, table)
        tasks = read(path)
        assert columns(tasks) == [{"name": "=Park", "task_status": "new", "street": "Oak St"}]


def test_a_replay_exports_the_columns(csv, tmp_path):
    path = csv("id,lat,lon,title,task\na,29.982,-39.995,Park,count\n")
    city = mcs_hybrid.synthetic_city(vehicles=10, days=8)
    save_replay(mcs_hybrid.replay(city, tasks=path, budget=2, **FLAGS), tmp_path / "out")
    kept = [{"title": "Park", "task_task": "count"}]
    assert columns(read(tmp_path / "out" / "tasks.geojson")) == kept
    assert columns(read(tmp_path / "out" / "outcomes.csv")) == kept
