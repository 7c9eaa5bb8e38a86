"""Reading districts, and finding the district of a position."""

import pickle

import geopandas
import numpy as np
import polars as pl
import pytest
import shapely

from mcs_hybrid import InputError
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.streets.districts import read_districts

WEST, EAST = shapely.box(9, 45, 9.01, 45.01), shapely.box(9.01, 45, 9.02, 45.01)


def read(shapes=(WEST, EAST), **columns):
    return read_districts(pl.DataFrame({**columns, "wkt": [shape.wkt for shape in shapes]}))


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"mayor": ["Ann", "Bob"], "NAME": ["West", "East"]}, ["West", "East"]),
        ({"id": [1, 2], "neighborho": ["West", "East"]}, ["West", "East"]),
        ({"name": ["Milan", "Milan"], "x7": ["West", "East"]}, ["West", "East"]),
        ({"url": ["http://a", "http://b"], "x7": ["West", "East"]}, ["West", "East"]),
        ({"area": [1.5, 2.5], "ward_no": [4, 5]}, ["4", "5"]),
        ({"area": [1.5, 2.5]}, ["District 1", "District 2"]),
        ({"name": ["West", None]}, ["West", "District 2"]),
        ({"id": [1, 2], "name": ["Both", "Both"]}, ["Both"]),
    ],
)
def test_the_name_column_is_found(columns, names):
    assert read(**columns).names == names


def test_a_projected_file_is_read_and_rows_with_one_name_merge(tmp_path):
    shapes = [WEST, EAST, shapely.box(9.02, 45, 9.03, 45.01)]
    frame = geopandas.GeoDataFrame({"name": ["b", "a", "b"]}, geometry=shapes, crs=4326)
    frame.to_crs(32632).to_file(tmp_path / "a.gpkg")
    districts = pickle.loads(pickle.dumps(read_districts(tmp_path / "a.gpkg")))
    assert districts.names == ["b", "a"]
    assert districts.locate([45.005] * 3, [9.005, 9.015, 9.025]).tolist() == [0, 1, 0]
    assert read_districts(districts) is districts


def test_invalid_shapes_are_repaired_or_skipped(caplog):
    crossed = shapely.Polygon([(9, 46), (9.01, 46.01), (9.01, 46), (9, 46.01)])
    flat = shapely.Polygon([(9, 47), (9.01, 47), (9.02, 47)])
    districts = read([WEST, crossed, flat], name=["good", "crossed", "flat"])
    assert districts.names == ["good", "crossed"]
    assert districts.locate([46.005, 46.005], [9.001, 9.009]).tolist() == [1, 1]
    [notice] = [message for message in caplog.messages if "shape" in message]
    assert "1 shape repaired: crossed. 1 shape skipped for having no area: flat." in notice


def test_each_position_is_in_one_district():
    inner = shapely.box(9.002, 45.002, 9.004, 45.004)
    districts = read([WEST, EAST, inner], name=["west", "east", "inner"])
    metre = 1 / METRES_PER_DEGREE
    lat = [45.005, 45.003, 45 - 10 * metre, 45 - 40 * metre, np.nan]
    assert districts.locate(lat, [9.01, 9.003, 9.0101, 9.015, 9.0]).tolist() == [0, 2, 1, -1, -1]
    assert districts.locate([], []).tolist() == []


def test_districts_must_be_polygons_that_overlap_the_area():
    with pytest.raises(InputError, match=r"must have polygons.*1 lines"):
        read([WEST.boundary])
    read().check_overlap([45.005, 50], [9.005, 9])
    with pytest.raises(InputError, match=r"don't overlap the area in use \(around latitude 41.900"):
        read().check_overlap([41.9], [12.5])
