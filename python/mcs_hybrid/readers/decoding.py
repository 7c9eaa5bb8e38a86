"""Turns text in any encoding, with any line ending, into UTF-8 blocks of whole lines."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.sources import File

BLOCK = 8 << 20
MAX_LINE = 1 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY = re.compile("[\udc80-\udcff]")
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "big5", "cp932", "cp949"]


def check_encoding(name: str) -> str:
    """The standard name of a text encoding."""
    try:
        b"\n\0\0\0".decode(name, "replace")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding {name!r}. Give --encoding a name such as utf-8, cp1252 or gbk."
        ) from None


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    if head[:1] in b"\xef\xfe\xff\0":
        for mark, encoding in _MARKS.items():
            if head.startswith(mark):
                return encoding
    start = head[:200]
    if b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
            return "utf-16-le" if odd > even else "utf-16-be"
    return None


class Text:
    """The lines of a file. `guess` is the code page assumed, if nothing said which it is."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self.guess: str | None = None
        self._file = file
        self._encoding = marked_encoding(file.head) or encoding

    def blocks(self) -> Iterator[tuple[int, int, bytes]]:
        """The number of its first line, its count of lines, and each block."""
        line, rest = 1, b""
        for chunk, last in self._chunks():
            # A final carriage return may be the first half of a line ending.
            cut = len(chunk) if last else chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
            if cut or last:
                block, rest = b"".join([rest, memoryview(chunk)[:cut]]), chunk[cut:]
            else:
                block, rest = b"", rest + chunk
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\0" in block:  # Padding, from fixed-width exports and loggers that lost power.
                block = block.replace(b"\0", b"")
            if last and block and not block.endswith(b"\n"):
                block = block.removesuffix(b"\x1a") + b"\n"
            self._check_lengths(block, line)
            lines = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            if block:
                yield line, lines, block if block.isascii() else self._as_utf8(block)
            line += lines
            self._check_lengths(rest, line)

    def _chunks(self) -> Iterator[tuple[bytes, bool]]:
        decoder = codecs.getincrementaldecoder(self._encoding)() if self._encoding else None
        last = False
        while not last:
            chunk = self._file.read(BLOCK)
            last = len(chunk) < BLOCK
            try:
                yield (decoder.decode(chunk, last).encode() if decoder else chunk), last
            except UnicodeError:
                raise InputError(
                    f"{self._file.name} isn't {self._encoding} text all through. "
                    "Save it again as UTF-8, or give the right --encoding."
                ) from None

    def _check_lengths(self, block: bytes, line: int) -> None:
        start = 0
        while len(block) - start > MAX_LINE:
            end = block.rfind(b"\n", start, start + MAX_LINE + 1)
            if end < 0:
                line += block.count(b"\n", 0, start)
                raise InputError(
                    f"{self._file.name}, line {line} is longer than the limit of {MAX_LINE:,} "
                    "bytes. Each row of a table needs a line of its own."
                )
            start = end + 1

    def _as_utf8(self, block: bytes) -> bytes:
        text, stray = _STRAY.subn("", block.decode(errors="surrogateescape"))
        # A few stray bytes among good UTF-8 letters were pasted in, and show no code page.
        if stray and (self.guess or stray > len(text) - len(text.encode("ascii", "ignore"))):
            self.guess = self.guess or _guess_code_page(block)
            text = block.decode(self.guess, errors="replace")
        elif stray:
            text = _STRAY.sub(_as_western, block.decode(errors="surrogateescape"))
        return text.replace("\ufeff", "").encode()


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _guess_code_page(block: bytes) -> str:
    """Accents among Latin letters mean Western European; whole words in other bytes do not."""
    sample = b"\n".join([line for line in block.split(b"\n") if not line.isascii()][:200])
    if not re.search(rb"[\x80-\xff]{4}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
