"""Tells the columns of one table by their values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from mcs_hybrid.traces.columns import pairings
from mcs_hybrid.traces.columns.names import VEHICLE, WINDOW
from mcs_hybrid.traces.columns.pairings import When, Where
from mcs_hybrid.traces.columns.profiles import Column
from mcs_hybrid.traces.columns.smoothness import Moves
from mcs_hybrid.traces.columns.vehicle_ids import likeliest_id, only_label, rank_ids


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
    """`found` has the fields that names give. Unless `open_id`, the user's is not to be changed."""

    def __init__(
        self, columns: Sequence[Column], found: Mapping[str, Column], *, open_id: bool
    ) -> None:
        self._found, self._open_id = found, open_id
        self._free = [column for column in columns if column not in found.values()]
        self._whens = pairings.times(found, self._free)
        self._wheres = pairings.places(found, self._free)

    def vehicle(self) -> Telling:
        """Where names give the time and the place, and leave only the id in doubt."""
        if self._whens and self._wheres:
            return self._attempt(self._whens[0], self._wheres[0], bare=False)[0]
        fields = dict(self._found)  # Such as trips, whose rows don't each have one place.
        called = [column for column in self._free if column.says(VEHICLE) and column.could_be_id]
        if called and not ("user" in fields and fields["user"].says(VEHICLE)):
            fields["user"] = called[0]
        return Telling(fields, spare_id=likeliest_id(None, self._free))

    def everything(self, zone: str | None) -> Telling:
        """The first time and place with which the fixes move as vehicles do."""
        for when, where in product(self._whens, self._wheres):
            telling, believable = self._attempt(when, where, bare=True)
            if believable and not any(column.says(WINDOW) for column in when.fields.values()):
                self._weigh_rivals(telling, when, where)
                break
        else:
            telling = self._suggestion()
            if not (self._whens and self._wheres):
                return telling
            where = self._wheres[0]
        rest = {name: column for name, column in telling.fields.items() if name not in where.fields}
        if settled := pairings.oriented(where, zone):
            telling.fields, telling.why = rest | settled[0].fields, settled[1]
        else:
            telling.swapped = rest | where.swapped.fields
            telling.doubt = telling.doubt or "its values don't show which coordinate comes first"
        return telling

    def _attempt(self, when: When, where: Where, *, bare: bool) -> tuple[Telling, bool]:
        """The columns that go with this time and place, and whether the tracks are believable."""
        moves = Moves(when.seconds, where.lat, where.lon)
        fields = {**self._found, **when.fields, **where.fields}
        spare = [column for column in self._free if column not in fields.values()]
        telling = Telling(fields)
        if self._open_id:
            ids = rank_ids(moves, fields.get("user"), spare)
            if not ids and bare and (label := only_label(moves, spare)):
                ids = [label]
            fields |= {"user": ids[0]} if ids else {}
            telling.runners_up = {"user": ids[1]} if len(ids) > 1 else {}
            telling.spare_id = likeliest_id(moves, [c for c in spare if c not in ids[:1]])
        user = fields.get("user")
        gait = moves.gait(user.codes if user else None)
        if not gait.steps:  # One fix of each vehicle shows no motion, so names must do.
            return telling, bool(
                user and user.says(VEHICLE) and where.known and len(self._whens) == 1
            )
        return telling, gait.smooth and gait.advances

    def _weigh_rivals(self, telling: Telling, when: When, where: Where) -> None:
        """Another time, such as that of receipt, differs little. Another place may be anywhere."""
        user = telling.fields.get("user")

        def fits(time: When, place: Where) -> bool:
            if user in (*time.fields.values(), *place.fields.values()):
                return False
            gait = Moves(time.seconds, place.lat, place.lon).gait(user.codes if user else None)
            return gait.advances and gait.smooth if gait.steps else True

        for time in self._whens:
            if time is not when and fits(time, where):
                telling.runners_up.setdefault("time", time.fields["time"])
        for place in self._wheres:
            others = set(place.fields.values()) - set(where.fields.values())
            moving = all(column.is_fine and column.cells.n_unique() > 1 for column in others)
            if others and moving and fits(when, place) and not _same(place, where):
                telling.doubt = "more than one pair of its columns could be the position"

    def _suggestion(self) -> Telling:
        if not (self._whens and self._wheres):
            ways: list[When | Where] = [*self._whens[:1], *self._wheres[:1]]
            fields = {name: column for way in ways for name, column in way.fields.items()}
            lacking = ["time"] * (not self._whens) + ["lat", "lon"] * (not self._wheres)
            lacking = [name for name in lacking if name not in self._found] or lacking
            return Telling({**self._found, **fields}, f"no column for {', '.join(lacking)}")
        telling = self._attempt(self._whens[0], self._wheres[0], bare=True)[0]
        if "user" not in telling.fields and telling.spare_id:
            telling.fields["user"] = telling.spare_id
        telling.doubt = "neither names nor values settle its columns"
        return telling


def _same(one: Where, other: Where) -> bool:
    """Whether these are one place written twice, as a point and as a pair."""
    ends = zip(sorted(one.middle), sorted(other.middle), strict=True)
    return len(one.fields) != len(other.fields) and all(abs(a - b) < 1e-4 for a, b in ends)
