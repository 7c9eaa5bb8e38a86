"""Estimates each candidate's chance of covering each unit on a day to come.

A few days' frequencies are noisy, and the best of hundreds of noisy vehicles is mostly the
luckiest. So each difference from the fleet's pattern is kept only as far as it recurs from one day
to the next:

    chance = trust * own frequency + (habit - trust * ratio) * pattern

A candidate's `ratio` is how much it drove in units of that kind, where the fleet's mean is 1, and
its `habit` is that ratio shrunk. Sums go through einsum, since BLAS's depend on its threads.
"""

from collections.abc import Sequence
from datetime import date
from functools import partial
from itertools import pairwise

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.equipping.visits import Survey

SUREST = 0.999
"""No vehicle is certain to run."""
_BANDS, _SHIFTS = 6, 6
_OTHERS = 20
"""A day is worth what it adds to this many ordinary vehicles."""
_RIDGE = 0.05
_RECURS = 4
"""What happened on this many days is no accident."""
_LEEWAYS, _FOLDS = (np.inf, 2.0, 1.5), 7
"""How many usual days a rare one may be worth. Some fleets' far trips recur, and some are luck."""


def estimate_chances(survey: Survey, days: Sequence[date], stretch: float = 1) -> _core.Chances:
    """The chances that `days` give of a visit within `stretch` days."""
    weights, count = survey.weights, len(survey.names)
    span, ones = survey.span(days, weights), np.ones(len(weights))

    def tally(amounts: Floats, kinds: Ints) -> Floats:
        return span.tally(amounts, kinds, int(kinds.max()) + 1).reshape(len(days), count, -1)

    alike = np.zeros(len(weights), np.int64)
    active = np.asarray(tally(ones, alike).any(axis=(0, 2)))
    vehicle_days = len(days) * active.sum()
    seen = span.visits(np.ones(len(days) * count)) / vehicle_days
    credit = _credit(tally(weights * (1 - seen) ** _OTHERS, alike))
    pattern = span.visits(credit.ravel()) / vehicle_days

    order, kind = _kinds(pattern, survey.parts)
    mass = np.bincount(kind, pattern)
    ratios = tally(ones, kind) * credit / mass
    ratio = ratios.mean(axis=0)
    starts, units, own = span.frequencies(credit.ravel() / len(days))
    rows = [slice(*ends) for ends in pairwise(starts.tolist())]

    # Squared distances from the scaled pattern, in which a unit counts by its rarity.
    rarity = np.divide(1, pattern, out=np.zeros_like(pattern), where=pattern > 0)
    of_days = (tally(rarity, kind) * credit**2 - ratios**2 * mass).sum(axis=2).mean(axis=0)
    of_mean = np.array([(own[row] ** 2 * rarity[units[row]]).sum() for row in rows])

    # What few days say of shrinking is noisy too, so a rule of thumb counts as one of them: half a
    # candidate's own frequencies, and half the pattern, scaled by how much it drives in all.
    thumb = 0.5 / len(days)
    trust = np.full(count, thumb)
    scale = np.repeat(thumb * (ratio * mass).sum(axis=1, keepdims=True) / mass.sum(), len(mass), 1)
    if learnt := 1 - 1 / len(days):
        own_part = _trust(of_days, of_mean - (ratio**2 * mass).sum(axis=1), active, len(days))
        rest = _habits(ratios[:, active]) - (own_part[:, None] * ratio)[active]
        trust += learnt * own_part
        scale[active] += learnt * rest
    scale = np.maximum(scale, 0)

    # The core takes the units in order of kind, and a chance as a scaled pattern and a remainder.
    cuts, place = kind[order].searchsorted(np.arange(len(mass) + 1)), np.zeros_like(kind)
    place[order] = np.arange(len(order))
    stretched = _within(pattern, stretch)
    held = np.minimum(scale, SUREST / np.maximum.reduceat(stretched[order], cuts[:-1]))
    for each, row in enumerate(rows):  # A row at a time, so that no copy of them all is made.
        at, kinds = units[row], kind[units[row]]
        chance = _within(trust[each] * own[row] + scale[each][kinds] * pattern[at], stretch)
        own[row] = np.maximum(chance - held[each][kinds] * stretched[at], 0)
        units[row] = place[at]
    parts = weights[order], stretched[order], cuts.tolist(), held.ravel(), (starts, units, own)
    return _core.Chances(*parts)


