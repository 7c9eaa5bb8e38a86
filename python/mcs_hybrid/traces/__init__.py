"""Files or frames in, one clean table of fixes out."""

from mcs_hybrid.traces.area import check_box, default_box
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.read import Source, read_traces

__all__ = ["Source", "Traces", "check_box", "default_box", "read_traces"]
