"""Each operation on lanes against NumPy, to the last digit."""

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from evtcore.filters._solver import _lanes as lanes
from evtcore.filters._solver._lanes import LANES, load, store


@numba.njit(error_model="numpy")
def apply_all(given):
    a, b, out = load(given, 0, 1), load(given, 1, 0), np.ones((10, 1, LANES))
    store(out, 0, 0, (2.0 - a * b) / (b + 0.1))
    lanes.add_to(out, 1, 0, a)
    store(out, 2, 0, lanes.by_sign(a, 7.0, 9.0))
    store(out, 3, 0, lanes.absolute(a))
    store(out, 4, 0, lanes.mantissa(b))
    store(out, 5, 0, lanes.exponent(b))
    store(out, 6, 0, lanes.spread(lanes.total(a)))
    store(out, 7, 0, lanes.spread(lanes.product(b)))
    store(out, 8, 0, lanes.carried_forward(a, 3.0, 0.7))
    store(out, 9, 0, lanes.carried_back(a, 3.0, 0.7))
    return out


def holding(a, b):
    given = np.zeros((2, 2, LANES))
    given[0, 1], given[1, 0] = a, b
    return given


def carried(ends):
    starts = [3.0]
    for end in ends[:-1]:
        starts.append(end + 0.7 * starts[-1])
    return starts


def test_operations_are_right_and_round_in_the_stated_order():
    a = np.array([0.3, -1e8 / 3, -0.0, 1e8 / 7, -1e-3 / 3, 1e8 / 9, 0.0, 1e4 / 7])
    b = np.array([1e-160, 0.7, 1.0, 3e192, 0.1, 1e9 / 7, 2.0, 1e-9 / 3])
    fraction, power = np.frexp(b)
    expected = [
        (2.0 - a * b) / (b + 0.1),
        1.0 + a,
        [9.0, 7.0, 9.0, 9.0, 7.0, 9.0, 9.0, 9.0],
        np.abs(a),
        2 * fraction,
        power - 1,
        [((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7]))] * LANES,
        [((b[0] * b[4]) * (b[2] * b[6])) * ((b[1] * b[5]) * (b[3] * b[7]))] * LANES,
        carried(a),
        carried(a[::-1])[::-1],
    ]
    np.testing.assert_array_equal(apply_all(holding(a, b))[:, 0], expected)


def test_a_product_that_overflowed_does_not_pass_for_a_number():
    mantissas = apply_all(holding(1.0, [np.inf, np.nan, 3.0, 1.0] * 2))[4, 0]
    np.testing.assert_array_equal(mantissas, [np.nan, np.nan, 1.5, 1.0] * 2)


@pytest.mark.parametrize(
    "given", [np.ones((2, 4, LANES))[:, ::2], np.ones((2, 2, LANES), np.float32)]
)
def test_an_array_that_would_be_misread_is_refused(given):
    with pytest.raises(TypingError):
        apply_all(given)
