"""Normalises numbers that have a decimal comma or thousands separators."""

import polars as pl

# In 1,250 or 1.250, the mark may separate either thousands or decimals.
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def normalise_numbers(text: pl.Series, table_cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the numbers with a decimal point and no thousands separators, and which are ambiguous.

    `table_cells` has all the cells of the table, which may show which decimal mark it uses.
    """
    evidence = table_cells.filter(~table_cells.str.contains(_AMBIGUOUS))
    has_commas = evidence.str.contains(r"^[-+]?[\d.]*,(\d\d?|\d{4,})$|^[-+]?0,\d+$").any()
    has_points = evidence.str.contains(r"^[-+]?[\d,]*\.(\d\d?|\d{4,})$|^[-+]?0\.\d+$").any()
    comma_is_decimal = has_commas and not has_points
    ambiguous = text.str.contains(_AMBIGUOUS)
    # The table uses only one decimal mark, so that mark is not ambiguous.
    if has_commas != has_points:
        ambiguous &= text.str.contains("." if has_commas else ",", literal=True) & has_commas
    elif not has_commas:
        ambiguous &= text.str.contains(",", literal=True)
    cell = pl.col("cell").str.replace_all(r"(\d)[\s'\u2019](\d{3})", "${1}${2}")
    thousands = cell.str.contains(r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$")
    european = cell.str.contains(r"^[-+]?[1-9]\d{0,2}(\.\d{3})+,\d+$")
    numeral = (
        pl.when(thousands & pl.lit(not comma_is_decimal))
        .then(cell.str.replace_all(",", ""))
        .when(european)
        .then(cell.str.replace_all(".", "", literal=True).str.replace(",", "."))
        .otherwise(cell.str.replace(",", "."))
    )
    return text.to_frame("cell").select(numeral).to_series(), ambiguous
