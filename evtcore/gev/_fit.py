"""GEV fits, and the return levels and daily VaR and ES that follow from them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._blocks import Choice, Flag, ResidualBlock, Status, TailBlock, no_mean
from .._compile import Floats
from .._tail_shape import matching_shape
from ..errors import OptionError, SampleError
from ._estimators import GEV_ESTIMATORS, SERIES_OPTIONS, lq_likelihood
from ._maxima import MINIMUM_MAXIMA, block_maxima, check_block_length, extremal_index, finite_sample

_FEWEST_DISTINCT = 5


@dataclass(frozen=True)
class GevFit:
    """The distribution exp(-(1 + xi (x - mu) / sigma)^(-1/xi)) of a block's largest loss.

    `mu` and `sigma` are in the unit of the `n` maxima; xi > 0 is a heavy tail. `reason`
    explains any `status` but OK.
    """

    method: str
    n: int
    mu: float
    sigma: float
    xi: float
    log_likelihood: float
    status: Status = Status.OK
    reason: str = ""

    def quantile(self, probability: float) -> float:
        """Return the loss that a block's maximum stays under with this probability."""
        _check_probability("probability", probability)
        return self.mu + self.sigma * self._reduced(-math.log(probability))

    def return_level(self, blocks: float) -> float:
        """Return the loss that is exceeded in one block out of `blocks`, on average."""
        if not 1.0 < blocks < math.inf:
            raise OptionError(f"a return period must be more than one block, not {blocks!r}")
        return self.mu + self.sigma * self._reduced(-math.log1p(-1.0 / blocks))

    def var(self, level: float, *, block_length: int, extremal_index: float) -> float:
        """Return the one-day VaR, if a block's distribution is the daily one to the power b eta.

        An extremal index of 1 on clustered losses makes VaR far too low, so it has no default.
        """
        rate = _block_rate(level, block_length, extremal_index)
        return self.mu + self.sigma * self._reduced(rate)

    def es(self, level: float, *, block_length: int, extremal_index: float) -> float:
        """Return the one-day ES, the mean of VaR over higher levels; NaN when xi >= 1."""
        reduced = self._reduced(_block_rate(level, block_length, extremal_index))
        if self.xi >= 1.0:
            return math.nan
        # The closed form divides an incomplete gamma function by xi. Its power series in
        # t = -ln(level), used here, has no such division and so holds through xi = 0.
        total, term, order = 0.0, -math.log(level), 1
        while abs(term) > 1e-18 * (1.0 - level):
            total += term * (order * reduced + 1.0) / (order - self.xi)
            order += 1
            term *= math.log(level) / order
        return self.mu + self.sigma * total / (1.0 - level)

    def _reduced(self, rate: float) -> float:
        """Return (x - mu) / sigma at the x where the distribution equals exp(-rate)."""
        if self.xi == 0.0:
            return -math.log(rate)
        return math.expm1(-self.xi * math.log(rate)) / self.xi


def _check_probability(name: str, value: float) -> None:
    if not 0.0 < value < 1.0:
        raise OptionError(f"{name} must be between 0 and 1, such as 0.99, not {value!r}")


def _block_rate(level: float, block_length: int, extremal_index: float) -> float:
    _check_probability("level", level)
    check_block_length(block_length)
    if not 0.0 < extremal_index <= 1.0:
        raise OptionError(f"extremal_index must be above 0 and at most 1, not {extremal_index!r}")
    return -block_length * extremal_index * math.log(level)


