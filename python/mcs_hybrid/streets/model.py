"""The constants of map matching, and the cost of driving each street."""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.streets.network import CLOSED_CLASS, STREET_CLASSES, Direction, StreetNetwork

CLASS_SPEED_KMH = {
    "unknown": 45,
    "motorway": 90,
    "motorway_link": 50,
    "trunk": 60,
    "trunk_link": 40,
    "primary": 50,
    "primary_link": 35,
    "secondary": 45,
    "secondary_link": 35,
    "tertiary": 40,
    "tertiary_link": 30,
    "unclassified": 35,
    "residential": 35,
    "living_street": 18,
    "service": 18,
    "track": 18,
    CLOSED_CLASS: 0,
}
"""The speed at which each class of street is costed."""
SHARE_OF_LIMIT = 0.85
"""The share of its speed limit at which a street of unknown class is costed."""
LIMIT_RANGE_KMH = (20, 130)
"""A speed limit outside this range counts as the nearer end of it."""


@dataclass(frozen=True)
class MatchingModel:
    """The constants of the hidden Markov model. One set serves all fleets and fix intervals.

    The matcher finds the sequence of states with the least total penalty, where a penalty is the
    negative logarithm of a probability. A route has a cost in seconds: its driving time at each
    street's speed, plus a cost for each turn. Speeds here are in metres a second.
    """

    merge_m: float = 15.0
    """A fix and the following fixes within this distance of it form one observation."""
    jitter_m: float = 50.0
    """Moves between an end of a path and a stop within this distance of it are jitter."""
    search_m: float = 70.0
    """A street is a candidate for a fix only within this distance."""
    search_margin_m: float = 40.0
    """A candidate is at most this much further from the fix than the nearest street."""
    candidates: int = 10
    """Streets are taken, the nearest first, until they give this many directed candidates."""
    noise_m: float = 8.0
    """A fix at the distance d from the vehicle has the penalty sqrt(1 + (d / noise_m)^2) - 1."""
    turn_seconds: float = 10.0
    """A turn at a junction costs this times (1 - the cosine of its angle)."""
    u_turn_seconds: float = 25.0
    """The cost of a U-turn, at a junction or along a two-way street."""
    history_seconds: float = 8.0
    """With a history, a turn that has the share p of the fleet's choices costs this times -ln p."""
    history_prior: float = 10.0
    """With this many counted choices, history and angle each decide half of a turn's cost."""
    detour_seconds: float = 1.0
    """A route's penalty is its excess cost over (this + `detour_share` times the interval)."""
    detour_share: float = 0.15
    """See `detour_seconds`. Detours are more likely when more time has passed."""
    usual_speed: float = 12.0
    """The excess cost of a route is what it costs beyond the straight line at this speed."""
    slack_seconds: float = 10.0
    """A route is late by as much as its cost exceeds the available time and this slack. That time
    is the interval, or 1.3 times what the straight line takes at `usual_speed` if that is more."""
    late_factor: float = 0.5
    """Each second by which a route is late adds this many seconds to its excess cost."""
    longest_factor: float = 1.25
    """A route may cost this many times the available time, plus the slack and a U-turn."""
    top_speed: float = 70.0
    """No route joins two fixes that show a higher speed than this."""
    straight_speed: float = 4.0
    """A straight line off the network is costed as a street with this speed."""
    off_network_penalty: float = 6.0
    """The penalty for each observation that is off the network."""
    switch_penalty: float = 9.0
    """The penalty for leaving the network, and again for returning to it."""
    start_penalty: float = 3.0
    """The penalty for moving after standing, which keeps jitter from driving a street."""
    stray_penalty: float = 12.0
    """The penalty for each fix that is skipped as a stray."""
    beam: float = 12.0
    """A state is dropped if its penalty is this much above the best. At most 16 are kept."""


def street_pace(network: StreetNetwork) -> Floats:
    """The seconds that a metre of each street costs, along its line and against it.

    The cost is infinite against a one-way street, and on a closed one. A speed limit counts only
    where the class is unknown, because the class says more about which streets drivers choose.
    """
    by_class = np.array([CLASS_SPEED_KMH[name] for name in STREET_CLASSES])[network.street_class]
    by_limit = SHARE_OF_LIMIT * np.clip(network.speed_limit_kmh, *LIMIT_RANGE_KMH)
    has_class = network.street_class != STREET_CLASSES.index("unknown")
    speed_kmh = np.where(has_class | np.isnan(by_limit), by_class, by_limit)
    with np.errstate(divide="ignore"):
        pace: Floats = np.repeat(3.6 / speed_kmh[:, None], 2, axis=1)
    pace[network.direction == Direction.BACKWARD, 0] = np.inf
    pace[network.direction == Direction.FORWARD, 1] = np.inf
    return pace
