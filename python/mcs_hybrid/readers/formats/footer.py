"""What polars doesn't tell of a Parquet file: the stored types in its footer, which is Thrift."""

import io
from typing import Any

_INT96 = 3
_SCHEMA, _TYPE, _NAME, _CHILDREN = 2, 1, 4, 5  # The numbers of fields in parquet.thrift.
_ROW_GROUPS, _COLUMNS, _ABOUT = 4, 1, 3
_EXTENTS = (5, 6, 7, 9, 11)  # A column chunk's count of values, its sizes and its offsets.


def check_footer(footer: bytes) -> None:
    """Raise at the damage that polars would panic at, which prints a trace of its own."""
    for group in _Compact(footer).struct(until=_ROW_GROUPS)[_ROW_GROUPS]:
        for chunk in group[_COLUMNS]:
            if any(chunk[_ABOUT].get(field, 0) < 0 for field in _EXTENTS):
                raise ValueError("a column has a negative size or offset")


def int96_columns(footer: bytes) -> set[str]:
    """The dotted names of the columns that hold times as Spark, Hive and Impala write them."""
    elements = iter(_Compact(footer).struct(until=_SCHEMA)[_SCHEMA])

    def below(parent: dict[int, Any], prefix: str) -> set[str]:
        found: set[str] = set()
        for _, element in zip(range(parent.get(_CHILDREN, 0)), elements, strict=False):
            name = prefix + element[_NAME].decode()
            found |= {name} if element.get(_TYPE) == _INT96 else below(element, f"{name}.")
        return found

    return below(next(elements, {}), "")


class _Compact:
    """Reads Thrift's compact protocol, as far as a footer uses it."""

    def __init__(self, data: bytes) -> None:
        self._read = io.BytesIO(data).read

    def struct(self, until: int | None = None) -> dict[int, Any]:
        fields: dict[int, Any] = {}
        number = 0
        while until not in fields and (byte := self._read(1)[0]):
            step, kind = divmod(byte, 16)
            number = number + step if step else self._value(4)
            fields[number] = kind == 1 if kind in (1, 2) else self._value(kind)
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
