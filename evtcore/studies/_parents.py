"""The distributions that samples are drawn from, and the ways of spoiling a sample."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._compile import Floats
from .._registry import Option, Registry
from ..errors import OptionError
from ._harness import Contamination

# A parent is parent(**options) and returns a frozen SciPy distribution.
PARENTS: Registry[Callable[..., Any]] = Registry("parent")
CONTAMINATIONS: Registry[Callable[..., Contamination]] = Registry("contamination")


def _positive(default: float) -> Option:
    return Option(default, "positive", lambda value: value > 0.0)


_SHAPE = Option(0.2, "between -5 and 5", lambda xi: abs(xi) <= 5.0)
_SHARE = Option(0.1, "between 0 and 1", lambda share: 0.0 <= share <= 1.0)


def _stats() -> Any:
    from scipy import stats

    return stats


@PARENTS.register("gpd", "Generalised Pareto", options={"xi": _SHAPE, "sigma": _positive(1.0)})
def gpd(xi: float, sigma: float = 1.0) -> Any:
    """Return the distribution with survival (1 + xi x / sigma)^(-1/xi)."""
    return _stats().genpareto(xi, scale=sigma)


@PARENTS.register(
    "gev",
    "Generalised extreme value",
    options={"xi": _SHAPE, "mu": Option(0.0, "a number"), "sigma": _positive(1.0)},
)
def gev(xi: float, mu: float = 0.0, sigma: float = 1.0) -> Any:
    """Return the GEV distribution; SciPy's shape is -xi."""
    return _stats().genextreme(-xi, loc=mu, scale=sigma)


@PARENTS.register("student_t", "Student's t; xi = 1/df", options={"df": _positive(4.0)})
def student_t(df: float) -> Any:
    """Return Student's t, unscaled."""
    return _stats().t(df)


@PARENTS.register(
    "burr",
    "Burr, with second-order parameter rho",
    options={"xi": _positive(1.0), "rho": Option(-0.25, "negative", lambda rho: rho < 0.0)},
)
def burr(xi: float, rho: float) -> Any:
    """Return the distribution with survival (1 + x^(-rho/xi))^(1/rho)."""
    return _stats().burr12(-rho / xi, -1.0 / rho)


@PARENTS.register("pareto", "Pareto from 1; xi = 1/alpha", options={"alpha": _positive(1.0)})
def _pareto(alpha: float) -> Any:
    return _stats().pareto(alpha)


@PARENTS.register("cauchy", "Standard Cauchy; xi = 1")
def _cauchy() -> Any:
    return _stats().cauchy()


@PARENTS.register("normal", "Standard normal; xi = 0")
def _normal() -> Any:
    return _stats().norm()


@CONTAMINATIONS.register(
    "scale",
    "Each point is multiplied by `factor` with chance `share`",
    options={"share": _SHARE, "factor": _positive(2.0)},
)
def scale_mixture(share: float, factor: float) -> Contamination:
    """Return a mixture of the parent with a rescaled copy of itself."""
    return lambda sample, generator: np.where(
        generator.random(len(sample)) < share, factor * sample, sample
    )


@CONTAMINATIONS.register(
    "mixture",
    "Each point is replaced by a generalised Pareto draw with chance `share`",
    options={"share": _SHARE, "xi": _SHAPE, "sigma": _positive(1.0)},
)
def gpd_mixture(share: float, xi: float, sigma: float = 1.0) -> Contamination:
    """Return a mixture of the parent with a generalised Pareto distribution."""
    other = gpd(xi, sigma)
    return lambda sample, generator: np.where(
        generator.random(len(sample)) < share,
        other.rvs(size=len(sample), random_state=generator),
        sample,
    )


@CONTAMINATIONS.register(
    "outliers",
    "`count` random points are set `distance`, `distance` + 0.5, ... deviations above the mean",
    options={"count": Option(2, "at least 1", lambda n: n >= 1), "distance": _positive(5.0)},
)
def additive_outliers(count: int, distance: float) -> Contamination:
    """Return additive outliers, measured in the sample's own standard deviations."""

    def spoil(sample: Floats, generator: np.random.Generator) -> Floats:
        if count >= len(sample):
            raise OptionError(f"{count} outliers need a sample larger than {len(sample)}")
        spoiled = sample.copy()
        places = generator.choice(len(sample), count, replace=False)
        spoiled[places] = sample.mean() + (distance + 0.5 * np.arange(count)) * sample.std(ddof=1)
        return spoiled

    return spoil
