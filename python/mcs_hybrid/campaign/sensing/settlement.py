"""Settles held stints: credits what they served, and then pays or releases them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mcs_hybrid.campaign.pay_rules import NO_MEASUREMENT, SERVED_NOTHING, SILENT
from mcs_hybrid.campaign.sensing.base import Evidence, Proof, Settlement
from mcs_hybrid.campaign.sensing.measured import MeasuredStints
from mcs_hybrid.campaign.state import CampaignState, Recruitment
from mcs_hybrid.traces.paths import Approaches, cut_tracks

if TYPE_CHECKING:
    from mcs_hybrid.campaign.sensing.stint import StintSensing
    from mcs_hybrid.campaign.spec import CampaignSpec


@dataclass
class _Progress:
    """What the evidence shows of one held stint."""

    stint: Recruitment
    new_proofs: list[Proof] = field(default_factory=list)
    is_path_known: bool = False
    is_measured: bool = True


def settle_stints(
    sensing: "StintSensing",
    spec: "CampaignSpec",
    state: CampaignState,
    ids: Sequence[str],
    evidence: Evidence,
) -> list[Settlement]:
    """Credit what the held stints have served, and pay or release those that are finished.

    A stint is finished once its whole path is known and it has the measurements of every piece that
    it passed. Otherwise they are awaited until `max_gap` or --upload-within after its end.
    """
    held, state.held = [_Progress(stint) for stint in state.held], []
    track_of = {name: track for track, name in enumerate(evidence.paths.users)}
    ready = [
        (each, track)
        for each in held
        if (track := track_of.get(ids[each.stint.vehicle])) is not None
        and sensing.can_credit(each.stint, evidence, track)
    ]
    if ready:
        _credit(sensing, spec, state, ready, evidence)
    wait = max(sensing.max_gap, spec.sensors.upload_within) + evidence.extra_wait
    settlements = []
    for each in held:
        stint = each.stint
        is_finished = each.is_path_known and each.is_measured and not stint.unmeasured
        if not is_finished and evidence.at < stint.end + wait:
            state.held.append(stint)
        else:
            state.close(stint, _reason_to_release(each, spec.pay_rules.pay))
        if each.new_proofs or stint.state != "held":
            settlements.append(Settlement(stint, tuple(each.new_proofs)))
    return settlements


def _reason_to_release(progress: _Progress, pay: str) -> str | None:
    if progress.stint.served:
        return None
    if not progress.is_path_known:
        return SILENT
    if not progress.is_measured:
        return NO_MEASUREMENT
    return SERVED_NOTHING if pay == "delivery" else None


def _credit(
    sensing: "StintSensing",
    spec: "CampaignSpec",
    state: CampaignState,
    ready: list[tuple[_Progress, int]],
    evidence: Evidence,
) -> None:
    """Credit new passes, the earliest first, and fill in the progress of each stint."""
    at, max_gap, held = evidence.at, sensing.max_gap, [each for each, _ in ready]
    spans = [(track, each.stint.begin, each.stint.end) for each, track in ready]
    track, begin, end = np.array(spans).T
    fixes = cut_tracks(evidence.paths, track, begin - max_gap, (end + max_gap).clip(max=at))
    rows = np.arange(len(held))
    for each, known in zip(held, fixes.known(rows, begin, end, max_gap).tolist(), strict=True):
        each.is_path_known = known
    due = np.flatnonzero(state.open & spec.pieces.overlaps(int(begin.min()), int(end.max())))
    pieces, paths = spec.pieces.take(due), sensing.trace(fixes)

    def credit(found: Approaches) -> None:
        order = np.argsort(found.first, kind="stable")
        for entry in order[
            spec.is_open(due[found.circle], found.first, found.last)[order]
        ].tolist():
            each, piece = held[found.span[entry]], int(due[found.circle[entry]])
            if piece not in each.stint.served and state.credit([piece], spec.pieces.passes):
                each.stint.served = tuple(sorted((*each.stint.served, piece)))
                proof = Proof(piece, int(found.at[entry]), float(found.metres[entry]))
                each.new_proofs.append(proof)

    passed = paths.passes(pieces.index(), rows, begin, end, max_gap)
    if not spec.sensors.measures:
        credit(passed)
        return
    measured = MeasuredStints(
        evidence.uploads, spec.sensors, fixes.users, (begin, end), max_gap, at
    )
    credit(measured.passes(paths, rows, pieces, spec.piece_measure[due]))
    for each, has_valid in zip(held, measured.has_valid.tolist(), strict=True):
        each.is_measured, each.stint.unmeasured = has_valid, {}
    piece, measure = due[passed.circle], spec.piece_measure[due[passed.circle]]
    is_awaited = measured.is_awaited(passed.span, measure, passed.first)
    has_sensor = spec.sensors.carried_by(fixes.users)[passed.span, measure]
    for entry in np.flatnonzero(
        state.open[piece] & has_sensor & spec.is_open(piece, passed.first, passed.last)
    ).tolist():
        if piece[entry] not in (stint := held[passed.span[entry]].stint).served:
            stint.unmeasured[int(piece[entry])] = bool(is_awaited[entry])
