"""The interface that instants and stints implement. Times are microseconds since 1970."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.campaign.sensing.measured import NO_UPLOADS, Uploads
from mcs_hybrid.campaign.state import CampaignState, Problem, Recruitment
from mcs_hybrid.model.stints.forecast import StintForecast
from mcs_hybrid.traces.paths import Approaches, Paths

if TYPE_CHECKING:
    from mcs_hybrid.campaign.spec import CampaignSpec


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The vehicles that have a fresh fix at the time `at`, and may therefore be recruited.

    `paths` has a track for each, with the fixes that the decision may use. If several policies
    are run on one recording, `cache` holds the predictions that they share.
    """

    at: int
    paths: Paths
    cache: dict[Any, Any] | None = None

    @property
    def ids(self) -> tuple[str, ...]:
        """The vehicles' ids, in the order of their tracks."""
        return self.paths.users

    @property
    def position(self) -> tuple[Floats, Floats]:
        """The latitude and the longitude of each vehicle's latest fix."""
        latest = self.paths.starts[1:] - 1
        return self.paths.lat[latest], self.paths.lon[latest]


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation(ABC):
    """What one step knows, and what recruiting a vehicle in that step does.

    `busy` lists the vehicles whose new stint would overlap one that they already have. `paths` and
    `serves` make those properties of `Situation`, and the other fields are its fields. The policy
    may change `due`, `serves` and `wanted`, so `recruit` must not use them.
    """

    slot: int
    recent: Ints
    paths: Callable[[], Paths]
    due: Ints
    serves: Callable[[], Bools]
    wanted: Floats
    busy: Sequence[int] = ()
    stints: StintForecast | None = None

    @abstractmethod
    def recruit(self, vehicle: int, problem: Problem, state: CampaignState) -> Recruitment | None:
        """Recruit a vehicle, and credit what it serves at once. None means that it is skipped."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the vehicles have reported, for a step at the time `at`.

    `extra_wait` is how much longer than usual missing reports are awaited, during an outage.
    """

    at: int
    paths: Paths
    uploads: Uploads = NO_UPLOADS
    extra_wait: int = 0


@dataclass(frozen=True)
class Proof:
    """When a recruited vehicle came nearest to a piece that it served, and how near."""

    piece: int
    at: int
    metres: float


@dataclass(frozen=True, eq=False)
class Settlement:
    """A recruitment that has served further pieces, or has been paid or released, or both."""

    recruitment: Recruitment
    new_proofs: tuple[Proof, ...]


class Sensing(ABC):
    """The rules of one way of sensing: what a step sees, how it is settled, and what it served.

    Attributes:
        slot_length: The length of the campaign's slots.
        offsets: When a recruited vehicle starts and stops sensing, counted from the step.
        max_fix_age: A vehicle may be recruited only if its latest fix is younger than this.
        lookback: The age of the oldest fix that a decision can depend on.
        max_gap: The longest gap between two fixes across which a path counts as known.
    """

    name: ClassVar[str]
    uses_paths: ClassVar[bool]
    """Whether a vehicle's path counts. If not, only its latest fix does."""

    slot_length: int
    offsets: tuple[int, int]
    max_fix_age: int
    lookback: int
    max_gap: int

    def span(self, at: int) -> tuple[int, int]:
        """When a vehicle that is recruited at `at` starts and stops sensing."""
        return at + self.offsets[0], at + self.offsets[1]

    @property
    def spacing(self) -> int:
        """The fewest slots between two recruitments of one vehicle, so that they don't overlap."""
        return max(1, -((self.offsets[0] - self.offsets[1]) // self.slot_length))

    def last_step_time(self, window_end: int) -> int:
        """A time in the last slot whose step can serve a window that ends at `window_end`."""
        looks_back = self.offsets[0] < 0
        return window_end + self.slot_length - 1 if looks_back else window_end

    def reach(self, delay: int) -> tuple[int, int]:
        """The offsets that a window must overlap, counted from a step that is `delay` late."""
        return self.offsets

    @abstractmethod
    def describe(self) -> str | None:
        """The stint in words, for `Status.stint`. None for instants."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The flags that choose this way of sensing, for a replay's settings."""

    @abstractmethod
    def snapshot(self, paths: Paths, at: int, clock_skew: int = 0) -> Snapshot:
        """The vehicles that may be recruited at `at`.

        No later fix is used, except that an instant accepts one up to `clock_skew` later.
        """

    @abstractmethod
    def prepare(self, spec: "CampaignSpec") -> None:
        """Fit now what the next step would have to fit. That changes no result."""

    @abstractmethod
    def observe(
        self,
        spec: "CampaignSpec",
        state: CampaignState,
        snapshot: Snapshot,
        vehicles: Ints,
        recent: Ints,
    ) -> Observation:
        """Work out what each vehicle would serve. `vehicles` numbers the snapshot's tracks."""

    @abstractmethod
    def settle(
        self, spec: "CampaignSpec", state: CampaignState, ids: Sequence[str], evidence: Evidence
    ) -> list[Settlement]:
        """Credit what the held recruitments have served so far, and pay or release finished ones.

        `ids` has the id of each of the state's vehicles. Nothing later than `evidence.at` is used.
        """

    @abstractmethod
    def hindsight(
        self, spec: "CampaignSpec", pieces: Ints, evidence: Evidence, tracks: Ints
    ) -> Approaches:
        """What each of `tracks` really served of `pieces`, if recruited at `evidence.at`."""

    @abstractmethod
    def nearest_m(self, spec: "CampaignSpec", paths: Paths, tracks: Ints) -> Floats:
        """For each piece, how near any of `tracks` came while it could have been sensing."""

    @abstractmethod
    def expected_passes(self, spec: "CampaignSpec") -> Floats:
        """For each piece, how many recruitments could serve it on an average day of the history."""
