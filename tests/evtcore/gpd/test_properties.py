"""What every registered GPD estimator must do."""

import math

import numpy as np
import pytest
from scipy import stats

from evtcore.errors import OptionError, SampleError
from evtcore.gpd import GPD_ESTIMATORS, fit_gpd, pot_es, pot_var

pytestmark = [
    pytest.mark.parametrize("method", GPD_ESTIMATORS.names()),
    pytest.mark.filterwarnings("error"),
]


def samples():
    generator = np.random.default_rng(11)
    for size in (15, 100):
        for xi in (-0.4, 0.0, 0.3, 1.2):
            yield stats.genpareto.rvs(xi, size=size, random_state=generator)


def test_scaling_the_data_scales_sigma_only(method):
    for excesses in samples():
        fit = fit_gpd(excesses, method)
        for factor in (1e-200, 0.013, 7e5, 1e300):
            scaled = fit_gpd(excesses * factor, method)
            assert scaled.xi == pytest.approx(fit.xi, abs=1e-5)
            assert scaled.sigma / factor == pytest.approx(fit.sigma, rel=1e-5)
            assert scaled.reason == fit.reason


def test_order_does_not_matter_and_the_input_is_untouched(method):
    for excesses in samples():
        before = excesses.copy()
        assert fit_gpd(excesses, method) == fit_gpd(list(excesses[::-1]), method)
        assert np.array_equal(excesses, before)


def test_var_rises_with_the_level_and_es_is_above_it(method):
    for excesses in samples():
        fit = fit_gpd(excesses, method)
        tail = {"threshold": 1.0, "xi": fit.xi, "sigma": fit.sigma, "zeta": 0.1}
        levels = (0.95, 0.99, 0.999)
        var = [pot_var(level, **tail) for level in levels]
        assert 1.0 < var[0] < var[1] < var[2] < math.inf
        assert all(pot_es(level, **tail) >= pot_var(level, **tail) for level in levels)


@pytest.mark.parametrize("xi", [-0.25, 0.0, 0.2])
def test_the_distributions_own_quantiles_give_back_its_parameters(method, xi):
    excesses = stats.genpareto.ppf(np.arange(1, 2001) / 2001, xi, scale=3.0)
    fit = fit_gpd(excesses, method)
    assert fit.converged
    assert fit.xi == pytest.approx(xi, abs=0.05)
    assert fit.sigma == pytest.approx(3.0, rel=0.08)


def test_feasible_means_that_scipy_gives_every_excess_a_positive_survival(method):
    for excesses in samples():
        fit = fit_gpd(excesses, method)
        inside = stats.genpareto.sf(excesses.max() * (1 + 1e-14), fit.xi, scale=fit.sigma) > 0
        assert fit.feasible == inside
        assert fit.feasible or fit.reason


@pytest.mark.parametrize(
    ("excesses", "cause"),
    [
        ([], "at least 5 excesses, not 0"),
        ([1.0, 2.0], "at least 5 excesses, not 2"),
        ([0.3] * 50, "all 50 excesses are equal"),
        ([1, 2, 3, 4, math.nan], "finite"),
        ([1, 2, 3, 4, math.inf], "finite"),
        ([0, 1, 2, 3, 4], "positive"),
        ([-1, 1, 2, 3, 4], "positive"),
        ([1e-300, 1, 2, 3, 1e300], "orders of magnitude"),
        ([[1, 2, 3], [4, 5, 6]], "one-dimensional"),
        (["a"] * 5, "numbers"),
    ],
)
def test_an_unusable_sample_is_refused_with_its_cause(method, excesses, cause):
    with pytest.raises(SampleError, match=cause):
        fit_gpd(excesses, method)


AWKWARD = [
    [0.2, 0.4, 0.6, 0.8, 1, 1, 1],
    [1] * 30 + [2],
    [1] + [2] * 30,
    [1] * 20 + [2] * 20,
    [1, 2, 3, 4, 5],
    [1e-17, 1e-16, 1, 2, 3, 4],
    [1, 2, 3, 4, 5, 1e15],
    [1e-90] * 20 + [1],
    1 + 1e-7 * np.arange(20),
    np.ceil(stats.expon.ppf(np.arange(1, 100) / 100)),
]


@pytest.mark.parametrize("excesses", AWKWARD)
def test_ties_and_extremes_give_numbers_or_a_named_cause(method, excesses):
    try:
        fit = fit_gpd(excesses, method)
    except SampleError as error:
        assert "tied" in str(error)
    else:
        assert math.isfinite(fit.xi)
        assert 0 < fit.sigma < math.inf
        assert fit.reason or (fit.converged and fit.feasible and not fit.on_bound)


def test_an_unknown_option_is_refused(method):
    with pytest.raises(OptionError, match="no option 'nonsense'"):
        fit_gpd([1, 2, 3, 4, 9], method, nonsense=1)
