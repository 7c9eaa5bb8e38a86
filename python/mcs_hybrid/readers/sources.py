"""Opens files, and the files packed inside them. Nothing is written to disk."""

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
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import printable
from mcs_hybrid.readers.file_list import is_hidden, list_files

Progress: TypeAlias = Callable[[int, int], None]

HEAD = 1 << 16
MAX_EXPANSION = 200
FREE_EXPANSION = 64 << 20
MAX_NESTING = 4

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_ICON = re.compile(r"(?i)(\.(png|jpe?g|gif|bmp|dae|xsl)|/)$")
_MAGICS = tuple(_DECOMPRESSORS)
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


class File(io.RawIOBase):
    """A file that is read once from its start, with its first bytes on view in `head`."""

    def __init__(
        self, name: str, read: Callable[[int], bytes], *, named: bool, path: str | None = None
    ) -> None:
        self.name = name
        self.advance: Callable[[int], None] = lambda _: None  # Told of bytes read through `path`.
        self.path = path  # Where it lies on disk just as it is, for a format that needs to seek.
        self.named = named  # By the user, rather than found in a folder or an archive.
        self.is_document = False  # An office program's zip, which is not to be unpacked.
        self.head = self._unread = read(HEAD)
        self._read = read

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return b"".join(iter(lambda: self.read(1 << 24), b""))
        data, self._unread = self._unread[:size], self._unread[size:]
        if len(data) < size and len(self.head) == HEAD:
            data += self._read(size - len(data))
        return data


@dataclass
class _Allowance:
    """How many more bytes one file on disk may unpack to."""

    name: str
    left: int

    def check(self, size: int) -> None:
        if size > self.left:
            raise InputError(
                f"{self.name} unpacks to over {MAX_EXPANSION} times its size, which is the limit. "
                "If you trust it, unpack it yourself and name what comes out."
            )

    def earned_by(self, read: Callable[[int], bytes]) -> Callable[[int], bytes]:
        """A pipe's size isn't known, so its allowance grows as it is read."""

        def earning(size: int) -> bytes:
            data = read(size)
            self.left += MAX_EXPANSION * len(data)
            return data

        return earning

    def meter(self, stream: IO[bytes]) -> Callable[[int], bytes]:
        def read(size: int) -> bytes:
            try:
                data = stream.read(size)
            except _DAMAGE as error:
                raise _damaged(self.name, error) from None
            self.check(len(data))
            self.left -= len(data)
            return data

        return read


def open_files(paths: Sequence[str], progress: Progress | None) -> Iterator[File]:
    """Every file that the paths lead to. Each must be read before the next is asked for."""
    listed = list_files(paths)
    done, total = 0, sum(size for _, size, _ in listed)

    def advance(size: int) -> None:
        nonlocal done
        done = min(done + size, after)
        if progress:
            progress(done, total)

    def counted(stream: IO[bytes]) -> Callable[[int], bytes]:
        def read(size: int) -> bytes:
            data = stream.read(size)
            advance(len(data))
            return data

        return read

    for path, size, named in listed:
        after = done + size
        name = "standard input" if path == "-" else printable(path)
        allowance = _Allowance(name, max(FREE_EXPANSION, MAX_EXPANSION * size))
        with _open(path) as stream:
            read = counted(stream) if size else allowance.earned_by(counted(stream))
            file = File(name, read, named=named, path=path if size else None)
            file.advance = advance
            yield from _unpack(file, allowance, 0)
        done = after
    if progress:
        progress(total, total)


def open_bytes(name: str, data: bytes) -> Iterator[File]:
    """Every file that these bytes hold, with the same limits as on disk."""
    allowance = _Allowance(name, max(FREE_EXPANSION, MAX_EXPANSION * len(data)))
    return _unpack(File(name, io.BytesIO(data).read, named=True), allowance, 0)


def _open(path: str) -> AbstractContextManager[IO[bytes]]:
    try:
        if path == "-":
            return nullcontext(sys.stdin.buffer)
        return open(path, "rb")  # noqa: PTH123 - a Path for each of many files is slow.
    except OSError as error:
        raise InputError(f"Can't read {printable(path)}: {error.strerror}.") from None


def _unpack(file: File, allowance: _Allowance, depth: int) -> Iterator[File]:
    if depth > MAX_NESTING:
        raise InputError(f"{file.name} is packed over {MAX_NESTING} layers deep. Unpack it first.")
    if file.head.startswith(_MAGICS):
        stream = next(o for magic, o in _DECOMPRESSORS.items() if file.head.startswith(magic))(file)
        members = iter([File(file.name, allowance.meter(stream), named=file.named)])
    elif file.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = _unzip(file, allowance)
    elif file.head[257:263] in (b"ustar\0", b"ustar "):
        members = _tar_members(file)
    else:
        yield file
        return
    for member in members:
        yield from [member] if member.is_document else _unpack(member, allowance, depth + 1)


def _unzip(file: File, allowance: _Allowance) -> Iterator[File]:
    data = b"" if file.path else file.read()
    with _open_zip(file.path or io.BytesIO(data), file.name, allowance) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            yield from _zip_members(archive, file, allowance)
            return
    document = file if file.path else File(file.name, io.BytesIO(data).read, named=file.named)
    document.is_document = True
    yield document


def _open_zip(source: str | IO[bytes], name: str, allowance: _Allowance) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(source)
    except (*_DAMAGE, ValueError, NotImplementedError) as error:
        raise _damaged(name, error) from None
    allowance.check(sum(member.file_size for member in archive.infolist()))
    return archive


def _zip_members(archive: zipfile.ZipFile, file: File, allowance: _Allowance) -> Iterator[File]:
    name, members = file.name, archive.infolist()
    # A KMZ is one document, always called doc.kml, with its icons.
    if is_kmz := "doc.kml" in archive.namelist():
        members = [member for member in members if not _ICON.search(member.filename)]
    for member in members:
        if member.filename.endswith("/") or any(map(is_hidden, member.filename.split("/"))):
            continue
        if member.flag_bits & 1:
            raise InputError(f"{name} needs a password. Unpack it first.")
        try:
            stream = archive.open(member)
        except (*_DAMAGE, ValueError, OverflowError, NotImplementedError) as error:
            raise _damaged(name, error) from None
        if is_kmz and len(members) == 1:
            yield File(name, allowance.meter(stream), named=file.named)
        else:
            yield File(f"{name}/{printable(member.filename)}", allowance.meter(stream), named=False)
        file.advance(member.compress_size)


def _tar_members(file: File) -> Iterator[File]:
    try:
        with tarfile.open(fileobj=file, mode="r|", bufsize=HEAD) as archive:
            for member in archive:
                if member.isdir() or any(map(is_hidden, member.name.split("/"))):
                    continue
                # Links are never followed, and holes never filled: both count as empty files.
                plain = member.isfile() and not member.issparse()
                stream = (plain and archive.extractfile(member)) or io.BytesIO()
                read = _Allowance(file.name, member.size).meter(stream)
                yield File(f"{file.name}/{printable(member.name)}", read, named=False)
    except tarfile.TarError as error:
        raise _damaged(file.name, error) from None
    while file.read(HEAD):  # A compressed stream's checksum comes at its very end.
        pass


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name} is damaged or cut short ({printable(str(error))}). Copy it again.")
