"""Files or frames in, clean tables out. docs/input-formats.md has the rules.

Every reader takes the same sources (files, folders, archives, patterns, "-", frames), in any
format, encoding and dialect, and raises `InputError` with the file, the line and the way out.

- `read_traces` gives `Traces`, `write_traces` stores them, `default_box` and `check_box` box them.
- `read_feed` gives `Traces` of live positions, where no fixes, or one or two, are ordinary.
- `parse_time` reads one typed time as microseconds since 1970.
- `read_table` gives a `Table` of any `Field`s. Its parsers drop nothing: they raise at the first
  bad cell, and `Table.where(row)` names the file and line for a caller's own checks::

      fields = [Field("id", ("task",)), Field("lat", ("latitude",)), Field("lon", ("lng",)),
                Field("start"), Field("end"), Field("value", required=False)]
      table = read_table("tasks.csv", fields)
      ids = table.text("id")
      lat, lon = table.places()
      start, end = table.times("start", "end", zone="Europe/Rome")
      values = table.numbers("value", default=1)  # Or `decimals`, for money.

  `LAT` and `LON` are ready-made fields with the usual names, and `zone_at` and `check_zone` give
  the zone of a place or of a name.
"""

from mcs_hybrid.traces.area import check_box, default_box
from mcs_hybrid.traces.fields import LAT, LON, Field
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.read import Source, read_feed, read_traces
from mcs_hybrid.traces.stored import write_traces
from mcs_hybrid.traces.table import Table, read_table
from mcs_hybrid.traces.times import parse_time
from mcs_hybrid.traces.zones import check_zone, zone_at

__all__ = [
    "LAT",
    "LON",
    "Field",
    "Source",
    "Table",
    "Traces",
    "check_box",
    "check_zone",
    "default_box",
    "parse_time",
    "read_feed",
    "read_table",
    "read_traces",
    "write_traces",
    "zone_at",
]
