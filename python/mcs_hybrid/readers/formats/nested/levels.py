"""`Level`: all the objects that lie at one path of parsed JSON or XML documents."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

from mcs_hybrid.readers.columns_by_name import MAX_COLUMNS
from mcs_hybrid.readers.layout import IS_MALFORMED, LINE

Path: TypeAlias = tuple[str, ...]
_Members: TypeAlias = list[tuple[int, Any]]  # The values of one key, each with its object's index.

TEXT = "#text"  # The key for the text of an XML element that also has attributes.
MAX_PATH = 5  # The most keys in the path of a column.

# The usual names for a list of fixes, and for lists of other things that may have a position.
FIX_LIST = re.compile(
    r"(?i)(.*(gps|position|location|(?<!way)point|fix|history|breadcrumb|sample|ping|reading)"
    r"|track|trace|trail|path|record)(e?s)?"
)
OTHER_LIST = re.compile(
    r"(?i).*(stop|station|call|waypoint|geofence|zone|depot|event|alert|gateway|tower|metadata)s?"
)
# Members that describe the document and not its content.
_IGNORED = re.compile("(?i)error|warning|schema$")
_MAX_NAMED_OBJECTS = 20  # More objects of one shape, side by side, are never a record's fields.
_MAX_LEVELS = 30  # Deeper objects aren't searched.


@dataclass(eq=False)
class Level:
    """The objects at one path. For each, `parent_rows` has the index of the object that holds it.

    The values of a map such as {"van1": ..., "van2": ...} are one level, and `keys` has their keys.
    """

    objects: list[dict[str, Any]]
    name: str = ""
    parent: "Level | None" = None
    parent_rows: list[int] = field(default_factory=list)
    is_list: bool = False
    keys: list[str] | None = None
    branch: frozenset[str] = frozenset()  # The parent's keys that lead here.

    def __len__(self) -> int:
        return len(self.objects)

    def lineage(self) -> list["Level"]:
        """This level and its ancestors, nearest first."""
        return [self, *self.parent.lineage()] if self.parent else [self]

    def descendants(self) -> Iterator["Level"]:
        """This level and all the levels below it."""
        yield self
        for child in self.children:
            yield from child.descendants()

    @cached_property
    def children(self) -> list["Level"]:
        """The levels directly below this one."""
        if len(self.lineage()) > _MAX_LEVELS:
            return []
        levels = [self._map] if self._map else []
        keys = (key for key in self._nested if not (self._map and key in self._map.branch))
        levels += map(self._child, islice(keys, MAX_COLUMNS))
        return [level for level in levels if level.objects and not _IGNORED.match(level.name)]

    @cached_property
    def paths(self) -> list[Path]:
        """The path of each value that can be reached without entering a list of objects."""
        return list(islice(self._paths(MAX_PATH), MAX_COLUMNS + 1))

    def values(self, path: Path) -> list[Any]:
        """The value at a path in each object, or None."""
        values: list[Any] = self.objects
        for key in path:
            values = [value.get(key) if type(value) is dict else None for value in values]
        return [value.get(TEXT) if type(value) is dict else value for value in values]

    def empty_lists(self) -> list[str]:
        """The keys whose value is an empty list in every object."""
        keys = (key for key, members in self._members.items() if members[0][1] == [])
        return [key for key in keys if key not in self._nested and not _IGNORED.match(key)]

    def _paths(self, depth: int) -> Iterator[Path]:
        in_map = self._map.branch if self._map else ()
        skipped = in_map if len(in_map) > _MAX_NAMED_OBJECTS else ()
        for key in self._members:
            if key not in self._nested:
                yield () if key == TEXT else (key,)
            elif key in skipped:
                continue
            elif depth > 1 and not (child := self._child(key)).is_list:
                yield from ((key, *path) for path in child._paths(depth - 1))

    @cached_property
    def _members(self) -> dict[str, _Members]:
        """For every key, its first value and all its values that are lists or objects."""
        members: dict[str, _Members] = defaultdict(list)
        for row, item in enumerate(self.objects):
            for key, value in item.items():
                if key not in members or type(value) is dict or type(value) is list:
                    members[key].append((row, value))
        return {key: members[key] for key in members if key not in (LINE, IS_MALFORMED)}

    @cached_property
    def _nested(self) -> dict[str, Any]:
        """For each key that holds objects, its first value that does."""
        firsts = {
            key: next((value for _, value in members if _holds_objects(value)), None)
            for key, members in self._members.items()
        }
        return {key: value for key, value in firsts.items() if value is not None}

    @cached_property
    def _by_key(self) -> dict[str, "Level"]:
        return {}

    def _child(self, key: str) -> "Level":
        if key not in self._by_key:
            level = self._by_key[key] = Level([], key, self, branch=frozenset([key]))
            # XML has a list only where an element is repeated, so an object is a list of one.
            for row, value in self._members[key]:
                if type(value) is list:
                    items = _flatten(value)
                    level.is_list = True
                    level.objects += items
                    level.parent_rows += [row] * len(items)
                elif type(value) is dict:
                    level.objects.append(value)
                    level.parent_rows.append(row)
        return self._by_key[key]

    @cached_property
    def _map(self) -> "Level | None":
        """The members whose keys are data, such as ids. They are recognised by having one shape."""
        shapes = {
            key: _shape(value)
            for key, value in self._nested.items()
            if not (FIX_LIST.fullmatch(key) or OTHER_LIST.fullmatch(key) or _IGNORED.match(key))
        }
        usual = next(iter(Counter(filter(None, shapes.values())).most_common(1)), [frozenset()])[0]
        keys = [k for k, s in shapes.items() if 2 * len(s & usual) > min(len(s), len(usual)) > 0]
        has_others = len(keys) + len(self.empty_lists()) < len(self._members)
        is_mixed = len({type(self._nested[key]) for key in keys}) > 1
        if has_others or is_mixed or len(keys) < len(self._nested):
            # Beside other members, objects such as `pickup` and `dropoff` are a record's fields.
            keys = [key for key in keys if type(self._nested[key]) is list or re.search(r"\d", key)]
        if len(keys) < 2 and not (keys and (self.name or self.keys) and re.search(r"\d", keys[0])):
            return None
        members = [
            (row, key, value if type(value) is dict else {"": value})
            for key in keys
            for row, value in self._members[key]
            if _holds_objects(value)
        ]
        rows, names, objects = map(list, zip(*members, strict=True))
        return Level(
            objects, "" if self.keys else self.name, self, rows, True, names, frozenset(keys)
        )


def _holds_objects(value: Any) -> bool:
    while type(value) is list and value and type(value[0]) is list:
        value = value[0]
    return type(value) is dict or (type(value) is list and dict in map(type, value))


def _flatten(items: list[Any]) -> list[dict[str, Any]]:
    """The objects of a list, or of a list of lists. Any other item becomes a malformed row."""
    while list in map(type, items):
        items = [each for item in items for each in (item if type(item) is list else [item])]
    return [item if type(item) is dict else {IS_MALFORMED: True} for item in items if item != {}]


def _shape(value: Any, depth: int = MAX_PATH) -> frozenset[str]:
    """The keys of the plain values among a value's first descendants."""
    if not depth or not _holds_objects(value):
        return frozenset()
    if type(value) is list:
        return frozenset().union(*(_shape(item, depth - 1) for item in value[:2]))
    nested = (item for item in value.values() if _holds_objects(item))
    plain = frozenset(key for key in value if key != LINE and not _holds_objects(value[key]))
    return plain.union(*(_shape(item, depth - 1) for item in islice(nested, 3)))
