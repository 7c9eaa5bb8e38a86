"""`XmlParser`: the base class of the event-driven parsers for GPX, KML and GraphML."""

import re
from xml.parsers import expat

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.unpacking import SourceFile

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([-\w]{1,30})""")
_MAX_DEPTH = 200


class XmlParser:
    """Calls `on_start` and `on_end` for each element. `path` has the open tags, unprefixed."""

    def __init__(self, file: SourceFile, format_name: str) -> None:
        self.path = [""]
        self._file = file
        self._format_name = format_name
        self._text: list[str] = []
        self._parser = expat.ParserCreate("utf-8")

    @property
    def line(self) -> int:
        """The line number of the current tag."""
        return self._parser.CurrentLineNumber

    def on_start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle the start of an element."""
        raise NotImplementedError

    def on_end(self, tag: str, text: str) -> None:
        """Handle the end of an element. `text` is the text since the previous tag."""
        raise NotImplementedError

    def parse(self, encoding: str | None) -> None:
        """Parse the whole file."""
        data = self._file.read()
        parser = self._parser
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = lambda *_: self._reject("defines XML entities")
        # expat supports no multi-byte encoding except Unicode's, so Python decodes the text.
        declared = _DECLARED_ENCODING.match(data)
        encoding = encoding or (declared[1].decode() if declared else "utf-8")
        try:
            parser.Parse(data.decode(encoding).lstrip("\ufeff \t\r\n").encode(), True)
        except InputError:
            raise
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(
                f"{self._file.name} isn't well-formed {self._format_name} ({error}). "
                "Export it again, or give --encoding."
            ) from None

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
