"""The text and tables that several commands share."""

import polars as pl

from mcs_hybrid.report.parts.district_table import district_cells
from mcs_hybrid.report.parts.page import format_settings
from mcs_hybrid.report.text import table_text, wrap


def test_the_least_covered_district_is_first_and_what_is_outside_is_last():
    names, covered = ["good", "(no district)", "empty", "bad"], [0.9, 0.0, None, 0.1]
    table = pl.DataFrame({"district": names, "km": 0.0, "covered": covered, "covered_km": 0.0})
    assert district_cells(table)[1] == [
        ["bad", "10.0%"],
        ["good", "90.0%"],
        ["(no district)", "0.0%"],
    ]


def test_wrapping_keeps_dates_and_paths_whole():
    words = ["x" * 72, "2024-01-08", "folder/" * 15]
    assert wrap(" ".join(words)).splitlines() == words


def test_a_table_escapes_control_characters_and_stays_aligned():
    lines = table_text(["district", "km"], [["Old\nTown\x1b", "2"]]).splitlines()
    assert lines == ["district       km", "-------------  --", r"Old\nTown\x1b   2"]


def test_only_a_number_loses_its_final_zero_in_the_settings():
    shown = format_settings({"traces": "export-2.0", "cell": 200.0, "fair": False})
    assert shown == {"traces": "export-2.0", "cell": "200", "fair": "no"}
