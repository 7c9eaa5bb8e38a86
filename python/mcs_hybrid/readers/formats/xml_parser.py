"""`XmlParser`: the base class of the event-driven parsers for every XML format."""

import re
from xml.parsers import expat

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.unpacking import SourceFile

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([-\w]{1,30})""")
_MAX_DEPTH = 200
_FIRST_PIECE = 1 << 14
_JUNK_AFTER_DOCUMENT = expat.errors.codes[expat.errors.XML_ERROR_JUNK_AFTER_DOC_ELEMENT]


class XmlParser:
    """Calls `on_start` and `on_end` for each element. `path` has the open tags, unprefixed."""

    def __init__(self, file: SourceFile, format_name: str) -> None:
        self.path = [""]
        self._file = file
        self._format_name = format_name
        self._text: list[str] = []
        self._parser = expat.ParserCreate("utf-8")
        self._lines_before = 0  # The lines of earlier documents.

    @property
    def line(self) -> int:
        """The line number of the current tag."""
        return self._lines_before + self._parser.CurrentLineNumber

    def on_start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle the start of an element."""
        raise NotImplementedError

    def on_end(self, tag: str, text: str) -> None:
        """Handle the end of an element. `text` is the text since the previous tag."""
        raise NotImplementedError

    def parse(self, encoding: str | None) -> None:
        """Parse the whole file. It may have several documents, as appended responses do."""
        data = self._file.read()
        # expat supports no multi-byte encoding except Unicode's, so Python decodes the text.
        declared = _DECLARED_ENCODING.match(data)
        encoding = encoding or (declared[1].decode() if declared else "utf-8")
        try:
            rest = memoryview(data.decode(encoding).lstrip("\ufeff \t\r\n").encode())
            while rest:
                rest = self._parse_document(rest)
        except InputError:
            raise
        except (ValueError, LookupError) as error:
            raise InputError(
                f"{self._file.name} isn't well-formed {self._format_name} ({error}). "
                "Export it again, or give --encoding."
            ) from None

    def _parse_document(self, data: memoryview) -> memoryview:
        """Parse the first document, and return what follows it."""
        parser = self._parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = lambda *_: self._reject("defines XML entities")
        try:
            # expat copies its input, so a short first piece keeps small documents cheap.
            parser.Parse(data[:_FIRST_PIECE], False)
            parser.Parse(data[_FIRST_PIECE:], True)
        except expat.ExpatError as error:
            rest = data[parser.ErrorByteIndex :]
            if error.code != _JUNK_AFTER_DOCUMENT or bytes(rest[:1]) != b"<":
                line = self._lines_before + error.lineno
                raise ValueError(f"{expat.ErrorString(error.code)}: line {line}") from None
            self._lines_before += error.lineno - 1
            return rest
        return data[:0]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.path.append(tag.rpartition(":")[2])
        if len(self.path) > _MAX_DEPTH:
            self._reject(f"nests over {_MAX_DEPTH} elements")
        self._text.clear()
        self.on_start(self.path[-1], attributes)

    def _end(self, _: str) -> None:
        self.on_end(self.path[-1], "".join(self._text).strip())
        self._text.clear()
        self.path.pop()

    def _reject(self, problem: str) -> None:
        raise InputError(
            f"{self._file.name} {problem}, which {self._format_name} has no use for. Remove them."
        )
