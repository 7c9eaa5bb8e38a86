"""`ReadOptions`: how to read a file, where the file's content does not say."""

from dataclasses import dataclass

from mcs_hybrid.readers.columns_by_name import Columns


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. None means that the reader decides. See `read_traces` for each field."""

    tz: str | None = None
    source_tz: str | None = None
    columns: Columns = None
    date_order: str | None = None
    encoding: str | None = None
