"""Parses UTC offsets, such as +02:00, and the zone abbreviations that have one meaning."""

import re

import polars as pl

from mcs_hybrid.times import SECOND

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?(?: ?\[.*\]| \(.*\)| [A-Z]+)?")
# Only abbreviations with one meaning. CST, IST and BST each have several.
_OFFSET_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "JST": 9}
_OFFSET_HOURS |= {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}  # Europe.
_OFFSET_HOURS |= {"EDT": -4, "EST": -5, "MDT": -6, "PDT": -7}  # North America.


def parse_offset(text: str) -> int | None:
    """Parse a UTC offset, such as Z, +01, -0600 or UTC+5:30, as seconds. None if it is invalid."""
    text = text.strip().upper().replace("\u2212", "-")
    if text in _OFFSET_HOURS:
        return _OFFSET_HOURS[text] * 3600
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > 14:
        return None
    return int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


def parse_offsets(zones: pl.Series) -> pl.Series:
    """Parse UTC offsets as microseconds. An empty offset is 0, and an invalid one is null."""
    names = zones.drop_nulls().unique()
    seconds = pl.Series([parse_offset(name) if name else 0 for name in names], dtype=pl.Int64)
    return zones.replace_strict(names, seconds * SECOND, default=None, return_dtype=pl.Int64)
