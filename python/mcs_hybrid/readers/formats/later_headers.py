"""Exports joined end to end, where a header midway may have its columns in another order."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from heapq import merge

import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.formats.delimited import Delimited, readings
from mcs_hybrid.readers.layout import LINE, Piece, TextLayout

_LATITUDES = ("lat", "Lat", "LAT")
_LARGE = 1 << 17
_PATIENCE = 1000  # Cells that look like a heading and aren't, after which the search stops.


def text_pieces(
    layout: TextLayout, blocks: Iterable[tuple[int, int, bytes]], wanted: Wanted, name: str
) -> Iterator[Piece]:
    """The blocks of a file, each cut where a header changes the layout."""
    patience = _PATIENCE
    for line, lines, block in blocks:
        done = 0
        headed = isinstance(layout, Delimited) and layout.header and patience > 0
        for start, end in _lines_with_headings(block, layout.columns) if headed else ():
            assert isinstance(layout, Delimited)
            if block[start:end] == layout.header or start < done:
                continue
            if new := _layout(block[start:end], layout, wanted, name):
                above = block.count(b"\n", done, start)
                yield Piece(layout, block[done:start], line, above)
                layout, done, line, lines = new, end, line + above + 1, lines - above - 1
            elif not (patience := patience - 1):
                break
        yield Piece(layout, block[done:], line, lines)


def sections(
    rows: pl.DataFrame, header: Sequence[str], positions: dict[str, int], wanted: Wanted, name: str
) -> Iterator[tuple[dict[str, str], pl.DataFrame]]:
    """The headings and the fields of each part of a sheet. Its first column is LINE."""
    columns = {field: header[position] for field, position in positions.items()}
    heading = f"^\\s*(?:{'|'.join(map(pl.escape_regex, _headings(columns)))})(?i:itude)?\\s*$"
    marked = rows.select(pl.any_horizontal(pl.exclude(LINE).str.contains(heading))).to_series()
    done = 0
    for index in [*marked.arg_true(), len(rows)]:
        cells = [cell or "" for cell in rows.row(index)[1:]] if index < len(rows) else None
        new = _positions(cells, columns, wanted, name) if cells else None
        if new or not cells:
            fields = {field: pl.nth(position + 1) for field, position in positions.items()}
            yield columns, rows[done:index].select(LINE, **fields)
        if new and cells:
            positions, done = new, index + 1
            columns = {field: cells[position] for field, position in positions.items()}


def _headings(columns: Mapping[str, str]) -> set[str]:
    """Text of which any header of the same table is likely to have some."""
    own = (columns.get("lat") or max(columns.values(), key=len, default="")).strip()
    plain = own.removesuffix("itude").removesuffix("ITUDE") in _LATITUDES
    return {*(_LATITUDES if "lat" in columns else ()), *([own] if own and not plain else [])}


def _lines_with_headings(block: bytes, columns: Mapping[str, str]) -> Iterator[tuple[int, int]]:
    """The start and end of each line with such a cell. Nearly always there is none."""
    # That a block lacks one of a heading's letters takes next to no time to see.
    headings = [each for each in _headings(columns) if all(b in block for b in each.encode())]
    if not headings:
        return
    ending = '(?i:itude)?"?[ ,;|\t\n]'
    if len(block) > _LARGE:  # polars searches several times faster, once it has started.
        pattern = rf"(?:{'|'.join(map(pl.escape_regex, headings))}){ending}"
        if not pl.Series([block]).cast(pl.String).str.contains(pattern).item():
            return
    texts = (re.escape(each) for each in headings)
    searches = [re.finditer(rf"{text}(?<!\w{text}){ending}".encode(), block) for text in texts]
    for at in merge(*((found.start() for found in search) for search in searches)):
        yield block.rfind(b"\n", 0, at) + 1, block.find(b"\n", at) + 1


def _layout(line: bytes, old: Delimited, wanted: Wanted, name: str) -> Delimited | None:
    for separator, cells in readings(line[:-1].decode()):
        if positions := _positions(cells, old.columns, wanted, name):
            return replace(
                old,
                columns={field: cells[position].strip() for field, position in positions.items()},
                header=line,
                separator=separator,
                width=len(cells),
                positions=positions,
            )
    return None


def _positions(
    cells: Sequence[str], columns: Mapping[str, str], wanted: Wanted, name: str
) -> dict[str, int] | None:
    """Each field's column, if this is a header: by the earlier headings, or else afresh."""
    names = [cell.strip() for cell in cells]
    if all(names.count(heading.strip()) == 1 for heading in columns.values()):
        return {field: names.index(heading.strip()) for field, heading in columns.items()}
    try:
        found = wanted.find_header([cells], name)[1]
    except NotATable:
        return None
    # Where few fields are needed, a row could pass for a header. A header has no numbers.
    return None if any(re.fullmatch(r"[-+\d.,: /]+", each) for each in names) else found
