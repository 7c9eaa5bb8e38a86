"""Tells the columns of one table by their values."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import product

from mcs_hybrid.traces.columns import pairings
from mcs_hybrid.traces.columns.names import RADIUS, VEHICLE, WINDOW
from mcs_hybrid.traces.columns.pairings import When, Where
from mcs_hybrid.traces.columns.profiles import Column
from mcs_hybrid.traces.columns.vehicle_ids import (
    MIXED,
    constant_id,
    likeliest_id,
    only_label,
    rank_ids,
)

_LONGEST_TRIP = 86_400


@dataclass
class Telling:
    """The likeliest columns. With a `doubt`, they are only a suggestion."""

    fields: dict[str, Column]
    doubt: str = ""
    runners_up: dict[str, Column] = field(default_factory=dict)
    spare_id: Column | None = None  # The likeliest id besides, should the chosen one fail.
    swapped: dict[str, Column] | None = None  # The fields, if the coordinates' order is in doubt.
    why: str = ""  # What would be wrong with the fixes the other way round.


class Teller:
    """`found` has the fields that names give. Those in `closed` are not to be chosen."""

    def __init__(
        self, columns: Sequence[Column], found: Mapping[str, Column], closed: Set[str]
    ) -> None:
        self._found, self._open_id = found, "user" not in closed
        self._open_end = "end" not in {*closed, *found}
        self._free = [column for column in columns if column not in found.values()]
        self._are_tasks = any(column.says(RADIUS) for column in columns)
        self._whens = pairings.times(found, self._free)
        self._wheres = pairings.places(found, self._free)
        self._ways = [
            (when, where)
            for when, where in product(self._whens, self._wheres)
            if not {*when.fields.values()} & {*where.fields.values()}
        ]

    def is_jumbled(self) -> bool:
        """Whether the fixes of the id that names give are those of several vehicles."""
        user = self._found.get("user")
        if not (user and self._ways and self._open_id):
            return False
        when, where = self._ways[0]
        return where.moves(when).gait(user.codes).jumps > MIXED

    def vehicle(self) -> Telling:
        """Where names give the time and the place, and leave only the id in doubt."""
        if self._ways:
            return self._attempt(*self._ways[0], bare=False)[0]
        fields = dict(self._found)
        called = [column for column in self._free if column.says(VEHICLE) and column.could_be_id]
        if called and not ("user" in fields and fields["user"].says(VEHICLE)):
            fields["user"] = called[0]
        return Telling(fields, spare_id=likeliest_id(None, self._free))

    def everything(self, zone: str | None) -> Telling:
        """The first time and place with which the fixes move as vehicles do."""
        for when, where in self._ways:
            telling, believable = self._attempt(when, where, bare=True)
            is_window = any(column.says(WINDOW) for column in when.fields.values())
            if believable and (not is_window or (where.trips and not self._are_tasks)):
                self._weigh_rivals(telling, when, where)
                break
        else:
            telling = self._suggestion()
            if not self._ways:
                return telling
            where = self._ways[0][1]
        rest = {name: column for name, column in telling.fields.items() if name not in where.fields}
        if settled := pairings.oriented(where, zone):
            telling.fields, telling.why = rest | settled[0].fields, settled[1]
        else:
            telling.swapped = rest | where.swapped.fields
            order = "its values don't show which coordinate comes first"
            telling.doubt = f"{telling.doubt}, and {order}" if telling.doubt else order
        return telling

    def _attempt(self, when: When, where: Where, *, bare: bool) -> tuple[Telling, bool]:
        """The columns that go with this time and place, and whether the tracks are believable."""
        moves = where.moves(when)
        fields = {**self._found, **when.fields, **where.fields}
        if where.trips and self._open_end and (end := self._end(when)):
            fields["end"] = end
        spare = [column for column in self._free if column not in fields.values()]
        telling = Telling(fields)
        if self._open_id:
            ids = rank_ids(moves, fields.get("user"), spare)
            if not ids and bare and (label := only_label(moves, spare)):
                ids = [label]
            fields |= {"user": ids[0]} if ids else {}
            telling.runners_up = {"user": ids[1]} if len(ids) > 1 else {}
            telling.spare_id = likeliest_id(moves, [c for c in spare if c not in ids[:1]])
            if not ids and (constant := constant_id(spare)):
                telling.runners_up = {"user": constant}
        user = fields.get("user")
        gait = moves.gait(user.codes if user else None)
        if not gait.steps:  # One fix of each vehicle shows no motion, so names must do.
            return telling, bool(
                user and user.says(VEHICLE) and where.known and len(self._whens) == 1
            )
        return telling, gait.smooth and gait.advances

    def _end(self, start: When) -> Column | None:
        """The column of times that come soon after each trip's start."""
        for column in self._free:
            if column.times is not None and column not in start.fields.values():
                seconds = column.times - start.seconds
                if ((seconds > 1) & (seconds < _LONGEST_TRIP)).mean() > 0.8:
                    return column
        return None

    def _weigh_rivals(self, telling: Telling, when: When, where: Where) -> None:
        """Another time, such as that of receipt, differs little. Another place may be anywhere."""
        user = telling.fields.get("user")

        def fits(time: When, place: Where) -> bool:
            if user in (*time.fields.values(), *place.fields.values()):
                return False
            gait = place.moves(time).gait(user.codes if user else None)
            return gait.advances and gait.smooth if gait.steps else True

        for time in (time for time, place in self._ways if place is where):
            if time is not when and not where.trips and fits(time, where):
                telling.runners_up.setdefault("time", time.fields["time"])
        for place in (place for time, place in self._ways if time is when):
            others = set(place.fields.values()) - set(where.fields.values())
            moving = all(column.is_fine and column.cells.n_unique() > 1 for column in others)
            if others and moving and fits(when, place) and not _same(place, where):
                telling.doubt = "more than one pair of its columns could be the position"

    def _suggestion(self) -> Telling:
        if not self._ways:
            ways: list[When | Where] = [*self._whens[:1]] or [*self._wheres[:1]]
            fields = {name: column for way in ways for name, column in way.fields.items()}
            lacking = ["time"] * (not self._whens) + ["lat", "lon"] * (
                bool(self._whens) or not self._wheres
            )
            lacking = [name for name in lacking if name not in self._found] or lacking
            fields = {**self._found, **fields}
            spare = [c for c in self._free if c not in fields.values() and c.looks_like_id]
            if self._open_id and (likeliest := likeliest_id(None, spare)):
                fields.setdefault("user", likeliest)
            return Telling(fields, f"no column for {', '.join(lacking)}")
        telling = self._attempt(*self._ways[0], bare=True)[0]
        if "user" not in telling.fields and telling.spare_id:
            telling.fields["user"] = telling.spare_id
        telling.doubt = "neither names nor values settle its columns"
        return telling


def _same(one: Where, other: Where) -> bool:
    """Whether these are one place written twice, as a point and as a pair."""
    ends = zip(sorted(one.middle), sorted(other.middle), strict=True)
    return len(one.fields) != len(other.fields) and all(abs(a - b) < 1e-4 for a, b in ends)
