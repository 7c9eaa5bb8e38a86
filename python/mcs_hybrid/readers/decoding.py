"""Decodes text in any encoding, with any line ending, into UTF-8 blocks of whole lines."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.unpacking import SourceFile

BLOCK = 8 << 20  # Bytes read at a time.
MAX_LINE_BYTES = 1 << 20  # A longer line is an error.

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# How "surrogateescape" shows a byte that isn't UTF-8.
_INVALID_BYTE = re.compile("[\udc80-\udcff]")
# The candidates for text that is neither UTF-8 nor Western European.
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "big5", "cp932", "cp949"]


def check_encoding(name: str) -> str:
    """Validate the name of a text encoding, and return its standard name."""
    try:
        b"\n\0\0\0".decode(name, "replace")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding {name!r}. Give --encoding a name such as utf-8, cp1252 or gbk."
        ) from None


def detect_bom_encoding(head: bytes) -> str | None:
    """Detect the encoding from a byte-order mark, or from the zero bytes of UTF-16 without one."""
    if head[:1] in b"\xef\xfe\xff\0":
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if head.startswith(mark):
                return encoding
    start = head[:200]
    if b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
            return "utf-16-le" if odd > even else "utf-16-be"
    return None


class TextDecoder:
    """Decodes one file into blocks of lines.

    `guessed_encoding` is the code page that was assumed, if the file is not UTF-8 and neither a
    byte-order mark nor the user gave its encoding.
    """

    def __init__(self, file: SourceFile, encoding: str | None) -> None:
        self.guessed_encoding: str | None = None
        self._file = file
        self._encoding = detect_bom_encoding(file.head) or encoding

    def blocks(self) -> Iterator[tuple[int, int, bytes]]:
        """Yield (number of the first line, count of lines, block) for each block."""
        line, rest = 1, b""
        for data, is_last in self._read_all():
            # A final carriage return may be the first half of a CRLF line ending.
            cut = len(data) if is_last else data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
            if cut or is_last:
                block, rest = b"".join([rest, memoryview(data)[:cut]]), data[cut:]
            else:
                block, rest = b"", rest + data
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\0" in block:  # Padding, from fixed-width exports and loggers that lost power.
                block = block.replace(b"\0", b"")
            if is_last and block and not block.endswith(b"\n"):
                block = block.removesuffix(b"\x1a") + b"\n"
            self._check_line_lengths(block, line)
            line_count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            if block:
                yield line, line_count, block if block.isascii() else self._as_utf8(block)
            line += line_count
            self._check_line_lengths(rest, line)

    def _read_all(self) -> Iterator[tuple[bytes, bool]]:
        """Yield (data, whether it is the last) for each read, as UTF-8 if the encoding is known."""
        decoder = codecs.getincrementaldecoder(self._encoding)() if self._encoding else None
        is_last = False
        while not is_last:
            data = self._file.read(BLOCK)
            is_last = len(data) < BLOCK
            try:
                yield (decoder.decode(data, is_last).encode() if decoder else data), is_last
            except UnicodeError:
                raise InputError(
                    f"{self._file.name} isn't {self._encoding} text throughout. "
                    "Save it again as UTF-8, or give the right --encoding."
                ) from None

    def _check_line_lengths(self, block: bytes, line: int) -> None:
        start = 0
        while len(block) - start > MAX_LINE_BYTES:
            end = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
            if end < 0:
                line += block.count(b"\n", 0, start)
                raise InputError(
                    f"{self._file.name}, line {line} is longer than the limit of "
                    f"{MAX_LINE_BYTES:,} bytes. Each row of a table needs a line of its own."
                )
            start = end + 1

    def _as_utf8(self, block: bytes) -> bytes:
        """Convert a non-ASCII block to valid UTF-8, guessing its code page if necessary."""
        text, invalid = _INVALID_BYTE.subn("", block.decode(errors="surrogateescape"))
        # A few invalid bytes among valid non-ASCII UTF-8 were probably pasted in. They are no
        # evidence that the whole file is in a code page.
        if invalid and not self.guessed_encoding:
            valid = len(text) - len(text.encode("ascii", "ignore"))
            self.guessed_encoding = _guess_code_page(block) if invalid > valid else None
        if invalid and self.guessed_encoding:
            text = block.decode(self.guessed_encoding, errors="replace")
        elif invalid:
            text = _INVALID_BYTE.sub(_decode_as_cp1252, block.decode(errors="surrogateescape"))
        return text.replace("\ufeff", "").encode()


def _decode_as_cp1252(invalid: re.Match[str]) -> str:
    return invalid[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _guess_code_page(block: bytes) -> str:
    """Guess the encoding of text that isn't UTF-8.

    Isolated non-ASCII bytes are accents among Latin letters, which means Western European. Whole
    words of such bytes mean another script.
    """
    sample = b"\n".join([line for line in block.split(b"\n") if not line.isascii()][:200])
    if not re.search(rb"[\x80-\xff]{4}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
