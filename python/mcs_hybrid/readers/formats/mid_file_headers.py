"""Handles headers in the middle of a file, whose columns may be in a different order.

Such files come from concatenating several exports.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from heapq import merge

import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.columns_by_name import PROPERTY, ColumnMatcher, has_measures
from mcs_hybrid.readers.formats.delimited import DelimitedLayout, header_candidates
from mcs_hybrid.readers.layout import LINE, Chunk, TextLayout

_LATITUDES = ("lat", "Lat", "LAT")
_LARGE_BLOCK_BYTES = 1 << 17  # A larger block is first searched with polars.
_MAX_FALSE_MATCHES = 1000  # The search stops after this many lines that only look like headers.


def split_text_at_headers(
    layout: TextLayout, blocks: Iterable[tuple[int, int, bytes]], matcher: ColumnMatcher, name: str
) -> Iterator[Chunk]:
    """Yield a text file's blocks as chunks, split wherever a header changes the layout."""
    attempts_left = _MAX_FALSE_MATCHES
    for line, line_count, block in blocks:
        done = 0
        search = isinstance(layout, DelimitedLayout) and layout.header and attempts_left > 0
        for start, end in _lines_with_headings(block, layout.columns) if search else ():
            assert isinstance(layout, DelimitedLayout)
            if block[start:end] == layout.header or start < done:
                continue
            if new_layout := _layout_from_header(block[start:end], layout, matcher, name):
                lines_above = block.count(b"\n", done, start)
                yield Chunk(layout, block[done:start], line, lines_above)
                layout = new_layout
                done = end
                line += lines_above + 1
                line_count -= lines_above + 1
            else:
                attempts_left -= 1
                if not attempts_left:
                    break
        yield Chunk(layout, block[done:], line, line_count)


def split_sheet_at_headers(
    rows: pl.DataFrame,
    header: Sequence[str],
    positions: dict[str, int],
    matcher: ColumnMatcher,
    name: str,
) -> Iterator[tuple[dict[str, str], pl.DataFrame]]:
    """Split a sheet at its headers. Yield (heading of each field, rows) for each section.

    The first column of `rows` must be LINE.
    """
    columns = {field: header[position] for field, position in positions.items()}
    pattern = f"^\\s*(?:{'|'.join(map(pl.escape_regex, _search_terms(columns)))})(?i:itude)?\\s*$"
    may_be_header = pl.any_horizontal(pl.exclude(LINE).str.contains(pattern))

    def section(start: int, end: int) -> pl.DataFrame:
        fields = {field: pl.nth(position + 1) for field, position in positions.items()}
        return rows[start:end].select(LINE, **fields)

    done = 0
    for index in rows.select(may_be_header).to_series().arg_true():
        cells = [cell or "" for cell in rows.row(index)[1:]]
        if new_positions := _header_positions(cells, columns, matcher, name):
            yield columns, section(done, index)
            positions = new_positions
            columns = {field: cells[position] for field, position in positions.items()}
            done = index + 1
    yield columns, section(done, len(rows))


def _search_terms(columns: Mapping[str, str]) -> set[str]:
    """The headings of which any other header of the same table is likely to contain one."""
    headings = (columns[field] for field in columns if not field.startswith(PROPERTY))
    heading = (columns.get("lat") or max(headings, key=len, default="")).strip()
    is_usual = heading.removesuffix("itude").removesuffix("ITUDE") in _LATITUDES
    terms = set(_LATITUDES if "lat" in columns else ())
    return terms | {heading} if heading and not is_usual else terms


def _lines_with_headings(block: bytes, columns: Mapping[str, str]) -> Iterator[tuple[int, int]]:
    """Yield the start and end offsets of each line that has a search term. Usually none has."""
    # It is very quick to see that a block lacks one of a heading's letters.
    terms = _search_terms(columns)
    headings = [term for term in terms if all(byte in block for byte in term.encode())]
    if not headings:
        return
    ending = '(?i:itude)?"?[ ,;|\t\n]'
    # polars has a start-up cost, but searches several times faster.
    if len(block) > _LARGE_BLOCK_BYTES:
        pattern = rf"(?:{'|'.join(map(pl.escape_regex, headings))}){ending}"
        if not pl.Series([block]).cast(pl.String).str.contains(pattern).item():
            return
    texts = (re.escape(heading) for heading in headings)
    searches = [re.finditer(rf"{text}(?<!\w{text}){ending}".encode(), block) for text in texts]
    for offset in merge(*((match.start() for match in search) for search in searches)):
        yield block.rfind(b"\n", 0, offset) + 1, block.find(b"\n", offset) + 1


def _layout_from_header(
    line: bytes, old: DelimitedLayout, matcher: ColumnMatcher, name: str
) -> DelimitedLayout | None:
    for separator, cells in header_candidates(line[:-1].decode()):
        if positions := _header_positions(cells, old.columns, matcher, name):
            return replace(
                old,
                columns={field: cells[position].strip() for field, position in positions.items()},
                header=line,
                separator=separator,
                width=len(cells),
                positions=positions,
            )
    return None


def _header_positions(
    cells: Sequence[str], columns: Mapping[str, str], matcher: ColumnMatcher, name: str
) -> dict[str, int] | None:
    """Return each field's column if the cells are a header, and None otherwise.

    The earlier headings are tried first, and then all the names that the matcher knows.
    """
    names = [cell.strip() for cell in cells]
    if all(names.count(heading.strip()) == 1 for heading in columns.values()):
        added = {key: at[0] for key, at in matcher.match(names).items() if has_measures([key])}
        return added | {field: names.index(heading.strip()) for field, heading in columns.items()}
    try:
        positions = matcher.find_header([cells], name)[1]
    except NotATable:
        return None
    # If few fields are required, a data row could match them. A header has no numbers.
    return None if any(re.fullmatch(r"[-+\d.,: /]+", text) for text in names) else positions
