"""Estimators as the harness sees them: a sample in, VaR at each level out."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._blocks import Choice, ResidualBlock, Status, TailBlock
from .._compile import Floats
from ..errors import OptionError, SampleError
from ..gev import GEV_ESTIMATORS, gev_tails
from ..gpd import GPD_ESTIMATORS, fit_gpd, gpd_tails, pot_var
from ..thresholds import THRESHOLD_RULES
from ..weissman import WEISSMAN_ESTIMATORS, check_pairing, weissman_tails
from ._specs import name_of, parse_choice

# A user's estimator is estimator(sample, ascending levels). It may raise SampleError.
UserEstimator = Callable[[Floats, Floats], ArrayLike]
# Returns the VaRs and whether another method stood in, or raises SampleError.
Estimator = Callable[[ResidualBlock, Floats], tuple[Floats, bool]]


def from_function(function: UserEstimator) -> Estimator:
    """Wrap a user's function."""

    def estimate(block: ResidualBlock, levels: Floats) -> tuple[Floats, bool]:
        var = np.asarray(function(block.in_time_order[0].copy(), levels.copy()), dtype=np.float64)
        if var.size != levels.size:
            raise OptionError(f"an estimator returned {var.size} values for {levels.size} levels")
        return var.reshape(levels.shape), False

    return estimate


def from_spec(spec: str, size: int, k: int) -> Estimator:
    """Build `name[:options][@rule[:options]]` on the code that makes the daily forecasts.

    Without a rule the k largest values are used; when k is the sample's size, a GPD estimator
    takes the whole sample as excesses over zero.
    """
    own, _, rule_text = spec.partition("@")
    name = name_of(own)
    if name in GEV_ESTIMATORS:
        if rule_text:
            raise OptionError(f"{name} fits block maxima, so it takes no threshold rule")
        return partial(_first_day, partial(gev_tails, estimator=parse_choice(own, GEV_ESTIMATORS)))
    if name not in GPD_ESTIMATORS and name not in WEISSMAN_ESTIMATORS:
        valid = GPD_ESTIMATORS.names() + WEISSMAN_ESTIMATORS.names() + GEV_ESTIMATORS.names()
        raise OptionError(f"unknown estimator {name!r}; valid: {', '.join(valid)}")
    if name in GPD_ESTIMATORS and not rule_text and k == size:
        return partial(_whole_sample, parse_choice(own, GPD_ESTIMATORS))
    rule = parse_choice(rule_text or f"fixed_k:k={k}", THRESHOLD_RULES)
    if name in GPD_ESTIMATORS:
        choice = parse_choice(own, GPD_ESTIMATORS)
        return partial(_first_day, partial(gpd_tails, estimator=choice, rule=rule))
    choice = parse_choice(own, WEISSMAN_ESTIMATORS)
    check_pairing(choice, rule)
    return partial(_first_day, partial(weissman_tails, estimator=choice, rule=rule))


def _first_day(
    tails_of: Callable[..., TailBlock], block: ResidualBlock, levels: Floats
) -> tuple[Floats, bool]:
    tails = tails_of(block, levels=levels)
    status = tails.notes.status.item(0)
    if status == Status.FAILED:
        raise SampleError(tails.notes.reasons[0])
    return tails.var[0], status == Status.FALLBACK


def _whole_sample(choice: Choice, block: ResidualBlock, levels: Floats) -> tuple[Floats, bool]:
    sample = block.ascending[0]
    fit = fit_gpd(sample, choice.name, n=len(sample), **choice.options)
    var = [pot_var(level, threshold=0.0, xi=fit.xi, sigma=fit.sigma, zeta=1.0) for level in levels]
    return np.array(var), not fit.converged
