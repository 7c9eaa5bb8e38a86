"""Arrays set aside on disk."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from mcs_hybrid.errors import InputError

_ON_DISK = "/var/tmp"  # Many systems keep /tmp in memory.


@dataclass(frozen=True)
class Spot:
    """Where an array is."""

    offset: int
    dtype: np.dtype[Any]


class Scratch:
    """A file with no name, so that nothing is left behind however the process ends."""

    def __init__(self) -> None:
        chosen = any(name in os.environ for name in ("TMPDIR", "TEMP", "TMP"))
        usual = not chosen and os.access(_ON_DISK, os.W_OK)
        self._folder = _ON_DISK if usual else tempfile.gettempdir()
        self._file: IO[bytes] | None = None
        self._end = 0

    def put(self, array: NDArray[Any], over: Spot | None = None) -> Spot:
        """Add an array, or write it `over` one that is no shorter."""
        spot = over or Spot(self._end, array.dtype)
        with self._at(spot.offset) as file:
            file.write(np.ascontiguousarray(array).view(np.uint8).data)
            file.flush()
        self._end = max(self._end, spot.offset + array.nbytes)
        return spot

    def get(self, spot: Spot, start: int, end: int) -> NDArray[Any]:
        """A slice of an array that was put."""
        array = np.empty(end - start, spot.dtype)
        with self._at(spot.offset + start * spot.dtype.itemsize) as file:
            file.readinto(array.view(np.uint8).data)
        return array

    def close(self) -> None:
        """Give the space back."""
        if self._file:
            with suppress(OSError):  # On a full disk, closing tries the failed write again.
                self._file.close()

    @contextmanager
    def _at(self, offset: int) -> Iterator[Any]:
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._file.seek(offset)
            yield self._file
        except OSError as error:
            raise InputError(
                f"Can't keep the fixes in {self._folder} while they are sorted: {error.strerror}. "
                "Set TMPDIR to a folder with about 50 bytes free for each fix."
            ) from None
