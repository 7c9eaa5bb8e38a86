"""Names the common kinds of file that can't be read, so that the user is told what to do."""

import re

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.unpacking import SourceFile

_SUPPORTED = (
    "The supported formats are delimited text, Parquet, .xlsx, JSON, XML, GeoJSON, GeoPackage, "
    "Shapefile, FlatGeobuf, KML, GPX, NMEA and GTFS-realtime."
)
_EXPORT = "Export its table as CSV or .xlsx."
_CONTROL_CHARACTERS = re.compile(r"[\x01-\x08\x0e-\x19]|\0+")
# The first bytes of each kind, its name, and advice.
_KINDS = [
    (rb"%PDF-\d", "a PDF document", _EXPORT),
    (rb"\{\\rtf", "an RTF document", _EXPORT),
    (rb"\xd0\xcf\x11\xe0", "an Office document in the old format, such as .xls or .doc", _EXPORT),
    (rb"SQLite format 3\0", "a SQLite database", _EXPORT),
    (rb"ARROW1\0", "an Arrow or Feather file", "Save it as Parquet."),
    (rb"\x89HDF\r\n|CDF[\1\2\5]", "an HDF5 or NetCDF file", _EXPORT),
    (rb"[\x0c\x0e].{7}\.FIT", "a Garmin FIT file", "Export it as GPX or TCX."),
    (rb".{6}OSMHeader", "an OpenStreetMap extract", "Give it with --streets."),
    (rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "a 7z, RAR or Zstandard archive", "Unpack it."),
    (
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM.{4}\0{4}|RIFF.{4}WEBP|\0.{3}ftyp(hei|avif)",
        "an image",
        _SUPPORTED,
    ),
    (
        rb"RIFF.{4}WAVE|FORM.{4}AIF|ID3[\2-\4]|\xff[\xf1-\xf3\xf9-\xfb]|OggS\0|fLaC[\0\x80]"
        rb"|\0.{3}ftypM4A",
        "a sound file",
        _SUPPORTED,
    ),
    (rb"\0.{3}ftyp|RIFF.{4}AVI |\x1a\x45\xdf\xa3", "a video", _SUPPORTED),
]
_ANY_KIND = re.compile(b"|".join(pattern for pattern, *_ in _KINDS), re.DOTALL)
_OFFICE_PARTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "content.xml": "an OpenDocument file, such as .ods",
    "xl/workbook.bin": "an Excel workbook in the binary format, .xlsb",
}
_XML_ROOTS = {
    "html": ("a web page (HTML)", "If a download gave this, it may be an error or a sign-in page."),
    "svg": ("an image (SVG)", _SUPPORTED),
    "osm": ("an OpenStreetMap extract", "Give it with --streets."),
    "graphml": ("a network (GraphML)", "Give it with --streets."),
    "workbook": ("an Excel 2003 XML workbook", _EXPORT),
}


def reject_known_kinds(file: SourceFile) -> None:
    """Reject an image, a sound file, a document or another known kind of file, by name."""
    for part in file.document_parts & _OFFICE_PARTS.keys():
        raise _error(file, _OFFICE_PARTS[part], _EXPORT)
    if _ANY_KIND.match(file.head):
        _, kind, advice = next(each for each in _KINDS if re.match(each[0], file.head, re.DOTALL))
        raise _error(file, kind, advice)


def reject_xml_root(file: SourceFile, root: str) -> None:
    """Reject XML or HTML whose first tag shows that it has no rows."""
    is_html = root.lower() in ("head", "title", "meta", "table", "div", "p", "h1", "script")
    kind = "html" if is_html and re.search(rb"(?i)</(td|head|title|div|p|h1)>", file.head) else root
    if kind.lower() in _XML_ROOTS:
        raise _error(file, *_XML_ROOTS[kind.lower()])


def reject_binary(file: SourceFile, start: str) -> None:
    """Reject a file of an unknown kind whose first characters aren't text."""
    if re.match(r"[ -~]*,[ -~]*[\r\n]", start):  # Some loggers pad the cells with zero bytes.
        start = start.replace("\0", "")
    if len(_CONTROL_CHARACTERS.findall(start[:200])) > 3:
        raise NotATable(file.name, "not in a format that can be read", _SUPPORTED)


def _error(file: SourceFile, kind: str, advice: str) -> NotATable:
    return NotATable(file.name, f"{kind}, which can't be read here", advice)
