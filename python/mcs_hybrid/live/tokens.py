"""The access tokens of a campaign's service. The file holds only a hash of each token."""

import hashlib
import secrets
import sqlite3
import unicodedata
from datetime import UTC, datetime
from typing import NamedTuple

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import requesters
from mcs_hybrid.times import to_micros


class TokenHolder(NamedTuple):
    """A token's number, and the vehicle or the requester that holds it, if not the operator."""

    number: int
    vehicle: str | None
    requester: str | None = None

    @property
    def is_operator(self) -> bool:
        """Whether the token allows everything."""
        return self.vehicle is None and self.requester is None


def new_token(
    db: sqlite3.Connection,
    vehicle: str | None = None,
    requester: str | None = None,
    limit: int | None = None,
) -> str:
    """Make a token, which can't be read back later. It needs no quoting in a URL or a shell."""
    if vehicle is not None and not vehicle.strip():
        raise InputError("--vehicle is empty. Give the id that the vehicle has in the positions.")
    if requester is not None and (vehicle is not None or not requester.strip()):
        raise InputError("--requester needs a name, and can't be given with --vehicle.")
    if limit is not None and requester is None:
        raise InputError("--limit is for a requester's tasks, so it needs --requester.")
    save_token(db, token := generate_token(), vehicle, requester)
    if requester:
        requesters.set_limit(db, normalise_name(requester), limit)
    return token


def generate_token() -> str:
    """A random token, which is valid once `save_token` has stored it."""
    return f"mcs_{secrets.token_hex(20)}"


def save_token(
    db: sqlite3.Connection, token: str, vehicle: str | None, requester: str | None = None
) -> None:
    """Store a token's hash, and who holds it."""
    vehicle, requester = (name and normalise_name(name) for name in (vehicle, requester))
    row = _hash(token), vehicle, requester, to_micros(datetime.now(UTC))
    db.execute("INSERT INTO tokens (hash, vehicle, requester, made) VALUES (?, ?, ?, ?)", row)


def normalise_name(name: str) -> str:
    """Normalise a typed name as the readers do, so that it equals the same name in a file."""
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip()


def find_holder(db: sqlite3.Connection, token: str) -> TokenHolder | None:
    """The holder of a token, or None if the token is unknown or revoked."""
    query = "SELECT number, vehicle, requester FROM tokens WHERE hash = ?"
    row = db.execute(query, (_hash(token),)).fetchone()
    return row and TokenHolder(*row)


def list_holders(db: sqlite3.Connection) -> list[TokenHolder]:
    """The holder of each valid token, oldest first."""
    query = "SELECT number, vehicle, requester FROM tokens"
    return [TokenHolder(*row) for row in db.execute(query)]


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
