"""Opens files, and decompresses and unpacks archives. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any, TypeAlias

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import printable
from mcs_hybrid.readers.file_list import is_hidden, list_files

Progress: TypeAlias = Callable[[int, int], None]  # Called with (bytes done, total bytes).

HEAD_BYTES = 1 << 16  # How much of a file is read in advance, to detect its format.
MAX_EXPANSION = 200  # A file may unpack to this many times its size. This guards against zip bombs.
FREE_EXPANSION = 64 << 20  # Bytes that any file may unpack to, however small it is.
MAX_NESTING = 4  # Levels of archives or compression inside each other.

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_KMZ_ASSET = re.compile(r"(?i)(\.(png|jpe?g|gif|bmp|dae|xsl)|/)$")
_COMPRESSION_MAGICS = tuple(_DECOMPRESSORS)
# What the standard library raises for damaged archives and compressed data.
ARCHIVE_ERRORS = EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile


class SourceFile(io.RawIOBase):
    """A file that is read once, from its start. `head` has its first bytes, read in advance."""

    def __init__(
        self, name: str, read: Callable[[int], bytes], *, explicit: bool, path: str | None = None
    ) -> None:
        self.name = name
        # A reader that goes through `path` calls this with the number of bytes that it read.
        self.advance: Callable[[int], None] = lambda _: None
        self.path = path  # For formats that need to seek. None unless it is a plain file on disk.
        self.explicit = explicit  # Whether the user named this file, and not its folder or archive.
        # An office document is a zip too, but isn't unpacked. These are its members' names.
        self.document_parts: set[str] = set()
        self.head = self._unread = read(HEAD_BYTES)
        self._read = read

    def peek(self, size: int) -> bytes:
        """The next bytes, which `read` will return again."""
        if len(self._unread) < size and len(self.head) == HEAD_BYTES:
            self._unread += self._read(size - len(self._unread))
        return self._unread[:size]

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return b"".join(iter(lambda: self.read(1 << 24), b""))
        data, self._unread = self._unread[:size], self._unread[size:]
        if len(data) < size and len(self.head) == HEAD_BYTES:
            data += self._read(size - len(data))
        return data


@dataclass
class _SizeLimit:
    """The number of bytes that one file on disk may still unpack to.

    A file whose start unpacks to too much is likely to exceed the limit, and parsing up to there
    is slow. But the rest may be ordinary. So `measure` is called, which unpacks it without parsing.
    """

    name: str
    remaining: int
    remaining_so_far: int = 0  # The same, for the part of the file that was read.
    measure: Callable[[], None] | None = None

    def check(self, size: int) -> None:
        if size > self.remaining:
            raise InputError(
                f"{self.name} unpacks to over {MAX_EXPANSION} times its size, which is the limit. "
                "If you trust it, unpack it yourself and give the unpacked files."
            )

    def reader(self, stream: IO[bytes]) -> Callable[[int], bytes]:
        """Return a function that reads unpacked bytes from `stream` and enforces the limit."""

        def read(size: int) -> bytes:
            try:
                data = stream.read(size)
            except ARCHIVE_ERRORS as error:
                raise _damage_error(self.name, error) from None
            self.check(len(data))
            self.remaining -= len(data)
            self.remaining_so_far -= len(data)
            if self.remaining_so_far < 0 and (measure := self.measure):
                self.measure = None
                measure()
            return data

        return read


def open_files(paths: Sequence[str], progress: Progress | None) -> Iterator[SourceFile]:
    """Yield every file under the paths, unpacked. Read each file before asking for the next."""
    entries = list_files(paths)
    done, total = 0, sum(size for _, size, _ in entries)

    def advance(size: int) -> None:
        nonlocal done
        done = min(done + size, done_after_file)
        if progress:
            progress(done, total)

    def read(stream: IO[bytes], count: int) -> bytes:
        data = stream.read(count)
        advance(len(data))
        limit.remaining_so_far += MAX_EXPANSION * len(data)
        if not size:  # A pipe's size is not known ahead, so its limit grows with the input.
            limit.remaining += MAX_EXPANSION * len(data)
        return data

    for path, size, explicit in entries:
        done_after_file = done + size
        name = "standard input" if path == "-" else printable(path)
        limit = _SizeLimit(name, max(FREE_EXPANSION, MAX_EXPANSION * size))
        limit.measure = partial(_measure, path, replace(limit)) if size else None
        with _open(path) as stream:
            disk_path = path if size else None
            file = SourceFile(name, partial(read, stream), explicit=explicit, path=disk_path)
            file.advance = advance
            yield from _unpack(file, limit, 0)
        done = done_after_file
    if progress:
        progress(total, total)


def open_bytes(name: str, data: bytes) -> Iterator[SourceFile]:
    """Yield every file in `data`, unpacked, with the same limits as for a file on disk."""
    limit = _SizeLimit(name, max(FREE_EXPANSION, MAX_EXPANSION * len(data)))
    return _unpack(SourceFile(name, io.BytesIO(data).read, explicit=True), limit, 0)


def _measure(path: str, limit: _SizeLimit) -> None:
    """Unpack a file and discard the result, to see whether it exceeds the limit."""
    with _open(path) as stream:
        for file in _unpack(
            SourceFile(limit.name, stream.read, explicit=True, path=path), limit, 0
        ):
            while file.read(1 << 20):
                pass


def _open(path: str) -> AbstractContextManager[IO[bytes]]:
    try:
        if path == "-":
            return nullcontext(sys.stdin.buffer)
        return open(path, "rb")  # noqa: PTH123 - a Path for each of many files is slow.
    except OSError as error:
        raise InputError(f"Can't read {printable(path)}: {error.strerror}.") from None


def _unpack(file: SourceFile, limit: _SizeLimit, depth: int) -> Iterator[SourceFile]:
    """Yield the file itself or, recursively, the files that it contains."""
    if depth > MAX_NESTING:
        raise InputError(f"{file.name} is packed over {MAX_NESTING} layers deep. Unpack it first.")
    if file.head.startswith(_COMPRESSION_MAGICS):
        magic = next(filter(file.head.startswith, _COMPRESSION_MAGICS))
        stream = _DECOMPRESSORS[magic](file)
        members = iter([SourceFile(file.name, limit.reader(stream), explicit=file.explicit)])
    elif file.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = _unzip(file, limit)
    elif file.head[257:263] in (b"ustar\0", b"ustar "):
        members = _tar_members(file)
    else:
        yield file
        return
    for member in members:
        yield from [member] if member.document_parts else _unpack(member, limit, depth + 1)


def _unzip(file: SourceFile, limit: _SizeLimit) -> Iterator[SourceFile]:
    """Yield the members of a zip, or the zip itself if it is an office document."""
    data = b"" if file.path else file.read()
    with _open_zip(file.path or io.BytesIO(data), file.name, limit) as archive:
        names = set(archive.namelist())
        if "[Content_Types].xml" not in names and not names >= {"mimetype", "content.xml"}:
            yield from _zip_members(archive, file, limit)
            return
    if not file.path:
        file = SourceFile(file.name, io.BytesIO(data).read, explicit=file.explicit)
    file.document_parts = names
    yield file


def _open_zip(source: str | IO[bytes], name: str, limit: _SizeLimit) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(source)
    except (*ARCHIVE_ERRORS, ValueError, NotImplementedError) as error:
        raise _damage_error(name, error) from None
    size = sum(member.file_size for member in archive.infolist())
    limit.check(size)
    limit.remaining_so_far += size  # A zip declares its size, so it needs no measuring.
    return archive


def _zip_members(
    archive: zipfile.ZipFile, file: SourceFile, limit: _SizeLimit
) -> Iterator[SourceFile]:
    name, members = file.name, archive.infolist()
    # A KMZ contains one document, always called doc.kml, and its icons.
    if is_kmz := "doc.kml" in archive.namelist():
        members = [member for member in members if not _KMZ_ASSET.search(member.filename)]
    for member in members:
        if member.filename.endswith("/") or any(map(is_hidden, member.filename.split("/"))):
            continue
        if member.flag_bits & 1:
            raise InputError(f"{name} needs a password. Unpack it first.")
        try:
            stream = archive.open(member)
        except (*ARCHIVE_ERRORS, ValueError, OverflowError, NotImplementedError) as error:
            raise _damage_error(name, error) from None
        if is_kmz and len(members) == 1:
            yield SourceFile(name, limit.reader(stream), explicit=file.explicit)
        else:
            member_name = f"{name}/{printable(member.filename)}"
            yield SourceFile(member_name, limit.reader(stream), explicit=False)
        file.advance(member.compress_size)


def _tar_members(file: SourceFile) -> Iterator[SourceFile]:
    try:
        with tarfile.open(fileobj=file, mode="r|", bufsize=HEAD_BYTES) as archive:
            for member in archive:
                if member.isdir() or any(map(is_hidden, member.name.split("/"))):
                    continue
                # Links and sparse files are never expanded: both count as empty files.
                is_regular = member.isfile() and not member.issparse()
                stream = (is_regular and archive.extractfile(member)) or io.BytesIO()
                read = _SizeLimit(file.name, member.size).reader(stream)
                yield SourceFile(f"{file.name}/{printable(member.name)}", read, explicit=False)
    except tarfile.TarError as error:
        raise _damage_error(file.name, error) from None
    while file.read(HEAD_BYTES):  # Read to the end, where a compressed stream has its checksum.
        pass


def _damage_error(name: str, error: Exception) -> InputError:
    return InputError(f"{name} is damaged or cut short ({printable(str(error))}). Copy it again.")
