import math

import numpy as np
import pytest

from evtcore.studies import Figure
from evtcore.studies._harness import allowance, judged, mean_absolute, rmse


def test_the_error_of_an_rmse_and_of_a_paired_ratio_match_normal_theory():
    count, correlation = 100_000, 0.95
    first, noise = np.random.default_rng(0).standard_normal((2, count))
    second = correlation * first + math.sqrt(1 - correlation**2) * noise
    assert rmse(3 * first) == pytest.approx((3, math.sqrt(0.5 / count)), rel=0.02)
    paired = math.sqrt((1 - correlation**2) / count)
    assert rmse(2 * second, first) == pytest.approx((2, paired), rel=0.02)


def test_the_mean_absolute_error_matches_normal_theory():
    errors = np.random.default_rng(0).standard_normal(100_000)
    expected = (math.sqrt(2 / math.pi), math.sqrt((math.pi / 2 - 1) / len(errors)))
    assert mean_absolute(errors) == pytest.approx(expected, rel=0.02)


def test_a_failed_fit_leaves_out_its_pair():
    assert rmse(np.array([2.0, np.nan, 4.0]), np.array([1.0, 50.0, 2.0])).value == pytest.approx(2)
    assert math.isnan(rmse(np.full(3, np.nan)).value)


def test_two_right_runs_rarely_differ_by_more_than_the_allowance():
    generator = np.random.default_rng(0)
    ours = generator.normal(0, 2000**-0.5, 400_000)
    theirs = generator.normal(0, 500**-0.5, 400_000)
    misses = np.abs(ours - theirs) > allowance(2000**-0.5, 2000, 500, 0.0)
    assert misses.mean() == pytest.approx(1 / 2000, rel=0.25)


@pytest.mark.parametrize(
    ("ours", "tolerance", "verdict"),
    [(10.0, 7.0, True), (10.0, 15.0, None), (40.0, 15.0, False), (math.nan, math.nan, False)],
)
def test_a_tolerance_that_admits_no_effect_can_miss_but_never_pass(ours, tolerance, verdict):
    figure = judged(Figure("", "", "gain", 13.6, ours, tolerance), {"no gain": 0.0})
    assert figure.within is verdict
    assert ("cannot discriminate" in figure.note) == (verdict is None)
