"""Delivers the outbox at least once, signed as Standard Webhooks (standardwebhooks.com) asks."""

import asyncio
import base64
import hmac
import logging
import secrets
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import spec_store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.service import outbound
from mcs_hybrid.service.threads import Threads
from mcs_hybrid.times import SECOND

log = logging.getLogger(__name__)

AT_ONCE = 16
_PREFIX = "whsec_"
_LEASE = outbound.TIMEOUT + 5  # Seconds for which another service leaves a message to this one.
_LOOK_EVERY = 0.25
# An ask's later messages wait for its earlier ones, so a withdrawal never overtakes it.
_DUE = """
    SELECT number, id, payload, attempts FROM outbox AS message
    WHERE delivered IS NULL AND next_try <= ? AND number IN (
        SELECT min(number) FROM outbox WHERE delivered IS NULL GROUP BY recruit)
    ORDER BY attempts, number LIMIT ?"""


class _Message(NamedTuple):
    number: int
    id: str
    payload: str
    attempts: int


def signing_key(secret: str) -> bytes:
    """The bytes of a secret."""
    with suppress(ValueError):
        text = secret.strip().removeprefix(_PREFIX).rstrip("=")
        if 24 <= len(key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True)) <= 64:
            return key
    raise InputError(
        f"The webhook's secret must be {_PREFIX} and then 24 to 64 bytes in base64. Make one with: "
        f"echo {_PREFIX}$(openssl rand -base64 32)"
    )


def own_secret(path: Path) -> str:
    """The campaign's secret, which is made on first use."""
    with transaction(path, write=True) as db:
        if not (secret := spec_store.settings(db).get("webhook_secret")):
            secret = _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
            spec_store.put_settings(db, webhook_secret=secret)
    return str(secret)


def signed(key: bytes, name: str, body: bytes) -> dict[str, str]:
    """The headers of one attempt to send the message whose id is `name`."""
    stamp = str(int(time.time()))
    digest = hmac.digest(key, f"{name}.{stamp}.".encode() + body, "sha256")
    return {
        "content-type": "application/json",
        "webhook-id": name,
        "webhook-timestamp": stamp,
        "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
    }


class Courier:
    """Sends each message until it is answered with 2xx. It watches the file, whoever writes it."""

    def __init__(self, path: Path, url: httpx.URL, secret: str | None) -> None:
        self.secret = secret or own_secret(path)
        self._path, self._url, self._key = path, url, signing_key(self.secret)
        self._problem: str | None = None
        self._gone = False

    def health(self, db: sqlite3.Connection) -> dict[str, Any]:
        """How many messages have been delivered or still wait, and why the last one failed."""
        every, done = db.execute("SELECT count(*), count(delivered) FROM outbox").fetchone()
        problem = self._problem if done < every else None
        state = "gone" if self._gone else "failing" if problem else "ok"
        return {"state": state, "delivered": done, "waiting": every - done, "problem": problem}

    async def run(self) -> None:
        """Deliver until cancelled, or until the receiver says that it wants no more."""
        with closing(Threads(1)) as self._thread:
            # A crash leaves leases behind, and a restart is how an operator says "try now".
            await self._write(
                "UPDATE outbox SET next_try = 0, attempts = 0 WHERE delivered IS NULL"
            )
            sending: set[asyncio.Task[None]] = set()
            async with outbound.client_for(self._url) as client, asyncio.TaskGroup() as group:
                while not self._gone:
                    for message in await self._thread.run(self._claim, AT_ONCE - len(sending)):
                        sending.add(group.create_task(self._deliver(client, message)))
                    idle = group.create_task(asyncio.sleep(_LOOK_EVERY))
                    await asyncio.wait([idle, *sending], return_when=asyncio.FIRST_COMPLETED)
                    sending = {task for task in sending if not task.done()}

    def _claim(self, most: int) -> list[_Message]:
        with transaction(self._path) as db:
            if not db.execute(_DUE, (_in(0), most)).fetchone():
                return []
        with transaction(self._path, write=True) as db:
            due = [_Message(*row) for row in db.execute(_DUE, (_in(0), most))]
            lease = "UPDATE outbox SET attempts = attempts + 1, next_try = ? WHERE number = ?"
            db.executemany(lease, [(_in(_LEASE), message.number) for message in due])
            return due

    async def _deliver(self, client: httpx.AsyncClient, message: _Message) -> None:
        body, response = message.payload.encode(), None
        headers = signed(self._key, message.id, body)
        try:
            async with (
                asyncio.timeout(outbound.TIMEOUT),
                client.stream("POST", self._url, content=body, headers=headers) as response,
            ):
                response.raise_for_status()
        except (httpx.HTTPError, TimeoutError) as error:
            self._gone |= response is not None and response.status_code == httpx.codes.GONE
            if (problem := outbound.failure(error)) != self._problem:
                then = "Nothing more is sent until a restart" if self._gone else "Trying again"
                log.warning("The webhook failed: %s. %s.", problem, then)
            self._problem = problem
            column, when = "next_try", _in(outbound.pause(message.attempts + 1, 1, response))
        else:
            if self._problem:
                log.info("The webhook works again.")
            self._problem, column, when = None, "delivered", _in(0)
        await self._write(f"UPDATE outbox SET {column} = ? WHERE number = ?", when, message.number)

    async def _write(self, statement: str, *values: int) -> None:
        def write() -> None:
            with transaction(self._path, write=True) as db:
                db.execute(statement, values)

        await self._thread.run(write)


def _in(seconds: float) -> int:
    """By the real clock, which is the receiver's, even in a demo."""
    return round((time.time() + seconds) * SECOND)
