"""From a sorted sample and a count to the excesses that estimators take."""

import numpy as np

from .._compile import Floats, kernel

# Equal returns reached from different prices differ in their last few digits.
_TIE_TOLERANCE = 1e-12
# A forecast from fewer excesses than this would be noise.
FEWEST_TO_FORECAST = 10


@kernel
def scaled_excesses(ascending: Floats, k: int) -> tuple[Floats, float]:
    """Return the excesses over the (k+1)-th largest value divided by their mean, and that mean.

    Values tied with the threshold are left out, so there may be fewer than k. Needs k < size.
    """
    size = ascending.size
    threshold = ascending[size - k - 1]
    tied = _TIE_TOLERANCE * abs(threshold)
    first = size - k
    while first < size and ascending[first] - threshold <= tied:
        first += 1
    count = size - first
    mean = 0.0
    for j in range(first, size):
        mean += ascending[j] - threshold
    mean /= count
    excesses = np.empty(count)
    for j in range(count):
        excesses[j] = (ascending[first + j] - threshold) / mean
    return excesses, mean
