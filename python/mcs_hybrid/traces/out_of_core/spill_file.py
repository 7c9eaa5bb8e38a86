"""A temporary file for arrays and frames that don't fit in memory."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mcs_hybrid.errors import InputError

_DEFAULT_FOLDER = "/var/tmp"  # Not /tmp, which many systems keep in memory.


@dataclass(frozen=True)
class Block:
    """The place of one array or frame in a `SpillFile`."""

    offset: int  # In bytes.
    length: int  # In items of `dtype`.
    dtype: np.dtype[Any]


class SpillFile:
    """A temporary file with no name, so that nothing is left behind however the process ends."""

    def __init__(self) -> None:
        has_variable = any(name in os.environ for name in ("TMPDIR", "TEMP", "TMP"))
        use_default = not has_variable and os.access(_DEFAULT_FOLDER, os.W_OK)
        self._folder = _DEFAULT_FOLDER if use_default else tempfile.gettempdir()
        self._file: IO[bytes] | None = None
        self._end = 0

    def write(self, array: NDArray[Any], overwrite: Block | None = None) -> Block:
        """Append an array, or write it over an earlier block that is at least as long."""
        offset = overwrite.offset if overwrite else self._end
        with self._seek(offset) as file:
            file.write(np.ascontiguousarray(array).view(np.uint8).data)
            file.flush()
        self._end = max(self._end, offset + array.nbytes)
        return Block(offset, len(array), array.dtype)

    def read(self, block: Block, start: int = 0, end: int | None = None) -> NDArray[Any]:
        """Read an array back, or only its items from `start` up to `end`."""
        array = np.empty((block.length if end is None else end) - start, block.dtype)
        with self._seek(block.offset + start * block.dtype.itemsize) as file:
            file.readinto(array.view(np.uint8).data)
        return array

    def write_frame(self, frame: pl.DataFrame) -> Block:
        """Append a frame in the Arrow IPC format."""
        return self.write(np.frombuffer(frame.write_ipc_stream(None).getvalue(), np.uint8))

    def read_frame(self, block: Block) -> pl.DataFrame:
        """Read back a frame that `write_frame` wrote."""
        with self._seek(block.offset) as file:
            return pl.read_ipc_stream(file.read(block.length))

    def close(self) -> None:
        """Delete the file."""
        if self._file:
            with suppress(OSError):  # On a full disk, closing tries the failed write again.
                self._file.close()

    @contextmanager
    def _seek(self, offset: int) -> Iterator[Any]:
        """Yield the file at `offset`, creating it on first use, and explain any error."""
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._file.seek(offset)
            yield self._file
        except OSError as error:
            raise InputError(
                f"Can't write temporary data to {self._folder}: {error.strerror}. "
                "Set TMPDIR to a folder with about 50 bytes free for each fix."
            ) from None
