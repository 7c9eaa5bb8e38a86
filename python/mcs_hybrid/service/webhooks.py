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
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import outbox
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.settings import load_settings, save_settings
from mcs_hybrid.service import http_client
from mcs_hybrid.service.circuit_breaker import CircuitBreaker
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.thread_pool import ThreadPool
from mcs_hybrid.times import SECOND

log = logging.getLogger(__name__)

# New asks have a limit of their own, so that older messages which hang can't hold them up.
_MAX_CONCURRENT_ASKS = 48
_MAX_CONCURRENT_OTHERS = 16
_SECRET_PREFIX = "whsec_"
_LEASE = http_client.TIMEOUT + 5  # Seconds for which other services skip a claimed message.
_CHECK_EVERY = 0.25  # Seconds between checks for new messages.
_TRIAL_AFTER_SLOTS = 3  # How long asking stays stopped, if no message is delivered.
_MIN_TRIAL_AFTER = 60  # The same in real seconds, if that is longer.

_Record = Callable[[sqlite3.Connection], None]
"""A function that stores the result of one call of the webhook."""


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
    """Sends each message until the response is 2xx, including those that other processes wrote.

    `events` are the optional kinds of message that the receiver wants.
    """

    def __init__(
        self, context: ServiceContext, url: httpx.URL, secret: str | None, events: Sequence[str]
    ) -> None:
        self.secret = secret or _stored_secret(context.path)
        self._path, self._clock = context.path, context.clock
        self._url, self._key = url, signing_key(self.secret)
        slot_seconds = context.slot_length / SECOND / context.clock.speed
        self._breaker = CircuitBreaker(max(_TRIAL_AFTER_SLOTS * slot_seconds, _MIN_TRIAL_AFTER))
        self._problem: str | None = None
        self._is_gone = False
        self._wake: Callable[[], object] = lambda: None
        with transaction(self._path, write=True) as db:
            outbox.start(db, events)

    @property
    def is_failing(self) -> bool:
        """Whether new asks have stopped reaching the receiver."""
        return self._is_gone or self._breaker.is_failing

    @property
    def allows_asks(self) -> bool:
        """Whether a step may make asks. While the webhook is failing, it may only as a trial."""
        return self._breaker.allows_asks and not self._is_gone

    def health(self, db: sqlite3.Connection) -> dict[str, Any]:
        """How many messages are delivered and how many are waiting, and why the last one failed."""
        delivered, waiting = outbox.count_messages(db)
        problem = self._problem if waiting or self.is_failing else None
        state = "gone" if self._is_gone else "failing" if problem else "ok"
        return {"state": state, "delivered": delivered, "waiting": waiting, "problem": problem}

    def wake(self) -> None:
        """Look for new messages at once. Any thread may call this."""
        with suppress(RuntimeError):  # The event loop may have ended.
            self._wake()

    async def run(self) -> None:
        """Send messages until cancelled, or until the receiver responds with 410 Gone."""
        woken = asyncio.Event()
        self._wake = partial(asyncio.get_running_loop().call_soon_threadsafe, woken.set)
        with closing(ThreadPool(1)) as thread:
            sending: dict[asyncio.Task[_Record], outbox.Message] = {}
            async with http_client.make_client(self._url) as client, asyncio.TaskGroup() as group:
                while sending or not self._is_gone:
                    woken.clear()
                    records = [task.result() for task in sending if task.done()]
                    sending = {task: each for task, each in sending.items() if not task.done()}
                    for message in await thread.run(self._claim, records, list(sending.values())):
                        if message.is_awaited and not message.attempts:
                            self._breaker.record_new_ask(message.recruit)
                        sending[group.create_task(self._send(client, message))] = message
                    wake = group.create_task(woken.wait())
                    await asyncio.wait(
                        [wake, *sending], timeout=_CHECK_EVERY, return_when=asyncio.FIRST_COMPLETED
                    )
                    wake.cancel()

    def _claim(self, records: list[_Record], sending: list[outbox.Message]) -> list[outbox.Message]:
        """Record the finished calls, and lease the due messages that there is room for.

        Both share one transaction, and the file is locked only if there is something to write.
        """
        awaited = sum(message.is_awaited for message in sending)
        room = _MAX_CONCURRENT_ASKS - awaited, _MAX_CONCURRENT_OTHERS - (len(sending) - awaited)

        def find_due(db: sqlite3.Connection) -> list[outbox.Message]:
            return [] if self._is_gone else outbox.find_due(db, _real_time(), *room)

        with transaction(self._path) as db:
            if not records and not find_due(db):
                return []
        with transaction(self._path, write=True) as db:
            for record in records:
                record(db)
            return outbox.lease(db, find_due(db), _real_time(_LEASE))

    async def _send(self, client: httpx.AsyncClient, message: outbox.Message) -> _Record:
        body, response = message.payload.encode(), None
        headers = _signed_headers(self._key, message.id, body)
        try:
            async with (
                asyncio.timeout(http_client.TIMEOUT),
                client.stream("POST", self._url, content=body, headers=headers) as response,
            ):
                response.raise_for_status()
        except (httpx.HTTPError, TimeoutError) as error:
            status = None if response is None else response.status_code
            self._note_failure(message, status, http_client.describe_error(error))
            delay = http_client.retry_delay(message.attempts + 1, 1, response)
            return partial(outbox.postpone, message=message, until=_real_time(delay))
        if self._problem and not self._is_gone:
            log.info("The webhook works again.")
            self._problem = None
        self._breaker.record_success()
        now, service_time = _real_time(), self._clock.now()
        return partial(outbox.mark_delivered, message=message, now=now, service_time=service_time)

    def _note_failure(self, message: outbox.Message, status: int | None, problem: str) -> None:
        self._is_gone |= status == httpx.codes.GONE
        if problem != self._problem:
            stopped = "Nothing is sent and no vehicle is asked until a restart"
            log.warning(
                "The webhook failed: %s. %s.", problem, stopped if self._is_gone else "Trying again"
            )
        self._problem = problem
        if message.is_awaited and not self._is_gone:
            self._breaker.record_failure(message.recruit, status)


def _real_time(delay: float = 0) -> int:
    """The time `delay` seconds from now. Even in a demo, the receiver is on the real clock."""
    return round((time.time() + delay) * SECOND)
