"""Reads, cleans and stores a fleet's GPS fixes.

`read_traces` reads files or frames as `Traces`, and `read_feed` does the same for live positions,
of which there may be few or none. `write_traces` saves them as Parquet. `default_box` and
`check_box` choose and check the area.

Sorted fixes have three forms. `Traces` is the public table. `FixArrays` are the mutable arrays that
are sorted and cleaned to make that table. `Paths` is a read-only view of the table that says where
vehicles were between their fixes.
"""

from mcs_hybrid.traces.area import check_box, default_box
from mcs_hybrid.traces.convert import write_traces
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.read import Source, read_feed, read_traces

__all__ = [
    "Source",
    "Traces",
    "check_box",
    "default_box",
    "read_feed",
    "read_traces",
    "write_traces",
]
