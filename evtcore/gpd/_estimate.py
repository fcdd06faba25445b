"""The registry of GPD estimators, and what an estimator takes and returns."""

from collections.abc import Callable
from typing import NamedTuple

from .._registry import Registry


class Estimate(NamedTuple):
    """An estimator's answer, in the units of the excesses it was given.

    `on_bound` marks a fit held at xi = -1. `caveat` is a warning that every such fit carries.
    """

    xi: float
    sigma: float
    converged: bool = True
    on_bound: bool = False
    caveat: str = ""


# An estimator is estimator(excesses, n, **options). The excesses are positive, ascending, not
# all equal and divided by their mean, which makes every estimator scale-equivariant; n is the
# size of the whole sample. It raises SampleError where its formula is undefined.
GPD_ESTIMATORS: Registry[Callable[..., Estimate]] = Registry("GPD estimator")
