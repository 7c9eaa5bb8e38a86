"""The flags shared by commands that read traces or put them on a grid."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mcs_hybrid.cli.console import progress_bar
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.units import duration_flag
from mcs_hybrid.errors import InputError

if TYPE_CHECKING:
    from mcs_hybrid.traces import Traces
    from mcs_hybrid.traces.read_result import ReadResult

MaxGap = Annotated[
    str | None,
    flag(
        "DURATION",
        "A vehicle's path counts as unknown between two GPS positions that are more than this far "
        "apart in time.",
        "3m, or more for a fleet that reports less often",
    ),
]


@dataclass(frozen=True)
class ReadingFlags:
    """The flags that say how to read files whose contents are ambiguous."""

    tz: Annotated[
        str | None,
        flag("ZONE", "Local time zone, such as Europe/Rome.", "that of the fixes"),
    ] = None
    source_tz: Annotated[
        str | None,
        flag("ZONE", "Zone of fixes' times that have no offset.", "the local one"),
    ] = None
    columns: Annotated[
        str | None,
        flag(
            "FIELD=COLUMN,...",
            "Columns that aren't recognised, by name or number: user=taxi,time=2,lat=4,lon=3.",
        ),
    ] = None
    date_order: Annotated[
        str | None,
        flag("dmy|mdy|ymd", "How to read a date such as 03/04/2021."),
    ] = None
    encoding: Annotated[
        str | None,
        flag("NAME", "Code page of text that isn't Unicode, such as cp1252."),
    ] = None

    def read(self, paths: Sequence[str | Path]) -> "Traces":
        """Read traces, with a progress bar."""
        from mcs_hybrid.traces import read_traces

        with progress_bar("Reading") as progress:
            return read_traces(paths, **asdict(self), progress=progress)

    @contextmanager
    def stream(
        self,
        paths: Sequence[str | Path],
        by: str | None = None,
        measure: Sequence[str] | None = None,
    ) -> Iterator["ReadResult"]:
        """Read traces of any size. A large source stays on disk during the block.

        `measure` has the values of --measure, each of which the traces must have.
        """
        from mcs_hybrid.measurements.measure import parse_measures
        from mcs_hybrid.readers.options import ReadOptions
        from mcs_hybrid.traces.columns.measure_columns import missing_measures_message
        from mcs_hybrid.traces.out_of_core.spill_file import SpillFile
        from mcs_hybrid.traces.read_pipeline import TraceReader

        measures, options = parse_measures(measure or ()), ReadOptions(**asdict(self))
        with ExitStack() as stack:
            spill_file = stack.enter_context(closing(SpillFile()))
            reader = TraceReader(paths, options, by=by, measures=measures, spill_file=spill_file)
            with progress_bar("Reading") as progress:
                result = stack.enter_context(reader.open(progress, streamed=True))
            found = result.metadata
            if missing := [each for each in measures if each.name not in found.measures]:
                unused = found.read_summary.unused_numbers
                raise InputError(missing_measures_message(missing, found.label, unused))
            yield result
        reader.log_assumed_zone()


@dataclass(frozen=True)
class GridFlags:
    """The flags that divide the area into cells and time into slots."""

    box: Annotated[
        str | None,
        flag("WEST,SOUTH,EAST,NORTH", "The area, in degrees.", "the busiest"),
    ] = None
    grid: Annotated[str, flag("ROWSxCOLUMNS", "The cells that the box is divided into.")] = "20x30"
    slot: Annotated[float, duration_flag("MINUTES", "The time from one decision to the next.")] = 5
