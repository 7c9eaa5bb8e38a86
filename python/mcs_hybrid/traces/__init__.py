"""Rows of positions as clean fixes, tracks and paths.

`read_traces` gives `Traces`, `write_traces` stores them, and `default_box` and `check_box` box
them. `read_feed` gives `Traces` of live positions, where no fixes, or one or two, are ordinary.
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
