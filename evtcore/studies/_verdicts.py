"""When a figure counts as reproduced: within Monte Carlo error, where a plainer method is not."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._compile import Floats
from ._harness import Figure

# The nominal chance that a right figure falls outside its tolerance. A study has up to 56 figures.
_FALSE_ALARM = 0.0005
# Squared errors are so skewed that a shorter run misjudges its own standard error.
_FEWEST_REPLICATIONS = 100


class Measured(NamedTuple):
    """A positive Monte Carlo estimate, and its standard error as a share of it."""

    value: float
    relative_error: float


def ratio_of_means(top: Floats, bottom: Floats, power: float = 1.0) -> Measured:
    """Return (mean top / mean bottom)^power, over the replications where neither is NaN.

    The error is the delta method's. It counts the covariance, so what two estimators owe to
    their common samples cancels.
    """
    paired = ~np.isnan(top + bottom)
    top, bottom = top[paired], bottom[paired]
    if len(top) < 2:
        return Measured(math.nan, math.nan)
    spread = np.std(top / top.mean() - bottom / bottom.mean(), ddof=1)
    value = (top.mean() / bottom.mean()) ** power
    return Measured(float(value), float(power * spread / math.sqrt(len(top))))


def rmse(errors: Floats, over: Floats | None = None) -> Measured:
    """Return the root mean square of the errors, or its ratio to that of `over`."""
    return ratio_of_means(errors**2, np.ones_like(errors) if over is None else over**2, 0.5)


def mean_absolute(errors: Floats, over: Floats | None = None) -> Measured:
    """Return the mean absolute error, or its ratio to that of `over`."""
    return ratio_of_means(np.abs(errors), np.ones_like(errors) if over is None else np.abs(over))


def allowance(
    error: float, ours: int, theirs: int, rounding: float, batches: int | None = None
) -> float | None:
    """Return how far two right runs, of `ours` and `theirs` replications, may lie apart.

    `error` is the standard error of ours. Scale a relative error by the reference, not by our
    value, or a wild estimator would widen its own tolerance. `batches` is the number of means
    that the error comes from, when it is not `ours`. None says that our run is too short.
    """
    from scipy.stats import t

    if ours < _FEWEST_REPLICATIONS:
        return None
    multiple = float(t.isf(_FALSE_ALARM / 2.0, (batches or ours) - 1))
    return multiple * error * math.sqrt(1.0 + ours / theirs) + rounding


def judged(figure: Figure, rivals: Mapping[str, float]) -> Figure:
    """Withhold the pass from a figure whose tolerance also admits a rival's value.

    A rival is what the figure would be without the method under test. A miss stays a miss.
    """
    if figure.tolerance is None:
        return _without_verdict(figure, f"a verdict needs {_FEWEST_REPLICATIONS} replications")
    for rival, value in rivals.items():
        if figure.within and replace(figure, ours=value).within:
            agreement = f"ours is within {figure.tolerance:.3g}, but so is {rival} ({value:.4g})"
            return _without_verdict(figure, f"cannot discriminate: {agreement}")
    return figure


def _without_verdict(figure: Figure, reason: str) -> Figure:
    return replace(figure, tolerance=None, note="; ".join(filter(None, (reason, figure.note))))
