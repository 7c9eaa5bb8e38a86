"""Opens files, and the files packed inside them. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeAlias

from mcs_hybrid.errors import InputError
from mcs_hybrid.reading.listing import is_hidden, list_files
from mcs_hybrid.wording import printable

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
_MAGICS = tuple(_DECOMPRESSORS)
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


class File(io.RawIOBase):
    """A file that is read once from its start, with its first bytes on view in `head`."""

    def __init__(self, name: str, read: Callable[[int], bytes], *, named: bool) -> None:
        self.name = name
        self.named = named  # By the user, rather than found in a folder or an archive.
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

    def counted(stream: IO[bytes]) -> Callable[[int], bytes]:
        def read(size: int) -> bytes:
            nonlocal done
            data = stream.read(size)
            done += len(data)
            if progress:
                progress(min(done, total), total)
            return data

        return read

    for path, size, named in listed:
        after = done + size
        name = "standard input" if path == "-" else printable(path)
        stream, size = _open(path, size)
        allowance = _Allowance(name, max(FREE_EXPANSION, MAX_EXPANSION * size))
        with stream:
            yield from _unpack(File(name, counted(stream), named=named), allowance, 0)
        done = after
    if progress:
        progress(total, total)


def open_bytes(name: str, data: bytes) -> Iterator[File]:
    """Every file that these bytes hold, with the same limits as on disk."""
    allowance = _Allowance(name, max(FREE_EXPANSION, MAX_EXPANSION * len(data)))
    return _unpack(File(name, io.BytesIO(data).read, named=True), allowance, 0)


def _open(path: str, size: int) -> tuple[IO[bytes], int]:
    """A file and its true size. A pipe shows its size only when it has been read."""
    try:
        if size:
            return open(path, "rb"), size  # noqa: PTH123 - a Path for each of many files is slow.
        data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        return io.BytesIO(data), len(data)
    except OSError as error:
        raise InputError(f"Can't read {printable(path)}: {error.strerror}.") from None


def _unpack(file: File, allowance: _Allowance, depth: int) -> Iterator[File]:
    if depth > MAX_NESTING:
        raise InputError(f"{file.name} is packed over {MAX_NESTING} layers deep. Unpack it first.")
    if file.head.startswith(_MAGICS):
        stream = next(o for magic, o in _DECOMPRESSORS.items() if file.head.startswith(magic))(file)
        members = iter([File(file.name, allowance.meter(stream), named=file.named)])
    elif file.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        data = file.read()
        archive = _open_zip(data, file.name, allowance)
        if "[Content_Types].xml" in archive.namelist():  # An office document, not an archive.
            yield File(file.name, io.BytesIO(data).read, named=file.named)
            return
        members = _zip_members(archive, file.name, allowance)
    elif file.head[257:263] in (b"ustar\0", b"ustar "):
        members = _tar_members(file)
    else:
        yield file
        return
    for member in members:
        yield from _unpack(member, allowance, depth + 1)


def _open_zip(data: bytes, name: str, allowance: _Allowance) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (*_DAMAGE, ValueError, NotImplementedError) as error:
        raise _damaged(name, error) from None
    allowance.check(sum(member.file_size for member in archive.infolist()))
    return archive


def _zip_members(archive: zipfile.ZipFile, name: str, allowance: _Allowance) -> Iterator[File]:
    for member in archive.infolist():
        if member.filename.endswith("/") or any(map(is_hidden, member.filename.split("/"))):
            continue
        if member.flag_bits & 1:
            raise InputError(f"{name} needs a password. Unpack it first.")
        try:
            stream = archive.open(member)
        except (*_DAMAGE, ValueError, OverflowError, NotImplementedError) as error:
            raise _damaged(name, error) from None
        yield File(f"{name}/{printable(member.filename)}", allowance.meter(stream), named=False)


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
