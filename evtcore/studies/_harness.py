"""The seeded source of samples that every study draws from, and the figures they report."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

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
