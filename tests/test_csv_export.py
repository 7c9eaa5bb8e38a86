"""Escaping spreadsheet formulas in CSV output."""

import polars as pl

from mcs_hybrid.csv_export import escape_formulas


def test_formulas_are_escaped_and_other_text_is_unchanged():
    risky, plain = ["=1+1", "+a", "-a", "@a", " =a", "\ta"], ["cab", "0012", "-12", "a=b", None]
    table = escape_formulas(pl.DataFrame({"user": risky + plain, "number": -1}))
    assert table["user"].to_list() == [f"'{text}" for text in risky] + plain
    assert set(table["number"]) == {-1}
