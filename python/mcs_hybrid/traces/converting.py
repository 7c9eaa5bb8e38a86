"""Writes clean fixes as the Parquet file that is read back with no parsing or cleaning."""

import json
import os
from pathlib import Path

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.outputs import replacing
from mcs_hybrid.reading.formats.converted import KEY, VERSION
from mcs_hybrid.traces.fixes import Traces


def write_traces(traces: Traces, path: str | os.PathLike[str]) -> None:
    """Write traces as Parquet. The file appears whole or not at all."""
    path = Path(path)
    about = {"version": VERSION, "zone": traces.zone, "synthetic": traces.synthetic}
    rows = traces.fixes.lazy().with_columns(pl.col("user").cast(pl.String))
    try:
        with replacing(path) as stream:
            rows.sink_parquet(stream, metadata={KEY: json.dumps(about)})
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Can't write {path}: {cause}. Choose another place.") from None
