"""Repeated hold-out: how well each distortion of the Lq-likelihood predicts unseen quantiles."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._blocks import Status
from .._compile import Floats
from ..errors import OptionError, SampleError
from ..gpd import fit_gpd, pot_var
from ._fit import fit_gev
from ._maxima import MINIMUM_MAXIMA, finite_sample


@dataclass(frozen=True, eq=False)
class HoldOut:
    """Mean squared errors of predicted quantiles, as (distortions, probabilities) arrays.

    The first distortion is always 1, which is maximum likelihood. `dropped` counts the splits
    on which some fit failed; they are left out for every distortion, to keep the scores paired.
    """

    distortions: tuple[float, ...]
    probabilities: tuple[float, ...]
    error: Floats
    standard_error: Floats
    splits: int
    dropped: int

    @property
    def gain(self) -> Floats:
        """The error of maximum likelihood over each distortion's, minus 1."""
        return self.error[0] / self.error - 1.0

    @property
    def best(self) -> dict[float, float]:
        """The distortion with the least error, for each probability."""
        winners = self.error.argmin(axis=0)
        return {p: self.distortions[i] for p, i in zip(self.probabilities, winners, strict=True)}


def hold_out(
    sample: ArrayLike,
    family: str,
    *,
    distortions: Sequence[float] = (0.995, 0.975, 0.95),
    probabilities: Sequence[float] = (0.9, 0.95),
    splits: int = 500,
    seed: int = 0,
    track: Callable[[range], Iterable[int]] = iter,
) -> HoldOut:
    """Score distortions by fitting a random half and predicting the other half's quantiles.

    Parameters
    ----------
    sample
        Block maxima for `family` "gev", or excesses over a threshold for "gpd", in any order.
    distortions
        Those to set against maximum likelihood.
    probabilities
        Of the sample's own distribution: 0.9 is the 90th percentile of the maxima or excesses.
    track
        Wraps the range of splits, as a progress bar does.

    Returns
    -------
    HoldOut
        The mean squared error for each distortion and probability.

    Notes
    -----
    The target is a sample quantile of half the data, which cannot exceed their maximum. The
    score therefore says nothing of levels beyond the data, where a distortion below 1 lowers VaR.

    References
    ----------
    Ferrari and Paterlini (2009), The maximum Lq-likelihood method: an application to extreme
    quantile estimation in finance.
    """
    if family not in _QUANTILES:
        raise OptionError(f"unknown family {family!r}; valid: {', '.join(_QUANTILES)}")
    if not len(probabilities) or not all(0.0 < p < 1.0 for p in probabilities):
        raise OptionError(f"probabilities must lie between 0 and 1, not {probabilities!r}")
    if splits < 2 or seed < 0:
        raise OptionError("a hold-out needs at least 2 splits and a seed of at least 0")
    values = np.sort(finite_sample(sample, "sample"))
    if len(values) < 2 * MINIMUM_MAXIMA:
        raise SampleError(f"a hold-out needs {2 * MINIMUM_MAXIMA} values; there are {len(values)}")
    if family == "gpd" and values[0] <= 0.0:
        raise SampleError(f"excesses must be positive, but the smallest is {values[0]:g}")

    candidates = tuple(dict.fromkeys([1.0, *distortions]))
    predict, half = _QUANTILES[family], len(values) // 2
    generator = np.random.default_rng(seed)
    squares, failure = [], ""
    for _ in track(range(splits)):
        shuffled = generator.permutation(values)
        try:
            predicted = [predict(shuffled[:half], each, probabilities) for each in candidates]
        except SampleError as error:
            failure = str(error)
            continue
        squares.append((np.array(predicted) - np.quantile(shuffled[half:], probabilities)) ** 2)
    if len(squares) < max(2, splits / 2):
        raise SampleError(f"only {len(squares)} of {splits} halves could be fitted: {failure}")
    return HoldOut(
        distortions=candidates,
        probabilities=tuple(probabilities),
        error=np.mean(squares, axis=0),
        standard_error=np.std(squares, axis=0, ddof=1) / np.sqrt(len(squares)),
        splits=splits,
        dropped=splits - len(squares),
    )


def _gev_quantiles(
    maxima: Floats, distortion: float, probabilities: Sequence[float]
) -> list[float]:
    fit = fit_gev(maxima, "gev_mlq", distortion=distortion)
    if fit.status is not Status.OK:
        raise SampleError(fit.reason)
    return [fit.quantile(probability) for probability in probabilities]


def _gpd_quantiles(
    excesses: Floats, distortion: float, probabilities: Sequence[float]
) -> list[float]:
    fit = fit_gpd(excesses, "mlq", distortion=distortion)
    if not fit.converged:
        raise SampleError(fit.reason)
    return [pot_var(p, threshold=0.0, xi=fit.xi, sigma=fit.sigma, zeta=1.0) for p in probabilities]


_QUANTILES = {"gev": _gev_quantiles, "gpd": _gpd_quantiles}
