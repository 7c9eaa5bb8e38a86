"""Reading and validating task files."""

import json

import pytest
import shapely

from mcs_hybrid import InputError
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.tasks.task_list import Task

EIGHT = 1_716_530_400  # 2024-05-24 08:00 in Rome.
FORUM = Task("Città", 41.89, 12.48, 62.5, EIGHT * 10**6, (EIGHT + 1800) * 10**6, 1.0)
HEADER = "id,lat,lon,radius_m,start,end,value\n"
WINDOW = "2024-05-24 08:00,2024-05-24 08:30"
PROPERTIES = {"radius_m": 62.5, "start": "2024-05-24T08:00", "end": "2024-05-24T06:30Z"}


@pytest.fixture
def write(tmp_path):
    def write(content, encoding="utf-8"):
        data = content if isinstance(content, bytes) else content.encode(encoding)
        (tmp_path / "input").write_bytes(data)
        return tmp_path / "input"

    return write


def read(path):
    return TaskFile(path).tasks("Europe/Rome").rows


def feature(properties=(), geometry=(), **members):
    point = {"type": "Point", "coordinates": [12.48, 41.89, 20], **dict(geometry)}
    own = PROPERTIES | dict(properties)
    return {"type": "Feature", "geometry": point, "properties": own, **members}


def collection(*features, **members):
    document = {"type": "FeatureCollection", **members, "features": features}
    return json.dumps(document, ensure_ascii=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}Città,41.89,12.48,62.5,{WINDOW},\n",
        "Tasks for May\r\n\r\nName;Longitude;Latitude;Radius (m);From;To\r\n"
        "Città;12,48;41,89;62,5;24.05.2024 08:00;24.05.2024 08:30\r\n",
        f"id,lat,lon,radius (km),start,end\nCittà,41.89,12.48,0.0625,{WINDOW}",
        f"id,WKT,radius,start,end\nCittà,POINT Z (12.48 41.89 3),62.5 m,{WINDOW}",
        f"id,lat,lon,shape,radius,start,end\nCittà,41.89,12.48,round,62.5,{WINDOW}",
        collection(feature({"id": "Città"})),
        collection(feature({"name": "Foro", "lat": 0}, id="Città")),
        json.dumps(feature({"name": "Città", "value": None}), indent=2),
    ],
)
def test_every_format_and_encoding_gives_the_same_task(write, text, encoding):
    assert read(write(text, encoding)) == [FORUM]


def test_features_with_no_id_are_numbered(write):
    assert [task.id for task in read(write(collection(feature(), feature())))] == ["1", "2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}a,41,12,0,{WINDOW},1", "input, line 2: radius_m must be above 0"),
        (f"{HEADER}a,41,12,5,{WINDOW},-1", "line 2: value must be from 0"),
        (f"{HEADER}a,41,12,5,{WINDOW},1\na,41,12,5,{WINDOW},1", "line 3: the id 'a' is also"),
        (f"{HEADER}{'a' * 201},41,12,5,{WINDOW},1", "line 2: the id is longer"),
        (f"{HEADER}a,41,12,5,2024-05-24 09:00,2024-05-24 08:00,1", "line 2: the task ends before"),
        (f"id,lat,lon,size,start,end\na,41,12,5,{WINDOW}", r"radius_m.*rename the columns\.$"),
        (collection(feature(), feature({"radius_m": "wide"})), "input, feature 2: radius_m 'wide'"),
        (collection(feature(geometry={"type": "Polygon"})), "feature 1: .* a Polygon"),
        (collection(feature(geometry={"coordinates": [37, -122]})), "look swapped"),
        (collection(), "has no rows"),
        (collection(feature())[:-5], "isn't valid JSON"),
    ],
)
def test_bad_tasks_are_refused_with_their_line_or_feature(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


@pytest.mark.parametrize(
    "text",
    [
        f"geom,radius,start,end\nSRID=3857;POINT (1389267.245 5144516.193),62.5,{WINDOW}",
        f"geom,radius,start,end\n{shapely.Point(12.48, 41.89).wkb_hex},62.5,{WINDOW}",
        f"lat,lon,Radius in kilometres,start,end\n41.89,12.48,0.0625,{WINDOW}",
        "lat,lon,radius,start_date,start_time,end_date,end_time\n"
        "41.89,12.48,62.5,2024-05-24,08:00,2024-05-24,08:30",
        f"lat,lon,radius,start_date,end_date\n41.89,12.48,62.5,{WINDOW}",
    ],
)
def test_other_exports_of_one_task(write, text):
    (task,) = read(write(text))
    assert (task.lat, task.lon) == pytest.approx((FORUM.lat, FORUM.lon), abs=1e-7)
    assert (task.radius_m, task.start, task.end) == (FORUM.radius_m, FORUM.start, FORUM.end)


def test_a_start_date_column_alone_is_not_a_window(write):
    task_file = TaskFile(write("name,lat,lon,start_date\nVia Sacra,41.89,12.48,2015-06-01\n"))
    (task,) = task_file.tasks("Europe/Rome", None, 50, *WINDOW.split(",")).rows
    assert (task.start, task.end) == (FORUM.start, FORUM.end)


@pytest.mark.parametrize(
    "nest",
    ["SRID=4326;" + "GEOMETRYCOLLECTION(" * 50_000, "010400000001000000" * 50_000],
    ids=["wkt", "wkb"],
)
def test_deeply_nested_collections_are_refused(write, nest):
    with pytest.raises(InputError, match="line 2"):
        read(write(f"geom,radius,start,end\n{nest},62.5,{WINDOW}"))


def test_a_total_row_is_named(write):
    rows = "lat,lon\n41.891,12.48\n41.902,12.49\n41.913,12.5\n125.706,37.47\n"
    with pytest.raises(InputError, match=r"line 5.*total row"):
        TaskFile(write(rows))
