"""Estimates each candidate's chance of covering each unit on a future day.

Frequencies from a few days are noisy, so the highest of hundreds of them are mostly due to chance.
Each candidate's frequencies are therefore shrunk towards those of the fleet. A difference from the
fleet is kept only as far as it repeats from day to day:

    chance = own_weight * own_rate + (shrunk_ratio - own_weight * ratio) * fleet_rate

`own_rate` is how often the candidate visited the unit, and `fleet_rate` how often the average
candidate did. Units are grouped into strata by fleet rate and time of day. `ratio` is how much the
candidate drove in the unit's stratum, relative to the fleet's mean, and `shrunk_ratio` is that
ratio shrunk towards 1.

Large sums use einsum, because the results of BLAS depend on its number of threads.
"""

from collections.abc import Sequence
from datetime import date
from functools import partial
from itertools import pairwise

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.equipping.chance_table import ChanceTable
from mcs_hybrid.equipping.visits import Visits

_MAX_CHANCE = 0.999
"""The cap on every chance, because no vehicle is certain to run."""
_RATE_BANDS = 6
"""The number of bands of fleet rate that the strata distinguish."""
_TIME_BANDS = 6
"""The maximum number of times of day that the strata distinguish."""
_REFERENCE_VEHICLES = 20
"""The value of a candidate's day is what it adds to this many average vehicles."""
_RIDGE = 0.05
"""The share by which the diagonal of the noise covariance is increased, to regularise it."""
_RECURRING_DAYS = 4
"""A daily value that a candidate reached on this many days is not treated as an outlier."""
_CAP_FACTORS = (np.inf, 2.0, 1.5)
"""The caps to try on a day's value, as multiples of the candidate's typical day.

Cross-validation chooses one, because long trips recur in some fleets and not in others.
"""
_FOLDS = 7
"""The maximum number of folds of that cross-validation."""


