"""Sentences that warn when a result of `coverage` may mislead."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from mcs_hybrid.equipping.split import partial_days
from mcs_hybrid.experiment.days_and_vehicles import format_days
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import plural

_MIN_HIDDEN_FIXES = 50
"""With fewer hidden fixes than this, the hidden-fix check says little."""
_MIN_PASSED_SHARE = 0.7
"""The matching is poor if it passes less than this share of the hidden fixes."""
_MAX_OFF_NETWORK_SHARE = 0.25
"""There is a caution if more than this share of the distance is off the network."""
_MIN_NEARBY_SHARE = 0.25
"""A --box is suggested if the shares driven and in the fleet's busiest area are both below this."""
_PARTIAL_DAY_SHARE = 0.25
"""A first or last day is partial if it has less than this share of the median day's fixes."""


def about_accuracy(accuracy: Mapping[str, Any]) -> list[str]:
    """Cautions about the hidden-fix check, and about driving off the network."""
    cautions = []
    if not accuracy["hidden_fixes"]:
        cautions.append(
            "The hidden-fix check can't be made, so the accuracy is unknown. The check needs three "
            "fixes in a row of a moving vehicle, each at most half of --max-gap after the last."
        )
    elif accuracy["hidden_fixes"] < _MIN_HIDDEN_FIXES:
        cautions.append(
            f"The hidden-fix check could hide only {accuracy['hidden_fixes']} of the fixes, which "
            "is too few to say how accurate the matching is."
        )
    elif accuracy["passed"] < _MIN_PASSED_SHARE:
        cautions.append(
            "The matching is poor, so don't rely on the result for any single street. The fixes "
            "may be too far apart or too noisy, or the network may lack streets or have wrong "
            "one-way directions."
        )
    if (accuracy["off_network"] or 0) > _MAX_OFF_NETWORK_SHARE:
        cautions.append(
            "Much of the driving is off the network, and counts for no street. Either the fleet "
            "leaves the area of --streets, or that file lacks streets."
        )
    return cautions


def about_extent(covered: float, nearby_share: float, busiest: Box) -> list[str]:
    """A caution if little of the network is covered, and little is in the fleet's busiest area."""
    text = (
        f"Only {nearby_share:.0%} of the network is in the fleet's busiest area, which makes the "
        f"shares low. To count only that area, give --box {busiest}"
    )
    return [text] if max(covered, nearby_share) < _MIN_NEARBY_SHARE else []


def about_days(fix_counts: Mapping[date, int]) -> list[str]:
    """A caution if the traces cover only a small part of their first or last day."""
    partial = partial_days(fix_counts, _PARTIAL_DAY_SHARE)
    text = (
        f"The average day includes {plural(len(partial), 'day')} with few fixes "
        f"({format_days(partial)}). To count only full days, give --days."
    )
    return [text] if partial else []
