"""Parses a file that holds one JSON document, or any number of them one after another."""

import codecs
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.layout import IS_MALFORMED, LINE
from mcs_hybrid.readers.unpacking import SourceFile

MAX_DOCUMENT_BYTES = 256 << 20  # The limit for JSON or XML that must be parsed whole.

# Within a document, a closing bracket is followed by a comma or by another closing bracket.
DOCUMENT_END = re.compile(rb"[}\]][ \t]*+[\r\n]\s*+(?=[^,}\]])")
# A log may have text before each document, such as a time or an MQTT topic.
LOG_LINE = re.compile(r'([^{\[\r\n]{1,300}|\[[^{"\r\n]{1,300})(\{\s*".*\})\s*')
# Numbers stay text, so that they keep their digits and an id stays as it was written.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str)


def read_documents(file: SourceFile, encoding: str | None) -> Iterator[list[dict[str, Any]]]:
    """Yield the documents, about one block at a time. An array becomes the member "" of an object.

    If there are several, each has the member LINE, and a broken one has IS_MALFORMED.
    """
    line = 1
    for index, (block, is_last) in enumerate(_blocks(file)):
        ends = [match.end() for match in DOCUMENT_END.finditer(block)]
        is_alone = is_last and not index and not ends
        documents = []
        for start, end in zip([0, *ends], [*ends, len(block)], strict=True):
            text = decode_json(block[start:end], file.name, encoding)
            try:
                document = _parse(text) if text.strip() else {}
            except (ValueError, RecursionError) as error:
                if is_alone:
                    raise _syntax_error(file.name, text, error) from None
                lines = enumerate(text.split("\n"), line)
                documents += [parse_line(each) | {LINE: n} for n, each in lines if each.strip()]
            else:
                documents.append(document if is_alone else document | {LINE: line})
            line += text.count("\n")
        yield documents


def parse_line(text: str) -> dict[str, Any]:
    """Parse a document that is on one line. A broken one has only the member IS_MALFORMED."""
    try:
        return _parse(text)
    except (ValueError, RecursionError):
        return {IS_MALFORMED: True}


def check_document_size(size: int, name: str, format_name: str = "JSON") -> None:
    """Reject a document that is too large to parse whole."""
    if size > MAX_DOCUMENT_BYTES:
        advice = "Save it as JSON Lines, with one object or feature on each line."
        raise InputError(
            f"{name} is one {format_name} document, past the limit of {MAX_DOCUMENT_BYTES >> 20} "
            f"MiB. {advice if format_name == 'JSON' else 'Export it in several files.'}"
        )


def decode_json(data: bytes, name: str, encoding: str | None) -> str:
    """Decode JSON. UTF-8 is tried first, since --encoding may be meant for another file."""
    for candidate in filter(None, [decoding.detect_bom_encoding(data[:200]) or "utf-8", encoding]):
        with suppress(UnicodeError):
            return data.decode(candidate).lstrip("\ufeff")
    raise InputError(f"{name} isn't UTF-8. Save it as that, or give --encoding.")


def _parse(text: str) -> dict[str, Any]:
    words = {}
    if not re.match(r'\s*(\{|\[\s*[{\["\]])', text) and (match := LOG_LINE.fullmatch(text)):
        words = {f"word {number}": word for number, word in enumerate(match[1].split(), 1)}
        text = match[2]
    document = _DECODER.decode(text)
    if not isinstance(document, dict | list):
        raise ValueError("it is no object or array")
    return document | words if isinstance(document, dict) else {"": document}


def _blocks(file: SourceFile) -> Iterator[tuple[bytes, bool]]:
    """Yield (whole documents, whether they are the last). UTF-16 and UTF-32 become UTF-8."""
    wide = decoding.detect_bom_encoding(file.head)
    decoder = codecs.getincrementaldecoder(wide)("replace") if wide not in (None, "utf-8") else None
    pending = bytearray()
    while data := file.read(decoding.BLOCK):
        searched = max(0, len(pending) - 100)
        pending += decoder.decode(data).encode() if decoder else data
        ends = DOCUMENT_END.finditer(pending, searched) if len(data) == decoding.BLOCK else ()
        if end := max([match.end() for match in ends], default=0):
            yield bytes(pending[:end]), False
            pending = pending[end:]
        check_document_size(len(pending), file.name)
    yield bytes(pending), True


def _syntax_error(name: str, text: str, error: Exception) -> InputError:
    problem = f"well-formed JSON ({excerpt(error)})"
    if not text.lstrip().startswith("["):  # It may be some program's settings file.
        return NotATable(name, f"not {problem}")
    return InputError(f"{name} isn't {problem}. Export it again.")