def estimate_chances(visits: Visits, days: Sequence[date], window_days: float = 1) -> ChanceTable:
    """Estimate from `days` each candidate's chance of visiting each unit within `window_days`."""
    weights = visits.weights
    count = len(visits.names)
    span = visits.span(days, weights)
    ones = np.ones(len(weights))

    def sum_visited(amounts: Floats, strata: Ints) -> Floats:
        """Sum `amounts` over the visited units. The axes are day, candidate and stratum."""
        return span.sum_by_kind(amounts, strata, int(strata.max()) + 1).reshape(
            len(days), count, -1
        )

    # Find the fleet's rates, giving less weight to each candidate's outlier days.
    one_stratum = np.zeros(len(weights), np.int64)
    active = np.asarray(sum_visited(ones, one_stratum).any(axis=(0, 2)))
    vehicle_days = len(days) * active.sum()
    raw_rate = span.sum_by_unit(np.ones(len(days) * count)) / vehicle_days
    day_values = sum_visited(weights * (1 - raw_rate) ** _REFERENCE_VEHICLES, one_stratum)
    day_weights = _day_weights(day_values)
    fleet_rate = span.sum_by_unit(day_weights.ravel()) / vehicle_days

    # Find each candidate's ratios, and its own rates as a compressed sparse row matrix.
    order, stratum = _stratify(fleet_rate, visits.day_parts)
    stratum_rate = np.bincount(stratum, fleet_rate)
    daily_ratios = sum_visited(ones, stratum) * day_weights / stratum_rate
    ratio = daily_ratios.mean(axis=0)
    starts, units, own_rate = span.frequencies(day_weights.ravel() / len(days))
    rows = [slice(*ends) for ends in pairwise(starts.tolist())]

    # The squared distance of each candidate from ratio * fleet_rate, with each unit weighted by
    # 1 / fleet_rate: for its single days on average, and for the mean of its days.
    rarity = np.divide(1, fleet_rate, out=np.zeros_like(fleet_rate), where=fleet_rate > 0)
    distances = sum_visited(rarity, stratum) * day_weights**2 - daily_ratios**2 * stratum_rate
    daily_distance = distances.sum(axis=2).mean(axis=0)
    mean_distance = np.array([(own_rate[row] ** 2 * rarity[units[row]]).sum() for row in rows])
    mean_distance -= (ratio**2 * stratum_rate).sum(axis=1)

    # With few days the amount of shrinkage is itself noisy, so a prior gets the weight of one day.
    # The prior is half the candidate's own rates, plus half the fleet's rates scaled by how much
    # the candidate drives overall.
    prior = 0.5 / len(days)
    own_weight = np.full(count, prior)
    prior_scale = prior * (ratio * stratum_rate).sum(axis=1, keepdims=True) / stratum_rate.sum()
    scale = np.repeat(prior_scale, len(stratum_rate), 1)
    if len(days) > 1:
        data_weight = 1 - 1 / len(days)
        persistent = _persistent_share(daily_distance, mean_distance, active, len(days))
        shrunk_ratio = _shrink_ratios(daily_ratios[:, active])
        own_weight += data_weight * persistent
        scale[active] += data_weight * (shrunk_ratio - (persistent[:, None] * ratio)[active])
    scale = np.maximum(scale, 0)

    # The Rust core takes the units sorted by stratum, and each chance as a multiple of the fleet's
    # chance plus a sparse remainder. The remainders overwrite `own_rate` one row at a time, which
    # avoids a copy of the whole matrix.
    stratum_starts = stratum[order].searchsorted(np.arange(len(stratum_rate) + 1))
    sorted_index = np.zeros_like(stratum)
    sorted_index[order] = np.arange(len(order))
    fleet_chance = _chance_within(fleet_rate, window_days)
    max_scale = _MAX_CHANCE / np.maximum.reduceat(fleet_chance[order], stratum_starts[:-1])
    capped_scale = np.minimum(scale, max_scale)
    for candidate, row in enumerate(rows):
        visited = units[row]
        strata = stratum[visited]
        daily = (
            own_weight[candidate] * own_rate[row] + scale[candidate][strata] * fleet_rate[visited]
        )
        fleet_part = capped_scale[candidate][strata] * fleet_chance[visited]
        own_rate[row] = np.maximum(_chance_within(daily, window_days) - fleet_part, 0)
        units[row] = sorted_index[visited]
    remainders = starts, units, own_rate
    return ChanceTable(
        order, weights[order], fleet_chance[order], stratum_starts, capped_scale, remainders
    )


def _chance_within(daily_chance: Floats, days: float) -> Floats:
    """The chance of at least one visit within `days`, given the chance on one day."""
    chance = np.minimum(daily_chance, _MAX_CHANCE)
    return np.minimum(1 - (1 - chance) ** days, _MAX_CHANCE) if days > 1 else chance


def _day_weights(day_values: Floats) -> Floats:
    """A weight for each day and candidate: 1, or less if that scales an outlier down to the cap."""
    if len(day_values) == 1 or not day_values.any():
        return np.ones_like(day_values)
    factor = np.inf
    if len(day_values) >= _RECURRING_DAYS:
        of_active = day_values[:, day_values.any(axis=0)]
        factor = max(_CAP_FACTORS, key=partial(_cross_validate, of_active))
    cap = _day_cap(day_values, factor)
    return np.asarray(cap / np.maximum(day_values, cap))


