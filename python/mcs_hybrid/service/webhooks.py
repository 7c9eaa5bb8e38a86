"""Posts each message of the `outbox` table to the webhook, at least once.

Messages are signed as the Standard Webhooks specification (standardwebhooks.com) describes.
"""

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
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.settings import load_settings, save_settings
from mcs_hybrid.service import http_client
from mcs_hybrid.service.thread_pool import ThreadPool
from mcs_hybrid.times import SECOND

log = logging.getLogger(__name__)

_MAX_CONCURRENT = 16  # Messages that are being sent at one time.
_SECRET_PREFIX = "whsec_"
_LEASE = http_client.TIMEOUT + 5  # Seconds for which other services skip a claimed message.
_CHECK_EVERY = 0.25  # Seconds between checks for new messages.
# Only each recruit's oldest undelivered message is due, so a withdrawal always follows its ask.
_SELECT_DUE = """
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
    """Validate a webhook secret, and decode it into the key that signs messages."""
    with suppress(ValueError):
        text = secret.strip().removeprefix(_SECRET_PREFIX).rstrip("=")
        if 24 <= len(key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True)) <= 64:
            return key
    raise InputError(
        f"The webhook's secret must be {_SECRET_PREFIX} and then 24 to 64 bytes in base64. "
        f"Make one with: echo {_SECRET_PREFIX}$(openssl rand -base64 32)"
    )


def _stored_secret(path: Path) -> str:
    """The secret in the campaign's file. The first call generates it."""
    with transaction(path, write=True) as db:
        if not (secret := load_settings(db).get("webhook_secret")):
            secret = _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()
            save_settings(db, webhook_secret=secret)
    return str(secret)


def _signed_headers(key: bytes, message_id: str, body: bytes) -> dict[str, str]:
    timestamp = str(int(time.time()))
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return {
        "content-type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
    }


class WebhookSender:
    """Sends each message until the response is 2xx, including those that other processes wrote."""

    def __init__(self, path: Path, url: httpx.URL, secret: str | None) -> None:
        self.secret = secret or _stored_secret(path)
        self._path, self._url, self._key = path, url, signing_key(self.secret)
        self._problem: str | None = None
        self._is_gone = False

    def health(self, db: sqlite3.Connection) -> dict[str, Any]:
        """How many messages are delivered and how many are waiting, and why the last one failed."""
        total, done = db.execute("SELECT count(*), count(delivered) FROM outbox").fetchone()
        problem = self._problem if done < total else None
        state = "gone" if self._is_gone else "failing" if problem else "ok"
        return {"state": state, "delivered": done, "waiting": total - done, "problem": problem}

    async def run(self) -> None:
        """Send messages until cancelled, or until the receiver responds with 410 Gone."""
        with closing(ThreadPool(1)) as self._thread:
            # A start clears the leases that a crash left, and lets an operator force a retry.
            await self._update("next_try = 0, attempts = 0 WHERE delivered IS NULL")
            sending: set[asyncio.Task[None]] = set()
            async with http_client.make_client(self._url) as client, asyncio.TaskGroup() as group:
                while not self._is_gone:
                    capacity = _MAX_CONCURRENT - len(sending)
                    for message in await self._thread.run(self._claim, capacity):
                        sending.add(group.create_task(self._send(client, message)))
                    timer = group.create_task(asyncio.sleep(_CHECK_EVERY))
                    await asyncio.wait([timer, *sending], return_when=asyncio.FIRST_COMPLETED)
                    sending = {task for task in sending if not task.done()}

    def _claim(self, limit: int) -> list[_Message]:
        """Lease up to `limit` due messages. The write lock is taken only if one is due."""
        with transaction(self._path) as db:
            if not db.execute(_SELECT_DUE, (_real_time(), limit)).fetchone():
                return []
        with transaction(self._path, write=True) as db:
            due = [_Message(*row) for row in db.execute(_SELECT_DUE, (_real_time(), limit))]
            lease = "UPDATE outbox SET attempts = attempts + 1, next_try = ? WHERE number = ?"
            db.executemany(lease, [(_real_time(_LEASE), message.number) for message in due])
            return due

    async def _send(self, client: httpx.AsyncClient, message: _Message) -> None:
        body, response = message.payload.encode(), None
        headers = _signed_headers(self._key, message.id, body)
        try:
            async with (
                asyncio.timeout(http_client.TIMEOUT),
                client.stream("POST", self._url, content=body, headers=headers) as response,
            ):
                response.raise_for_status()
        except (httpx.HTTPError, TimeoutError) as error:
            self._is_gone |= response is not None and response.status_code == httpx.codes.GONE
            if (problem := http_client.describe_error(error)) != self._problem:
                action = "Nothing more is sent until a restart" if self._is_gone else "Trying again"
                log.warning("The webhook failed: %s. %s.", problem, action)
            self._problem = problem
            delay = http_client.retry_delay(message.attempts + 1, 1, response)
            await self._update("next_try = ? WHERE number = ?", _real_time(delay), message.number)
        else:
            if self._problem:
                log.info("The webhook works again.")
            self._problem = None
            await self._update("delivered = ? WHERE number = ?", _real_time(), message.number)

    async def _update(self, clauses: str, *values: int) -> None:
        def update(db: sqlite3.Connection) -> None:
            db.execute(f"UPDATE outbox SET {clauses}", values)

        await self._thread.transact(self._path, update, write=True)


def _real_time(delay: float = 0) -> int:
    """The time `delay` seconds from now. Even in a demo, the receiver is on the real clock."""
    return round((time.time() + delay) * SECOND)
