"""The seeded samples of every study, its figures, and when a figure counts as reproduced."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._compile import Floats
from .._registry import Registry
from ..errors import OptionError

# A contamination returns a spoiled copy of a sample.
Contamination = Callable[[Floats, np.random.Generator], Floats]
# A tracker wraps one case's range of replications, as a progress bar does.
Tracker = Callable[[range, str], Iterable[int]]


@dataclass(frozen=True)
class Harness:
    """Replications and seed. With `replications` None, each case runs its full number."""

    replications: int | None = None
    seed: int = 0
    tracker: Tracker | None = None

    def __post_init__(self) -> None:
        if self.replications is not None and self.replications < 2:
            raise OptionError(f"replications must be at least 2, not {self.replications}")
        if self.seed < 0:
            raise OptionError(f"the seed must be at least 0, not {self.seed}")

    def track(self, steps: range, case: str) -> Iterable[int]:
        """Return the steps, watched by the tracker if there is one."""
        return self.tracker(steps, case) if self.tracker else steps

    def samples(
        self,
        case: str,
        parent: Any,
        size: int,
        full: int,
        contamination: Contamination | None = None,
    ) -> Iterator[Floats]:
        """Yield samples of `size` from a frozen SciPy distribution.

        A sample depends only on the seed, the case's name and its own number. So a short run is
        the start of a long one, and contamination spoils the very samples a clean run sees.
        """
        stream = zlib.crc32(case.encode())
        for number in self.track(range(self.replications or full), case):
            generator = np.random.default_rng([self.seed, stream, number])
            with np.errstate(over="ignore"):
                sample = np.asarray(parent.rvs(size=size, random_state=generator), dtype=float)
            yield contamination(sample, generator) if contamination else sample


@dataclass(frozen=True)
class Figure:
    """A figure of ours beside its `reference`, which `source` locates.

    `tolerance` is absolute. It is None for a figure that gets no verdict, and `note` then says
    why: it is not expected to reproduce, the run is too short, or it cannot discriminate, since
    a plainer method would be within the tolerance too.
    """

    source: str
    case: str
    quantity: str
    reference: float
    ours: float
    tolerance: float | None
    note: str = ""

    @property
    def within(self) -> bool | None:
        """Whether ours is within the tolerance; None when there is none."""
        if self.tolerance is None:
            return None
        return bool(abs(self.ours - self.reference) <= self.tolerance)


# A study is study(harness, closing prices or None) and yields its figures.
STUDIES: Registry[Callable[[Harness, Floats | None], Iterator[Figure]]] = Registry("study")


def root_mean_square(errors: Floats) -> Floats:
    """Return the root mean square over replications, which are the first axis."""
    return np.sqrt(np.mean(np.square(errors), axis=0))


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
