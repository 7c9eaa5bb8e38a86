"""The validated options of `serve`: the feed, the webhook and the timings."""

from dataclasses import dataclass, field
from typing import ClassVar

import httpx

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.live.asks import WEBHOOK_EVENTS
from mcs_hybrid.options import CommandOptions, parse_list
from mcs_hybrid.service.http_client import parse_headers, parse_url
from mcs_hybrid.service.webhooks import signing_key
from mcs_hybrid.times import SECOND, parse_duration


@dataclass(frozen=True, kw_only=True, repr=False)  # No repr, because the fields hold secrets.
class ServeOptions(CommandOptions):
    """Each field is the argument of `serve` with the same name. Durations are in microseconds."""

    parsers: ClassVar = {
        "feed_every": lambda duration: parse_duration(duration, "--feed-every"),
        "feed": lambda url: parse_url(url, "--feed"),
        "feed_header": parse_headers,
        "webhook": lambda url: parse_url(url, "--webhook"),
        "webhook_events": lambda events: tuple(map(str, parse_list(events))),
        "grace": lambda duration: parse_duration(duration, "--grace"),
        "keep": lambda duration: parse_duration(duration, "--keep"),
    }

    feed: httpx.URL | None = None
    feed_header: dict[str, str] = field(default_factory=dict)
    feed_every: int
    webhook: httpx.URL | None = None
    webhook_secret: str | None = None
    webhook_events: tuple[str, ...] = ()
    grace: int
    keep: int

    def __post_init__(self) -> None:
        if self.feed_header and self.feed is None:
            raise InputError("--feed-header needs a --feed to send it to.")
        if self.feed_every < SECOND // 10:
            raise InputError("--feed-every must be at least 0.1s.")
        for event in self.webhook_events:
            if event not in WEBHOOK_EVENTS:
                raise unknown_name("--webhook-events", event, WEBHOOK_EVENTS)
        if self.webhook_events and self.webhook is None:
            raise InputError("--webhook-events needs a --webhook to send them to.")
        if self.webhook_secret is not None:
            signing_key(self.webhook_secret)
