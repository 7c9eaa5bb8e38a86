"""The token in a demo's link to the driver's page."""

import asyncio
from pathlib import Path

from mcs_hybrid.live import tokens
from mcs_hybrid.live.database import transaction

_CHECK_EVERY = 0.25  # Real seconds.
_RECEIVED = "SELECT 1 FROM recruits WHERE user = ? AND received IS NOT NULL"
_BEST_NEW_ASK = """
    SELECT user FROM recruits WHERE slot = (SELECT max(slot) FROM recruits)
    ORDER BY (SELECT count(*) FROM aims WHERE recruit = number) DESC, number LIMIT 1"""


class DemoDriver:
    """A token that is given to a newly asked vehicle, until the page has fetched an ask with it.

    The page then has a stint to show whenever the link is opened. `user` is its first holder.
    """

    def __init__(self, path: Path, user: str) -> None:
        self._path, self._user = path, user
        with transaction(path, write=True) as db:
            self.token = tokens.new_token(db, user)

    async def follow_asks(self) -> None:
        """Give the token to a vehicle of each new step, and return once the page has an ask."""
        while await asyncio.to_thread(self._move):
            await asyncio.sleep(_CHECK_EVERY)

    def _move(self) -> bool:
        with transaction(self._path) as db:
            holder = tokens.find_holder(db, self.token)
            if holder is None or db.execute(_RECEIVED, (self._user,)).fetchone():
                return False
            [user] = db.execute(_BEST_NEW_ASK).fetchone() or [self._user]
        if user != self._user:
            with transaction(self._path, write=True) as db:
                db.execute("UPDATE tokens SET vehicle = ? WHERE number = ?", (user, holder.number))
            self._user = user
        return True