def fit_gev(maxima: ArrayLike, method: str = "gev_mle", **options: Any) -> GevFit:
    """Fit the generalised extreme value distribution to block maxima.

    Parameters
    ----------
    maxima
        At least ten finite values, in any order and any unit.
    method
        A name in `GEV_ESTIMATORS`. `gev_mlq` takes the option `distortion`.

    Returns
    -------
    GevFit
        The fitted distribution, which gives return levels and daily VaR and ES.

    Raises
    ------
    SampleError
        The maxima are too few, tied or not finite, or the likelihood has no maximum with xi > -1.
    OptionError
        The method or an option is not valid.

    References
    ----------
    Ferrari and Paterlini (2009), The maximum Lq-likelihood method: an application to extreme
    quantile estimation in finance.
    """
    entry = GEV_ESTIMATORS[method]
    for name in SERIES_OPTIONS:
        if name in options:
            raise OptionError(f"fit_gev takes maxima, so give {name} to the result's var or es")
    own = {key: value for key, value in entry.resolve(options).items() if key not in SERIES_OPTIONS}

    sample = np.sort(finite_sample(maxima, "maxima"))
    if len(sample) < MINIMUM_MAXIMA:
        raise SampleError(f"a GEV fit needs {MINIMUM_MAXIMA} maxima; there are {len(sample)}")
    distinct = 1 + np.count_nonzero(sample[1:] != sample[:-1])
    if distinct < _FEWEST_DISTINCT:
        raise SampleError(
            f"the maxima are tied at {distinct} values; a GEV fit needs {_FEWEST_DISTINCT} distinct"
        )
    # Dividing by the largest size first keeps the squares in the variance within range.
    size = float(max(-sample[0], sample[-1]))
    sample /= size
    centre, spread = float(sample.mean()), float(sample.std())
    standard = (sample - centre) / spread
    mu, log_sigma, xi, fallback = entry.function(standard, **own)
    mean_log_density = lq_likelihood(standard, mu, log_sigma, xi, 1.0)[0] - math.log(spread * size)
    return GevFit(
        method=method,
        n=len(sample),
        mu=(centre + spread * mu) * size,
        sigma=spread * math.exp(log_sigma) * size,
        xi=xi,
        log_likelihood=len(sample) * mean_log_density,
        status=Status.FALLBACK if fallback else Status.OK,
        reason=fallback,
    )


_MINIMUM_BLOCKS = 20
# A VaR under this quantile of the block maxima lies where almost none of them was observed.
_LOWEST_QUANTILE = 0.05


def gev_tails(block: ResidualBlock, estimator: Choice, levels: Floats) -> TailBlock:
    """Estimate each window's daily VaR and ES at ascending `levels`, in the windows' unit.

    A window that cannot be fitted is recorded in the notes, never raised. `k` is the number of
    blocks, `xi` and `sigma` are the GEV's, and there is no `threshold`.

    Parameters
    ----------
    block
        The standardised residuals of each day's window.
    estimator
        A registered method with its options, as a `Model` holds it.
    levels
        Confidence levels in ascending order.

    Returns
    -------
    TailBlock
        VaR and ES for each day and level, with the fitted parameters and a note on any trouble.

    References
    ----------
    Ferrari and Paterlini (2009), The maximum Lq-likelihood method: an application to extreme
    quantile estimation in finance.
    """
    options = GEV_ESTIMATORS[estimator.name].resolve(estimator.options)
    length, given_index = options.pop("block_length"), options.pop("extremal_index")
    tails = TailBlock.empty(len(block), len(levels))
    median = tails.var.copy()
    for day, window in enumerate(block.in_time_order):
        try:
            fit = _fit_window(window, length, estimator.name, options)
            index = given_index or extremal_index(window, length)
        except SampleError as error:
            tails.notes.add(day, Status.FAILED, str(error))
            continue
        for column, level in enumerate(levels.tolist()):
            tails.var[day, column] = fit.var(level, block_length=length, extremal_index=index)
            tails.es[day, column] = fit.es(level, block_length=length, extremal_index=index)
            halfway = (1.0 + level) / 2.0
            median[day, column] = fit.var(halfway, block_length=length, extremal_index=index)
        tails.k[day], tails.xi[day], tails.sigma[day] = fit.n, fit.xi, fit.sigma
        if fit.reason:
            tails.notes.add(day, fit.status, fit.reason, Flag.TAIL_FALLBACK)
        if options.get("distortion", 1.0) < 1.0:
            reason = f"distortion {options['distortion']:g} is inconsistent: it thins the tail"
            tails.notes.add(day, Status.FLAGGED, reason)
        if fit.xi >= 1.0:
            tails.notes.add(day, Status.FLAGGED, no_mean(fit.xi), Flag.NO_ES)
        if levels[0] ** (length * index) < _LOWEST_QUANTILE:
            reason = f"VaR at level {levels[0]:g} is below nearly all maxima; shorten the blocks"
            tails.notes.add(day, Status.FLAGGED, reason)
    tails.shape = matching_shape(tails.var, tails.es, median)
    without_mean = tails.xi >= 1.0
    tails.shape[without_mean] = tails.xi[without_mean, None]
    return tails


def _fit_window(window: Floats, length: int, method: str, options: dict[str, float]) -> GevFit:
    if len(window) < _MINIMUM_BLOCKS * length:
        raise SampleError(
            f"{method} needs {_MINIMUM_BLOCKS * length} observations ({_MINIMUM_BLOCKS} blocks "
            f"of {length}); there are {len(window)}"
        )
    return fit_gev(block_maxima(window, length), method, **options)
