"""`CircuitBreaker`, which stops new asks while they can't be delivered to the webhook."""

import logging
import time

log = logging.getLogger(__name__)

_UNAVAILABLE = 408, 429, 502, 503, 504  # These statuses say nothing about the message itself.


class CircuitBreaker:
    """Decides from the results of the webhook's calls whether new asks can be delivered.

    A failure counts only for an ask that is still awaited, and was first sent after the latest
    success, so old messages can't stop the asking. Any success starts it again. So do `trial_after`
    seconds without a failure, because the receiver may never take the messages that are left.

    Attributes:
        is_failing: Whether asks have failed, and no message has been delivered since.
    """

    def __init__(self, trial_after: float) -> None:
        self.is_failing = False
        self._trial_after = trial_after
        self._trial_at = 0.0
        self._sent: set[int] = set()  # The asks that were first sent after the latest success.
        self._rejected: set[int] = set()

    @property
    def allows_asks(self) -> bool:
        """Whether a step may make asks."""
        return not self.is_failing or time.monotonic() >= self._trial_at

    def record_new_ask(self, ask: int) -> None:
        """Note that the ask with this number is being sent for the first time."""
        self._sent.add(ask)

    def record_failure(self, ask: int, status: int | None) -> None:
        """Count a failed call for the ask with this number. `status` is None without a response.

        A receiver may reject one ask for good and take all others, so one rejection is not enough.
        """
        if ask not in self._sent:
            return
        self._rejected.add(ask)
        if status is None or status in _UNAVAILABLE or len(self._rejected) > 1:
            if not self.is_failing:
                log.warning("The webhook is failing, so no vehicle is asked until it works again.")
            self.is_failing, self._trial_at = True, time.monotonic() + self._trial_after

    def record_success(self) -> None:
        """Count a message that was delivered."""
        self.is_failing = False
        self._sent.clear()
        self._rejected.clear()
