"""Reading the public street networks and districts. These tests skip where the data is absent."""

import numpy as np

from mcs_hybrid.streets.districts import read_districts
from mcs_hybrid.streets.snap_lines import snap_lines
from mcs_hybrid.streets.street_map import read_streets


def test_both_files_of_san_francisco_give_the_same_streets(real_data):
    geojson = read_streets(real_data / "sf-streets" / "streets.geojson.gz")
    shapefile = read_streets(real_data / "sf-streets" / "osm2po-shapefile.zip")
    assert len(geojson) == 20_525
    assert (geojson.ids, geojson.names) == (shapefile.ids, shapefile.names)
    assert np.array_equal(geojson.network.direction, shapefile.network.direction)
    assert np.array_equal(geojson.network.street_class, shapefile.network.street_class)
    laid = snap_lines(geojson, shapefile.shapes)
    assert laid.line.tolist() == list(range(len(geojson)))
    assert np.mean(laid.street == laid.line) > 0.99  # The file has a few streets twice.


def test_the_neighbourhoods_of_san_francisco(real_data):
    districts = read_districts(real_data / "sf-streets" / "neighborhoods.json")
    assert len(districts) == 37
    assert districts.names[districts.locate([37.76], [-122.415])[0]] == "Mission"
