import json
from decimal import Decimal

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid import InputError
from mcs_hybrid.tasks.money import json_number, parse_money, to_decimal
from mcs_hybrid.tasks.prices import read_costs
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
    return TaskFile(path).tasks("Europe/Rome")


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
def test_tasks_however_they_were_saved(write, text, encoding):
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
        (f"id,lat,lon,size,start,end\na,41,12,5,{WINDOW}", r"radius_m.*Rename the columns\.$"),
        (collection(feature(), feature({"radius_m": "wide"})), "input, feature 2: radius_m 'wide'"),
        (collection(feature(geometry={"type": "Polygon"})), "feature 1: .* a Polygon"),
        (collection(feature(geometry={"coordinates": [37, -122]})), "look swapped"),
        (collection(), "has no rows"),
        (collection(feature())[:-5], "isn't valid JSON"),
    ],
)
def test_bad_tasks_are_refused_with_their_place(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


def test_costs_are_exact_and_ids_stay_text(write):
    costs = read_costs(write("Vehicle;Price\n007;0,10\n7;1250,5\n007;0,1\n"))
    assert costs == {"007": 100_000, "7": 1_250_500_000}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,0", "line 3: cost '0' must be above 0"),
        ("b,-2", "line 3: cost '-2' must be above 0"),
        ("b,0.0000001", "line 3: .* more than 6 decimal places"),
        ("b,1e10", "line 3: .* at most 1,000,000,000"),
        ("b,", "line 3: cost is blank"),
        ("a,2", "line 3: 'a' has another cost"),
    ],
)
def test_bad_costs_are_refused_with_their_line(write, row, message):
    with pytest.raises(InputError, match=message):
        read_costs(write(f"user,cost\na,1\n{row}\n"))


@given(st.integers(1, 10**15))
def test_an_amount_survives_text_and_json(amount):
    assert parse_money(to_decimal(amount), "x") == amount
    text = json.dumps(json_number(to_decimal(amount)))
    assert json.loads(text, parse_float=Decimal) == to_decimal(amount)


@pytest.mark.parametrize(
    "amount", ["nan", "inf", "", "1,5", None, True, "1e999999999", "1e-9999999"]
)
def test_what_is_no_amount_is_refused(amount):
    with pytest.raises(InputError, match="--budget"):
        parse_money(amount, "--budget", free=True)


def test_a_floats_noise_is_left_out():
    assert parse_money(0.1 + 0.2, "x") == 300_000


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


def test_the_day_a_street_opened_is_not_when_to_sense_it(write):
    sheet = TaskFile(write("name,lat,lon,start_date\nVia Sacra,41.89,12.48,2015-06-01\n"))
    (task,) = sheet.tasks("Europe/Rome", None, 50, *WINDOW.split(","))
    assert (task.start, task.end) == (FORUM.start, FORUM.end)


@pytest.mark.parametrize(
    "nest",
    ["SRID=4326;" + "GEOMETRYCOLLECTION(" * 50_000, "010400000001000000" * 50_000],
    ids=["wkt", "wkb"],
)
def test_endless_collections_are_refused(write, nest):
    with pytest.raises(InputError, match="line 2"):
        read(write(f"geom,radius,start,end\n{nest},62.5,{WINDOW}"))
