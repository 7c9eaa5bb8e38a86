"""Parses a Parquet file's Thrift footer, for the details that polars does not expose."""

import io
from typing import Any

_INT96 = 3  # The code of the physical type.

# Field numbers in parquet.thrift.
_SCHEMA = 2  # FileMetaData.schema
_ROW_GROUPS = 4  # FileMetaData.row_groups
_TYPE = 1  # SchemaElement.type
_NAME = 4  # SchemaElement.name
_CHILDREN = 5  # SchemaElement.num_children
_LOGICAL_TYPE = 10  # SchemaElement.logicalType, which is its last field.
_GEOSPATIAL_TYPES = (17, 18)  # LogicalType.GEOMETRY and LogicalType.GEOGRAPHY
_CRS = 1  # In both of those.
_COLUMNS = 1  # RowGroup.columns
_METADATA = 3  # ColumnChunk.meta_data
# In ColumnMetaData: the count of values, the sizes and the offsets.
_SIZES_AND_OFFSETS = (5, 6, 7, 9, 11)


def check_footer(footer: bytes) -> None:
    """Raise `ValueError` for damage at which polars would panic and print its own stack trace."""
    for group in _ThriftReader(footer).struct(until=_ROW_GROUPS)[_ROW_GROUPS]:
        for chunk in group[_COLUMNS]:
            if any(chunk[_METADATA].get(field, 0) < 0 for field in _SIZES_AND_OFFSETS):
                raise ValueError("a column has a negative size or offset")


def strip_geospatial_types(footer: bytes) -> tuple[bytes, dict[str, str]]:
    """Remove the types GEOMETRY and GEOGRAPHY, which polars refuses. Their columns hold WKB.

    Returns the new footer, and the coordinate system of each such column, or "" if it has none.
    """
    systems = {}
    parts, done = [], 0
    for element in _ThriftReader(footer).struct(until=_SCHEMA)[_SCHEMA]:
        for kind in element.get(_LOGICAL_TYPE, {}).keys() & _GEOSPATIAL_TYPES:
            systems[element[_NAME].decode()] = element[_LOGICAL_TYPE][kind].get(_CRS, b"").decode()
            start, end = element.spans[_LOGICAL_TYPE]
            parts.append(footer[done:start])
            done = end
    body = b"".join([*parts, footer[done:-8]])
    return body + len(body).to_bytes(4, "little") + footer[-4:], systems


def int96_columns(footer: bytes) -> set[str]:
    """The dotted names of the INT96 columns, in which Spark, Hive and Impala store times."""
    elements = iter(_ThriftReader(footer).struct(until=_SCHEMA)[_SCHEMA])

    def search(parent: dict[int, Any], prefix: str) -> set[str]:
        names: set[str] = set()
        for _, element in zip(range(parent.get(_CHILDREN, 0)), elements, strict=False):
            name = prefix + element[_NAME].decode()
            names |= {name} if element.get(_TYPE) == _INT96 else search(element, f"{name}.")
        return names

    return search(next(elements, {}), "")


class _Struct(dict[int, Any]):
    """A struct's fields by number. `spans` has the offsets at which each starts and ends."""

    def __init__(self) -> None:
        self.spans: dict[int, tuple[int, int]] = {}


class _ThriftReader:
    """Reads the subset of Thrift's compact protocol that a Parquet footer uses."""

    def __init__(self, data: bytes) -> None:
        stream = io.BytesIO(data)
        self._read, self._tell = stream.read, stream.tell

    def struct(self, until: int | None = None) -> _Struct:
        """Read a struct's fields, by number. Stop after the field `until`, if it is given."""
        fields = _Struct()
        number = 0
        while until not in fields and (byte := self._read(1)[0]):
            start = self._tell() - 1
            step, kind = divmod(byte, 16)
            number = number + step if step else self._value(4)
            fields[number] = kind == 1 if kind in (1, 2) else self._value(kind)
            fields.spans[number] = start, self._tell()
        return fields

    def _value(self, kind: int) -> Any:
        if kind in (1, 2, 3):  # A boolean in a list, or a byte.
            return self._read(1)[0]
        if kind in (4, 5, 6):  # Integers, with the sign in the lowest bit.
            number = self._varint()
            return (number >> 1) ^ -(number & 1)
        if kind in (7, 8):  # A double, or bytes.
            return self._read(8 if kind == 7 else self._varint())
        if kind in (9, 10):  # A list or a set.
            size, kind = divmod(self._read(1)[0], 16)
            return [self._value(kind) for _ in range(self._varint() if size == 15 else size)]
        if kind == 12:
            return self.struct()
        raise ValueError("its schema can't be read")

    def _varint(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self._read(1)[0]
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return number
