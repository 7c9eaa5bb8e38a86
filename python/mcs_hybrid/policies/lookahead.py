"""The policy that decides from sampled futures."""

from mcs_hybrid import _core
from mcs_hybrid.model.prediction import Mobility, PredictorSpec
from mcs_hybrid.policies.present import compile_present
from mcs_hybrid.policies.protocol import Situation

DEFAULT_PREDICTOR = "heading"
FUTURES_PER_EFFORT = 64


class Lookahead:
    """Recruits the users who leave the most value within reach, averaged over sampled futures.

    Within a future the best users are picked after their positions are seen, as they will be on
    the day. `effort` scales the number of futures, and with it the time.
    """

    def __init__(self, predictor: PredictorSpec = DEFAULT_PREDICTOR, effort: float = 1.0) -> None:
        self.predictor = predictor
        self._futures = max(1, round(effort * FUTURES_PER_EFFORT))
        self._mobility: Mobility | None = None

    def recruit(self, now: Situation) -> list[int]:
        """The best set of users found."""
        if not now.serves.any():
            return []
        if self._mobility is None:
            self._mobility = Mobility(now.history, self.predictor)
        return _core.lookahead(
            self._mobility.chain,
            now.tasks._compiled,
            compile_present(now, self._mobility),
            futures=self._futures,
            seed=int(now.rng.integers(2**63)),
        )
