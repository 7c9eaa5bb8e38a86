"""Chooses among the layers of a source: its GIS layers, its sheets, or the files in its folder."""

import logging
import os
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt, join_first
from mcs_hybrid.readers.layout import FILE, Batch

logger = logging.getLogger(__name__)

_MAX_LISTED = 20
_BEFORE_LAYER = re.compile(r"#|\|layername=")  # QGIS writes the second form.
_EDGE_COLUMNS = ({"u", "v"}, {"source", "target"}, {"osmid", "reversed"}, {"osmid", "key"})


class LayerChoice:
    """The layers that the user named after a path, as in `city.gpkg#edges` or `city.gpkg#a,b`."""

    def __init__(self, source: Any = None) -> None:
        self.source, self.text = _split_source(source)
        self._names = [name.strip() for name in self.text.split(",")]
        self._read: dict[str, None] = {}
        self._unread: dict[str, None] = {}

    def skips(self, name: str, *, by_default: bool = False) -> bool:
        """Whether to leave out a layer. `by_default` decides if the user named none."""
        wanted = {excerpt(each).casefold() for each in (self.text, *self._names)}
        is_skipped = excerpt(name).casefold() not in wanted if self.text else by_default
        if is_skipped:
            self._unread[excerpt(name)] = None
        return is_skipped

    def select(self, batches: Iterable[Batch], label: str) -> Iterator[tuple[str, Batch]]:
        """Yield the name of each chosen layer with its rows. Reject a name that no layer has."""
        for batch in batches:
            for rows in batch.rows.partition_by(FILE) if len(batch.rows) else ():
                if not self.skips(name := layer_name(batch.files[rows[0, FILE]])):
                    self._read[name] = None
                    yield name, replace(batch, rows=rows)
        found = {name.casefold() for name in self._read}
        if not self.text or excerpt(self.text).casefold() in found:
            return
        for name in (name for name in self._names if excerpt(name).casefold() not in found):
            others = join_first([*self._read, *self._unread], _MAX_LISTED) or "none"
            raise InputError(
                f"{label} has no layer '{excerpt(name)}' with rows that can be read. "
                f"Its layers are: {others}. Name one of them, or none."
            )

    def log_used(self, label: str, used: Collection[str]) -> None:
        """Name the layers that were used, if there were several and the user named none."""
        unused = [name for name in self._read | self._unread if name not in used]
        if not self.text and len(used) + len(unused) > 1:
            logger.info(
                "%s has several layers. Used: %s.%s To choose, add a name to the path, as in #%s.",
                label,
                join_first(list(used), _MAX_LISTED),
                f" Not used: {join_first(unused, _MAX_LISTED)}." if unused else "",
                [*used, *unused][-1],
            )


def layer_name(file: str) -> str:
    """The layer or sheet in a name such as "city.gpkg, layer edges", or else the file's stem."""
    if part := re.search(r", (?:layer|sheet) (.*)", file):
        return part[1]
    return re.sub(r"(?i)\.\w+(\.(gz|bz2|xz))?$", "", re.split(r"[/\\]", file)[-1])


def are_edges(headings: Iterable[str]) -> bool:
    """Whether a table has the edges of a street graph, as osmnx and pgRouting write them."""
    names = {heading.casefold() for heading in headings}
    return any(columns <= names for columns in _EDGE_COLUMNS)


def junction_layers(headings_by_layer: dict[str, list[str]]) -> set[str]:
    """The layers with the nodes of a street graph whose edges are in another layer."""
    edges = {name for name, headings in headings_by_layer.items() if are_edges(headings)}
    return {
        name
        for name, headings in headings_by_layer.items()
        if edges
        and name not in edges
        and (re.search(r"(?i)nodes|vertices", name) or "street_count" in headings)
    }


def _split_source(source: Any) -> tuple[Any, str]:
    """Split a path from the layers named after it. A file may have a # in its own name."""
    if not isinstance(source, str | os.PathLike):
        return source, ""
    path = os.fsdecode(source)
    marks = reversed(list(_BEFORE_LAYER.finditer(path)))
    splits = [(path, ""), *((path[: mark.start()], path[mark.end() :]) for mark in marks)]
    # Path.exists and Path.expanduser raise errors for a name that is too long or an unknown user.
    existing = (each for each in splits if os.path.exists(os.path.expanduser(each[0])))  # noqa: PTH110, PTH111
    return next(existing, (path, ""))
