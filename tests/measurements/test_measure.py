import numpy as np
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure, parse_measures


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pm25", Measure("pm25")),
        ("pm25:0..1000", Measure("pm25", 0, 1000)),
        ("temp:-40.5..", Measure("temp", -40.5)),
        ("pm25:0..1e3 µg/m³", Measure("pm25", 0, 1000, unit="µg/m³")),
        ("pm25=PM2.5 (ug/m3)", Measure("pm25", heading="PM2.5 (ug/m3)", unit="ug/m3")),
        ("o3=2B: Ozone_ppbv:0..300", Measure("o3", 0, 300, "2B: Ozone_ppbv", "ppbv")),
    ],
)
def test_a_measure_has_a_name_a_heading_a_range_and_a_unit(text, expected):
    assert parse_measures(text) == (expected,)


@pytest.mark.parametrize(
    "value", ["", "pm25:0-1000", "pm25:9..1", "pm25,no2", "time", ["pm25", "PM2.5"], "pm25:1..2..3"]
)
def test_a_bad_measure_is_refused(value):
    with pytest.raises(InputError, match="--measure"):
        parse_measures(value)


def test_a_heading_matches_whatever_its_case_punctuation_and_unit():
    headings = ["PM2.5", "pm2_5", "PM2.5 (µg/m³)", "pm25_ug/m3", "pm25_flag", "pm10"]
    assert [Measure("pm25").matches(each) for each in headings] == [True] * 4 + [False] * 2


def test_a_loggers_no_value_is_out_of_range_by_default():
    values = np.array([-9999, -999, -40, 1e9, np.inf, np.nan])
    assert Measure("temp").in_range(values).tolist() == [False, False, True, True, False, False]


def test_pm1_is_not_pm10():
    assert [Measure(name).matches("PM1.0") for name in ("pm1", "pm10")] == [True, False]
