"""The access tokens of a campaign's service. The file holds only a hash of each token."""

import hashlib
import secrets
import sqlite3
import unicodedata
from datetime import UTC, datetime
from typing import NamedTuple

from mcs_hybrid.errors import InputError
from mcs_hybrid.times import to_micros


class TokenHolder(NamedTuple):
    """A token's number, and the vehicle that holds it. `vehicle` is None for an operator."""

    number: int
    vehicle: str | None


def new_token(db: sqlite3.Connection, vehicle: str | None = None) -> str:
    """Make a token, which can't be read back later. It needs no quoting in a URL or a shell."""
    if vehicle is not None and not vehicle.strip():
        raise InputError("--vehicle is empty. Give the id that the vehicle has in the positions.")
    token = f"mcs_{secrets.token_hex(20)}"
    # Normalise the id as the readers do, so that it equals the id in the vehicle's fixes.
    vehicle = vehicle and unicodedata.normalize("NFC", vehicle).replace("\xa0", " ").strip()
    row = _hash(token), vehicle, to_micros(datetime.now(UTC))
    db.execute("INSERT INTO tokens (hash, vehicle, made) VALUES (?, ?, ?)", row)
    return token


def find_holder(db: sqlite3.Connection, token: str) -> TokenHolder | None:
    """The holder of a token, or None if the token is unknown or revoked."""
    query = "SELECT number, vehicle FROM tokens WHERE hash = ?"
    row = db.execute(query, (_hash(token),)).fetchone()
    return row and TokenHolder(*row)


def list_holders(db: sqlite3.Connection) -> list[TokenHolder]:
    """The holder of each valid token, oldest first."""
    return [TokenHolder(*row) for row in db.execute("SELECT number, vehicle FROM tokens")]


def revoke(db: sqlite3.Connection, token: str) -> None:
    """Make a token invalid. `token` may also be the token's number."""
    holder = find_holder(db, token) or next(
        (h for h in list_holders(db) if str(h.number) == token), None
    )
    if holder is None:
        raise InputError(
            "There is no such token. The numbers are in `mcs-hybrid campaign token FILE --list`."
        )
    db.execute("DELETE FROM tokens WHERE number = ?", (holder.number,))


def _hash(token: str) -> bytes:
    """A fast hash is enough, because a token's 160 random bits can't be guessed."""
    return hashlib.sha256(token.encode(errors="replace")).digest()
