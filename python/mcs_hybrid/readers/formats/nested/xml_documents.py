"""Parses XML into the same objects and lists as JSON, and reads the records in them."""

from collections.abc import Iterator
from typing import Any

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.json_documents import MAX_DOCUMENT_BYTES, check_document_size
from mcs_hybrid.readers.formats.nested.levels import TEXT
from mcs_hybrid.readers.formats.nested.records import RecordFinder
from mcs_hybrid.readers.formats.xml_parser import XmlParser
from mcs_hybrid.readers.layout import LINE, Chunk
from mcs_hybrid.readers.unpacking import SourceFile

MAX_TAGS = 20_000_000  # Start tags and end tags.


class _DocumentParser(XmlParser):
    """Makes an object of each element, with its attributes and children. Repeats become a list."""

    def __init__(self, file: SourceFile) -> None:
        super().__init__(file, "XML")
        self.documents: list[dict[str, Any]] = []
        self._open: list[dict[str, Any]] = []

    def on_start(self, tag: str, attributes: dict[str, str]) -> None:
        element: dict[str, Any] = {LINE: self.line}
        for name, value in attributes.items():
            if not name.startswith(("xmlns", "xsi:")):
                element[name.rpartition(":")[2]] = value
        self._open.append(element)

    def on_end(self, tag: str, text: str) -> None:
        element = self._open.pop()
        value = (text or None) if len(element) == 1 else element | {TEXT: text} if text else element
        if not self._open:
            self.documents.append({tag: value})
        elif tag not in (parent := self._open[-1]):
            parent[tag] = value
        elif type(parent[tag]) is list:
            parent[tag].append(value)
        else:
            parent[tag] = [parent[tag], value]


def read_xml(file: SourceFile, matcher: ColumnMatcher, encoding: str | None) -> Iterator[Chunk]:
    """Read the records of XML that has no reader of its own, such as SIRI, NextBus or TCX."""
    data = file.peek(MAX_DOCUMENT_BYTES + 1)
    parser = _DocumentParser(file)
    try:
        check_document_size(len(data), file.name, "XML")
        if data.count(b"<") > MAX_TAGS:
            raise InputError(f"{file.name} has over {MAX_TAGS:,} tags, which is the limit.")
        parser.parse(encoding)
    except InputError as error:
        # In a folder it may be any program's file, or a failed download. It is skipped and listed.
        reason, _, advice = str(error).removeprefix(f"{file.name} ").partition(". ")
        raise NotATable(file.name, f"it {reason.rstrip('.')}", advice) from None
    try:
        yield from RecordFinder(file.name, "XML", matcher).read([parser.documents])
    except NotATable as problem:
        if problem.reason.startswith("no column") and "lat" in problem.reason:
            if b"opengis.net/gml" in file.head:
                advice = "Export it as GeoJSON or GeoPackage."
                raise NotATable(file.name, "GML, which can't be read here", advice) from None
            raise NotATable(file.name, "XML with no positions", problem.advice) from None
        raise
