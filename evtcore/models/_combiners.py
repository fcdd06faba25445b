"""Ways to combine the members of an ensemble.

A combiner takes `values` (members, days, columns), in which a failed member is NaN and an
infinite ES is inf, and each member's weight per day (members, days). It returns (days, columns).
Each is monotone in every value, so VaR still rises with the level and stays below ES.
"""

import math
from collections.abc import Callable

import numpy as np

from .._compile import Floats, Integers, kernel
from .._registry import Option, Registry

COMBINERS: Registry[Callable[..., Floats]] = Registry("combination")
_FEWEST_SCORES = 20


def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    total, weight_sum = np.zeros((2, *values.shape[1:]))
    # Member by member, so that the rounding does not depend on how many days are in the block.
    for member, weight in zip(values, np.broadcast_to(weights, values.shape), strict=True):
        counted = ~np.isnan(member) & (weight > 0.0)
        total += np.where(counted, member, 0.0) * weight
        weight_sum += np.where(counted, weight, 0.0)
    return np.divide(total, weight_sum, out=np.full_like(total, np.nan), where=weight_sum > 0.0)


def _middle_mean(values: Floats, dropped: Callable[[Integers], Integers]) -> Floats:
    count = (~np.isnan(values)).sum(axis=0)
    rank, cut = np.arange(len(values))[:, None, None], dropped(count)
    kept = (rank >= cut) & (rank < count - cut)
    return _weighted_mean(np.sort(values, axis=0), kept.astype(np.float64))


@COMBINERS.register("mean", "The mean of the members")
@COMBINERS.register("weights", "The mean with the fixed `weights` of the ensemble")
@COMBINERS.register(
    "learned",
    "The mean with more weight on members whose recent quantile loss was lower",
    options={
        "lookback": Option(250, "a number of days, 20 or more", lambda days: days >= 20),
        "sharpness": Option(10.0, "zero or more", lambda sharpness: sharpness >= 0.0),
    },
)
def _mean(values: Floats, weights: Floats, **_: float) -> Floats:
    return _weighted_mean(values, weights[:, :, None])


@COMBINERS.register("median", "The median of the members")
def _median(values: Floats, weights: Floats) -> Floats:
    return _middle_mean(values, lambda count: (count - 1) // 2)


@COMBINERS.register(
    "trimmed_mean",
    "The mean without the lowest and the highest `trim` share of members, rounded down",
    options={"trim": Option(0.25, "at least 0 and below 0.5", lambda trim: 0.0 <= trim < 0.5)},
)
def _trimmed_mean(values: Floats, weights: Floats, trim: float) -> Floats:
    return _middle_mean(values, lambda count: (trim * count + 1e-9).astype(np.int64))


@kernel
def learned_weights(
    var: Floats, losses: Floats, levels: Floats, days: Integers, lookback: int, sharpness: float
) -> Floats:
    """Return weights (members, days) proportional to exp(-sharpness * (score / best - 1)).

    `var` is (members, positions, levels), NaN where there is no forecast. A score is the quantile
    loss, summed over the levels and over those of the `lookback` earlier forecasts that all
    members made. The latest of them is scored on the loss of the day itself, which is known.
    """
    members = var.shape[0]
    weights, scores, today = np.ones((members, len(days))), np.empty(members), np.empty(members)
    for column in range(len(days)):
        scored = 0
        scores[:] = 0.0
        for past in range(max(days[column] - lookback, 0), days[column]):
            complete = True
            for member in range(members):
                today[member] = 0.0
                for index in range(len(levels)):
                    miss = losses[past + 1] - var[member, past, index]
                    today[member] += miss * (levels[index] - (0.0 if miss > 0.0 else 1.0))
                complete = complete and not math.isnan(today[member])
            if complete:
                scored += 1
                for member in range(members):
                    scores[member] += today[member]
        best = scores.min()
        if scored >= _FEWEST_SCORES and best > 0.0:
            for member in range(members):
                exponent = sharpness * (scores[member] / best - 1.0)
                weights[member, column] = math.exp(-min(exponent, 600.0))
    return weights
