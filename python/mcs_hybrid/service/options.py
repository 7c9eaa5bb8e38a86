"""What a service is connected to, and its timings, checked before anything starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

import httpx

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.outbound import check_headers, check_url
from mcs_hybrid.service.webhooks import signing_key
from mcs_hybrid.times import SECOND, parse_duration


@dataclass(frozen=True, repr=False)  # It holds keys.
class ServeOptions:
    """`serve`'s options of these names. Durations are in microseconds."""

    feed: httpx.URL | None
    feed_headers: dict[str, str]
    feed_every: int
    webhook: httpx.URL | None
    webhook_secret: str | None
    grace: int
    keep: int

    @classmethod
    def parse(
        cls,
        feed: str | None,
        feed_header: str | Sequence[str] | Mapping[str, str],
        feed_every: str | timedelta,
        webhook: str | None,
        webhook_secret: str | None,
        grace: str | timedelta,
        keep: str | timedelta,
    ) -> "ServeOptions":
        """From values as they are typed."""
        if feed_header and feed is None:
            raise InputError("--feed-header needs a --feed to send it to.")
        if (every := parse_duration(feed_every, "--feed-every")) < SECOND // 10:
            raise InputError("--feed-every must be at least 0.1s.")
        if webhook_secret is not None:
            signing_key(webhook_secret)
        return cls(
            feed=None if feed is None else check_url(feed, "--feed"),
            feed_headers=check_headers(feed_header),
            feed_every=every,
            webhook=None if webhook is None else check_url(webhook, "--webhook"),
            webhook_secret=webhook_secret,
            grace=parse_duration(grace, "--grace"),
            keep=parse_duration(keep, "--keep"),
        )
