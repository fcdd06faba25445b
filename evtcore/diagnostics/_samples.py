"""The check that every diagnostic makes on its input."""

import numpy as np
from numpy.typing import ArrayLike

from .._compile import Floats
from ..errors import SampleError


def finite_sample(values: ArrayLike, fewest: int, purpose: str) -> Floats:
    """Return the values as a one-dimensional array, or say why `purpose` cannot use them."""
    sample = np.asarray(values, dtype=np.float64)
    if sample.ndim != 1 or not np.isfinite(sample).all():
        raise SampleError(f"{purpose} needs a one-dimensional sample of finite values")
    if sample.size < fewest:
        raise SampleError(f"{purpose} needs at least {fewest} observations, not {sample.size}")
    return sample
