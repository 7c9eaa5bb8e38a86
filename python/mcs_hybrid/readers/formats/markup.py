"""XML as a stream of tags, for the formats that are written in it."""

import re
from collections.abc import Callable
from xml.parsers import expat

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.sources import File

_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([-\w]{1,30})""")
_MAX_DEPTH = 200


class Markup:
    """Calls a subclass at each tag. `path` has the open tags, without their prefixes."""

    def __init__(self, file: File, form: str) -> None:
        self.path = [""]
        self._file, self._form = file, form
        self._text: list[str] = []
        self._parser = expat.ParserCreate("utf-8")

    @property
    def line(self) -> int:
        """The line of the tag at hand."""
        return self._parser.CurrentLineNumber

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        """At the start of an element."""
        raise NotImplementedError

    def closed(self, tag: str, text: str) -> None:
        """At the end of an element, with the text since the last tag."""
        raise NotImplementedError

    def parse(self, encoding: str | None) -> None:
        """Go through the whole file."""
        parser, data = self._parser, self._file.read()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = self._refusal("defines XML entities")
        # expat itself knows no encoding of several bytes but Unicode's.
        declared = _DECLARED.match(data)
        encoding = encoding or (declared[1].decode() if declared else "utf-8")
        try:
            parser.Parse(data.decode(encoding).lstrip("\ufeff \t\r\n").encode(), True)
        except InputError:
            raise
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(
                f"{self._file.name} isn't well-formed {self._form} ({error}). "
                "Export it again, or give --encoding."
            ) from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.path.append(tag.rpartition(":")[2])
        if len(self.path) > _MAX_DEPTH:
            self._refusal(f"nests over {_MAX_DEPTH} elements")()
        self._text.clear()
        self.opened(self.path[-1], attributes)

    def _end(self, _: str) -> None:
        self.closed(self.path[-1], "".join(self._text).strip())
        self._text.clear()
        self.path.pop()

    def _refusal(self, problem: str) -> Callable[..., None]:
        def refuse(*_: object) -> None:
            name, form = self._file.name, self._form
            raise InputError(f"{name} {problem}, which {form} has no use for. Remove them.")

        return refuse