def _day_cap(day_values: Floats, factor: float) -> Floats:
    """The cap on the value of one day, for each candidate.

    The cap is the candidate's second best day, or the fleet's upper quartile if that is higher. It
    is at most `factor` times the candidate's typical day.
    """
    descending = np.sort(day_values, axis=0)[::-1]
    median, upper_quartile = np.quantile(day_values[day_values > 0], [0.5, 0.75])
    # The typical day is the median of the days driven, or a higher value that has recurred.
    rank = np.minimum((descending > 0).sum(axis=0, keepdims=True) // 2, _RECURRING_DAYS - 1)
    typical = np.maximum(np.take_along_axis(descending, rank, axis=0), median)
    return np.asarray(np.minimum(np.maximum(descending[1], upper_quartile), factor * typical))


def _cross_validate(day_values: Floats, factor: float) -> float:
    """Score a cap factor: the correlation of capped days with held-out days, summed over folds."""
    score = 0.0
    folds = np.arange(len(day_values)) % _FOLDS
    for fold in np.unique(folds):
        train, held_out = day_values[folds != fold], day_values[folds == fold]
        if not train.any():
            continue
        capped = np.minimum(train, _day_cap(train, factor))
        x, y = (values.mean(axis=0) - values.mean() for values in (capped, held_out))
        score += (x * y).sum() / (np.sqrt((x * x).sum() * (y * y).sum()) or 1)
    return score


def _stratify(fleet_rate: Floats, day_parts: int) -> tuple[Ints, Ints]:
    """Group the units into strata of similar fleet rate and time of day.

    Returns the visited units sorted by stratum, and the stratum of every unit.
    """
    visited = np.flatnonzero(fleet_rate)
    rates = np.sort(fleet_rate[visited])
    # Each band has an equal sum of square roots of rates, so that neither the few busy units nor
    # the many rarely visited ones take up all the bands.
    cumulative = np.sqrt(rates).cumsum()
    edges = rates[cumulative.searchsorted(cumulative[-1] * np.arange(1, _RATE_BANDS) / _RATE_BANDS)]
    rate_band = edges.searchsorted(fleet_rate[visited])
    time_band = visited % day_parts * _TIME_BANDS // day_parts
    stratum = np.zeros(len(fleet_rate), np.int64)
    stratum[visited] = np.unique(rate_band * _TIME_BANDS + time_band, return_inverse=True)[1]
    return visited[np.argsort(stratum[visited], kind="stable")], stratum


def _shrink_ratios(daily_ratios: Floats) -> Floats:
    """Shrink each candidate's mean ratios towards 1, by multivariate empirical Bayes.

    The means are transformed to axes on which both they and the day-to-day noise are uncorrelated.
    On each axis, a mean is multiplied by the share of the means' variance that isn't noise.
    """
    days, count, strata = daily_ratios.shape
    mean = daily_ratios.mean(axis=0)
    # An effect on the whole fleet, such as a holiday, is not counted as any candidate's noise.
    day_effect = daily_ratios.mean(axis=1, keepdims=True)
    residuals = (daily_ratios - day_effect - (mean - 1)).reshape(-1, strata)
    noise = np.einsum("ik,il->kl", residuals, residuals) / (count * (days - 1) * days)
    cholesky = np.linalg.cholesky(noise + np.diag(_RIDGE * noise.diagonal() + 1e-9))
    whitened = np.einsum("kl,il->ik", np.linalg.inv(cholesky), mean - 1)
    variances, axes = np.linalg.eigh(np.einsum("ik,il->kl", whitened, whitened) / count)
    signal = 1 - 1 / np.maximum(variances, 1)
    return np.asarray(1 + np.einsum("kl,il->ik", cholesky @ (axes * signal) @ axes.T, whitened))


def _persistent_share(
    daily_distance: Floats, mean_distance: Floats, active: Bools, days: int
) -> Floats:
    """For each candidate, the share of its difference from the fleet that repeats every day.

    `mean_distance` includes all of a persistent difference, but only 1 / `days` of daily noise.
    """
    persistent = (days * mean_distance - daily_distance) / (days - 1)
    # Each candidate's own figures are pooled with those of the average candidate.
    persistent, total = (own + own[active].mean() for own in (persistent, mean_distance))
    return np.asarray(np.clip(persistent / np.maximum(total, 1e-9), 0, 1))
