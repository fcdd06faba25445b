import numpy as np
import pytest

from evtcore.filters._quality._defects import _median


@pytest.mark.parametrize("size", [1, 2, 3, 4, 10, 59, 60, 250])
def test_the_median_is_numpys_and_leaves_its_input_alone(size):
    drawn = np.random.default_rng(size).normal(size=(20, size))
    for values in (*drawn, *drawn.round(), np.sort(drawn[0]), np.ones(size)):
        before = values.tolist()
        assert _median(values) == np.median(before)
        assert values.tolist() == before
