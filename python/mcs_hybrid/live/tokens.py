"""Who may use a campaign's service. The file holds only a hash of each token."""

import hashlib
import secrets
import sqlite3
import unicodedata
from datetime import UTC, datetime
from typing import NamedTuple

from mcs_hybrid.errors import InputError
from mcs_hybrid.times import to_micros


class Holder(NamedTuple):
    """Whose a token is: one vehicle's or, if `vehicle` is None, an operator's."""

    number: int
    vehicle: str | None


def new_token(db: sqlite3.Connection, vehicle: str | None = None) -> str:
    """Make a token, which can't be read back later. It is safe in a URL and as an argument."""
    if vehicle is not None and not vehicle.strip():
        raise InputError("--vehicle is empty. Give the id that the vehicle has in the positions.")
    token = f"mcs_{secrets.token_hex(20)}"
    # Spelt as in the fixes that it will bring.
    vehicle = vehicle and unicodedata.normalize("NFC", vehicle).replace("\xa0", " ").strip()
    row = _hashed(token), vehicle, to_micros(datetime.now(UTC))
    db.execute("INSERT INTO tokens (hash, vehicle, made) VALUES (?, ?, ?)", row)
    return token


def whose(db: sqlite3.Connection, token: str) -> Holder | None:
    """The holder of a token; None if it is unknown or revoked."""
    query = "SELECT number, vehicle FROM tokens WHERE hash = ?"
    row = db.execute(query, (_hashed(token),)).fetchone()
    return row and Holder(*row)


def holders(db: sqlite3.Connection) -> list[Holder]:
    """One for each token that works, the oldest first."""
    return [Holder(*row) for row in db.execute("SELECT number, vehicle FROM tokens")]


def revoke(db: sqlite3.Connection, which: str) -> None:
    """Stop a token from working. `which` is the token or its number."""
    holder = whose(db, which) or next((h for h in holders(db) if str(h.number) == which), None)
    if holder is None:
        raise InputError(
            "There is no such token. The numbers are in `mcs-hybrid campaign token FILE --list`."
        )
    db.execute("DELETE FROM tokens WHERE number = ?", (holder.number,))


def _hashed(token: str) -> bytes:
    """160 random bits can't be guessed, so a slow hash would add nothing."""
    return hashlib.sha256(token.encode(errors="replace")).digest()