def _within(chance: Floats, days: float) -> Floats:
    """From the chance on one day, that on any of several."""
    chance = np.minimum(chance, SUREST)
    return np.minimum(1 - (1 - chance) ** days, SUREST) if days > 1 else chance


def _credit(worth: Floats) -> Floats:
    """What a visit counts, by day and candidate: less on a day that stands far above its others."""
    if len(worth) == 1 or not worth.any():
        return np.ones_like(worth)
    leeway = np.inf
    if len(worth) >= _RECURS:
        leeway = max(_LEEWAYS, key=partial(_foresight, worth[:, worth.any(axis=0)]))
    ceiling = _ceiling(worth, leeway)
    return np.asarray(ceiling / np.maximum(worth, ceiling))


def _ceiling(worth: Floats, leeway: float) -> Floats:
    """The most that each candidate's day may be worth.

    That is its second best, or a good day of the fleet, but no more than `leeway` usual days.
    """
    best = np.sort(worth, axis=0)[::-1]
    middling, good = np.quantile(worth[worth > 0], [0.5, 0.75])
    # Its median day, of those on which it drove, or a better one that has recurred.
    place = np.minimum((best > 0).sum(axis=0, keepdims=True) // 2, _RECURS - 1)
    usual = np.maximum(np.take_along_axis(best, place, axis=0), middling)
    return np.asarray(np.minimum(np.maximum(best[1], good), leeway * usual))


def _foresight(worth: Floats, leeway: float) -> float:
    """How well the days, held to their ceiling, foretell days left out: a sum of correlations."""
    total, folds = 0.0, np.arange(len(worth)) % _FOLDS
    for fold in np.unique(folds):
        if not (rest := worth[folds != fold]).any():
            continue
        told, true = np.minimum(rest, _ceiling(rest, leeway)), worth[folds == fold]
        x, y = (each.mean(axis=0) - each.mean() for each in (told, true))
        total += (x * y).sum() / (np.sqrt((x * x).sum() * (y * y).sum()) or 1)
    return total


def _kinds(pattern: Floats, parts: int) -> tuple[Ints, Ints]:
    """The units that were entered, in order of kind, and each unit's kind.

    Units of a kind are about as busy, at about the same time of day.
    """
    entered = np.flatnonzero(pattern)
    rates = np.sort(pattern[entered])
    # By the root of the rate, so that neither the few busy units nor the many rare ones fill all.
    mass = np.sqrt(rates).cumsum()
    edges = rates[mass.searchsorted(mass[-1] * np.arange(1, _BANDS) / _BANDS)]
    band, shift = edges.searchsorted(pattern[entered]), entered % parts * _SHIFTS // parts
    kind = np.zeros(len(pattern), np.int64)
    kind[entered] = np.unique(band * _SHIFTS + shift, return_inverse=True)[1]
    return entered[np.argsort(kind[entered], kind="stable")], kind


def _habits(ratios: Floats) -> Floats:
    """How much each candidate will drive in each kind, by multivariate empirical Bayes.

    There are axes along which both the day-to-day noise and the candidates' means are
    uncorrelated. Along each, a mean keeps the share of the means' variance that isn't noise.
    """
    days, count, kinds = ratios.shape
    mean = ratios.mean(axis=0)
    # What the whole fleet did on a day, as on a holiday, is no vehicle's noise.
    errors = (ratios - ratios.mean(axis=1, keepdims=True) - (mean - 1)).reshape(-1, kinds)
    noise = np.einsum("ik,il->kl", errors, errors) / (count * (days - 1) * days)
    root = np.linalg.cholesky(noise + np.diag(_RIDGE * noise.diagonal() + 1e-9))
    white = np.einsum("kl,il->ik", np.linalg.inv(root), mean - 1)
    spread, axes = np.linalg.eigh(np.einsum("ik,il->kl", white, white) / count)
    kept = 1 - 1 / np.maximum(spread, 1)
    return np.asarray(1 + np.einsum("kl,il->ik", root @ (axes * kept) @ axes.T, white))


def _trust(of_days: Floats, of_mean: Floats, active: Bools, days: int) -> Floats:
    """The share of the detail in each candidate's own frequencies that will recur.

    The square of a mean holds all of a lasting difference, but only 1/days of a passing one.
    """
    lasting = (days * of_mean - of_days) / (days - 1)
    # A candidate's own evidence, with that of an average one beside it.
    lasting, of_mean = (each + each[active].mean() for each in (lasting, of_mean))
    return np.asarray(np.clip(lasting / np.maximum(of_mean, 1e-9), 0, 1))
