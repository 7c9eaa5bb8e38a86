"""Settles stints by the fixes that have come in. Only those can show that a piece was served."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mcs_hybrid.campaign.state import Ask, CampaignState
from mcs_hybrid.model.stints.forecast import StintModel
from mcs_hybrid.traces.paths import Paths


@dataclass(frozen=True)
class Proof:
    """When a recruit came nearest to a piece, inside its stint and the window, and how near."""

    piece: int
    at: int
    metres: float


@dataclass(frozen=True, eq=False)
class Delivery:
    """News of one ask: the passes newly shown, and what has become of its money."""

    ask: Ask
    proofs: tuple[Proof, ...]
    state: Literal["held", "paid", "released"]


def settle(
    road: StintModel, books: CampaignState, users: list[str], paths: Paths, at: int
) -> list[Delivery]:
    """Credit what the held stints have served, and pay or release those that are over.

    A stint is paid once its path is known throughout. Failing that, fixes are awaited for the
    longest gap after its end. It is then paid if it served anything, and otherwise released.
    `paths` has no fix later than `at`, and `users` names the books' users.
    """
    max_gap, track_of = road.stint.max_gap, {user: n for n, user in enumerate(paths.users)}
    heard = [ask for ask in books.held if users[ask.user] in track_of]
    proofs: dict[Ask, list[Proof]] = {ask: [] for ask in books.held}
    complete: set[Ask] = set()
    if heard:
        track, begin, end = np.array([(track_of[users[a.user]], a.begin, a.end) for a in heard]).T
        due = road.during(int(begin.min()), int(end.max()), books.open)
        passes = paths.passes(road.circles(due), track, begin, end, max_gap)
        for entry in np.argsort(passes.first, kind="stable").tolist():
            ask, piece = heard[passes.span[entry]], int(due[passes.circle[entry]])
            if piece not in ask.served and books.credit([piece], road.pieces.passes):
                ask.served.add(piece)
                proofs[ask].append(Proof(piece, int(passes.at[entry]), float(passes.metres[entry])))
        complete = {heard[n] for n in np.flatnonzero(paths.known(track, begin, end, max_gap))}
    news, books.held = [], []
    for ask, shown in proofs.items():
        if ask not in complete and at < ask.end + max_gap:
            books.held.append(ask)
            if shown:
                news.append(Delivery(ask, tuple(shown), "held"))
        elif ask in complete or ask.served:
            news.append(Delivery(ask, tuple(shown), "paid"))
        else:
            books.spent -= ask.cost
            news.append(Delivery(ask, (), "released"))
    return news
