"""What one step reveals, and what recruiting then means: for instants, and for stints."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.campaign.state import Ask, CampaignState, Pick, Problem
from mcs_hybrid.model.stints.forecast import StintForecast
from mcs_hybrid.policies.base import StintFacts

LIKELY = 0.5
"""From this chance on, `Situation.serves` counts a stint as serving."""
# An ask names the pieces that it has this chance of or, if there are none, its likeliest.
_WORTH_NAMING = 0.2


@dataclass(frozen=True, eq=False)
class Sighting:
    """A slot in which a reading is an instant, and is booked as it is bought.

    Attributes:
        recent: Users by slots: places in the latest `RECENT_SLOTS` at most, the present one last.
        due: The tasks whose window holds the present, open or not, in ascending order.
        serves: Users by `due`: who is in range of which.
    """

    slot: int
    recent: Ints
    due: Ints
    serves: Bools

    def shown(self, books: CampaignState, needed: Ints) -> dict[str, Any]:
        """The part of a `Situation` that depends on the kind of reading."""
        wanted = books.open[self.due]
        due, serves = self.due[wanted], self.serves.compress(wanted, axis=1)
        serves[_failed(books, due)] = False
        return {"due": due, "serves": serves, "wanted": needed.astype(np.float64)}

    def busy(self, books: CampaignState) -> list[int]:
        """An instant overlaps no other."""
        return []

    def record(self, terms: Problem, books: CampaignState, users: Iterable[int]) -> list[Pick]:
        """Pay these users, in order, and credit the tasks that they serve."""
        picks, passes = [], terms.passes_wanted
        for user in users:
            in_range = self.due[self.serves[user]].tolist()
            served = books.credit((t for t in in_range if (user, t) not in books.failed), passes)
            if served or terms.pay_idle:
                picks.append(Pick(self.slot, user, int(terms.costs[user]), served))
                books.charge(user, picks[-1].cost)
        return picks


@dataclass(frozen=True, eq=False)
class StintSighting:
    """A slot in which stints are asked for. Their cost is held, and nothing is credited yet.

    Attributes:
        due: The open pieces whose window meets the stint, in ascending order.
        chances: Users by `due`.
    """

    slot: int
    recent: Ints
    due: Ints
    chances: sparse.csr_array
    prospect: StintForecast

    @classmethod
    def of(
        cls, slot: int, recent: Ints, prospect: StintForecast, books: CampaignState
    ) -> "StintSighting":
        """Predict the stints that could be asked for."""
        due = prospect.road.during(*prospect.road.stint.span(prospect.at), books.open)
        chances = prospect.chances(due)
        user, piece = _failed(books, due)
        barred = sparse.csr_array((np.ones(len(user)), (user, piece)), shape=chances.shape)
        return cls(slot, recent, due, sparse.csr_array(chances - chances * barred), prospect)

    def shown(self, books: CampaignState, needed: Ints) -> dict[str, Any]:
        """The part of a `Situation` that depends on the kind of reading."""
        held = [(ask.user, ask.begin, ask.end, ask.served) for ask in books.held]
        piece, chance = self.prospect.under_way(held, books.open)
        wanted = still_wanted(needed, piece, chance)
        useful = sparse.csr_array(self.chances * wanted[self.due].clip(max=1))
        return {
            "due": self.due.copy(),
            "serves": (useful >= LIKELY).toarray(),
            "wanted": wanted,
            "_stints": StintFacts(self.chances.copy(), self.prospect, piece, chance),
        }

    def busy(self, books: CampaignState) -> list[int]:
        """The users whose stint, asked for now, would overlap one that they have."""
        begin, _ = self.prospect.road.stint.span(self.prospect.at)
        return [user for user, end in books.busy_until.items() if end > begin]

    def record(self, terms: Problem, books: CampaignState, users: Iterable[int]) -> list[Pick]:
        """Ask these users, but for those who have no chance of anything, and hold their cost."""
        begin, end = self.prospect.road.stint.span(self.prospect.at)
        picks = []
        for user in users:
            row = slice(*self.chances.indptr[user : user + 2])
            piece, chance = self.due[self.chances.indices[row]], self.chances.data[row]
            if len(piece):
                hopes = np.sort(piece[chance >= min(_WORTH_NAMING, chance.max())])
                picks.append(Pick(self.slot, user, int(terms.costs[user]), tuple(hopes.tolist())))
                books.charge(user, picks[-1].cost)
                books.held.append(Ask(self.slot, user, picks[-1].cost, begin, end))
                books.busy_until[user] = end
        return picks


def still_wanted(needed: Ints, piece: Ints, chance: Floats) -> Floats:
    """The passes that each piece needs, less those expected of stints with these chances."""
    wanted = needed.astype(np.float64)
    for each, likelihood in zip(piece.tolist(), chance.tolist(), strict=True):
        wanted[each] -= likelihood * min(wanted[each], 1)
    return wanted


def _failed(books: CampaignState, due: Ints) -> tuple[Ints, Ints]:
    """The pairs that aren't bought again, as users and places in `due`."""
    user, piece = np.array(sorted(books.failed), np.int64).reshape(-1, 2).T
    is_due = np.isin(piece, due)
    return user[is_due], due.searchsorted(piece[is_due])
