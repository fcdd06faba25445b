import math

import numpy as np
import pytest
from numba.core.errors import TypingError

from evtcore.filters._solver._sums import dot, dot3, total


def in_sixteen_lanes(terms):
    whole = len(terms) // 16 * 16
    lanes = sum(terms[:whole].reshape(-1, 16), np.zeros(16))
    while half := len(lanes) // 2:
        lanes = lanes[:half] + lanes[half:]
    return np.cumsum([*lanes, *terms[whole:]])[-1]


@pytest.mark.parametrize("size", [0, 1, 15, 16, 17, 999, 1000])
@pytest.mark.parametrize("offset", [0, 1])
def test_sums_are_right_and_round_in_the_stated_order(size, offset):
    a, b, c = (row[offset:] for row in np.random.default_rng(size).normal(size=(3, size + offset)))
    for found, terms in [(total(a), a), (dot(a, b), a * b), (dot3(a, b, c), a * b * c)]:
        assert found == pytest.approx(math.fsum(terms), abs=1e-12)
        assert found == in_sixteen_lanes(terms)


@pytest.mark.parametrize("values", [np.ones(64)[::2], np.ones(32, np.float32)])
def test_an_array_that_would_be_misread_is_refused(values):
    with pytest.raises(TypingError):
        total(values)
