"""Single estimators against their definitions, worked out with SciPy."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from evtcore.errors import OptionError, SampleError
from evtcore.gpd import GPD_ESTIMATORS, fit_gpd, pot_es, pot_var
from evtcore.gpd._minimum_distance import _optimal_loss


def draw(xi, size, seed):
    return np.sort(stats.genpareto.rvs(xi, size=size, random_state=np.random.default_rng(seed)))


def quantile_sample(xi, size):
    return stats.genpareto.ppf((np.arange(size) + 0.5) / size, xi)


def scipy_minimum(criterion, xi, sigma):
    options = {"xatol": 1e-8, "fatol": 1e-14}
    return optimize.minimize(criterion, [xi, sigma], method="Nelder-Mead", options=options).x


def test_the_promised_names_are_registered():
    promised = """mom pwmu pwmb epm pickands med mle mple mdpd lme zhang_stephens zhang cvm ad adr
    pz wpz optimal_m weighted_optimal_m gpwme wnls gwnlsm mlq"""
    assert set(promised.split()) <= set(GPD_ESTIMATORS.names())


def test_a_fit_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit_gpd(draw(0.1, 30, 0)).xi = 0.0


@pytest.mark.parametrize("size", [7, 30, 200])
@pytest.mark.parametrize("xi", [-0.8, -0.3, 0.0, 0.5, 2.0])
def test_no_point_of_a_fine_grid_is_likelier_than_the_mle(xi, size):
    for seed in range(10):
        y = draw(xi, size, seed)
        theta = np.expm1(np.linspace(-15, 25, 800)) / y[-1]
        shape = np.log1p(np.outer(theta, y)).mean(axis=1)
        grid = -size * (np.log(shape / theta) + shape + 1)[shape > -1]
        fit = fit_gpd(y)
        ours = stats.genpareto.logpdf(y, fit.xi, scale=fit.sigma * (1 + 1e-14)).sum()
        assert ours >= max(grid.max(), -size * math.log(y[-1])) - 1e-8


@pytest.mark.parametrize("nudge", [0.0, 1e-9, -1e-7, 1e-5, -1e-3])
def test_the_mle_is_accurate_around_the_exponential_distribution(nudge):
    # The score for xi vanishes at 0 exactly when the variance equals the squared mean.
    base = quantile_sample(0.0, 100)
    power = optimize.brentq(lambda p: stats.variation(base**p) - 1, 0.5, 2, xtol=1e-15)
    y = base ** (power + nudge)
    z = y / y.mean()
    one_newton_step = np.mean(z**2 / 2 - z) / (
        np.mean(2 * z**3 / 3 - z**2) - np.mean(z**2 - z) ** 2
    )
    assert fit_gpd(y).xi == pytest.approx(one_newton_step, rel=0.02, abs=1e-11)


@pytest.mark.parametrize("method", ["mle", "mple", "mlq"])
def test_an_unbounded_likelihood_stops_at_the_bound_and_says_so(method):
    fit = fit_gpd([0.2, 0.4, 0.6, 0.8, 1, 1, 1], method)  # SciPy's fit has xi = -1.43
    assert (fit.xi, fit.sigma) == pytest.approx((-1.0, 1.0))
    assert fit.on_bound
    assert not fit.feasible
    assert "bound" in fit.reason


@pytest.mark.parametrize(("method", "shift", "power"), [("wnls", 1, 1), ("gwnlsm", 0.65, 2)])
@pytest.mark.parametrize("xi", [-0.2, 0.3, 2.0])
def test_weighted_least_squares_minimises_the_papers_criterion(method, shift, power, xi):
    y, n = draw(xi, 80, 3), 400
    rank = np.arange(80, 0, -1)
    variance = (n + 1 - rank) * rank / ((n + 1) ** 2 * (n + 2))
    weights = variance**-power / np.sum(variance**-power)

    def criterion(point):
        survival = stats.genpareto.sf(y, point[0], scale=point[1])
        return 1e4 * weights @ ((rank - shift) / n - 80 / n * survival) ** 2

    fit = fit_gpd(y, method, n=n)
    assert (fit.xi, fit.sigma) == pytest.approx(scipy_minimum(criterion, xi, 1.0), abs=1e-5)
    assert fit_gpd(y, method) == fit_gpd(y, method, n=800) != fit


@pytest.mark.parametrize("n", [29, 300.5])
def test_n_must_be_a_whole_sample_size(n):
    with pytest.raises(SampleError, match="at least 30"):
        fit_gpd(draw(0.1, 30, 0), "wnls", n=n)


@pytest.mark.parametrize(("s1", "s2"), [(0.5, 0.0), (1.5, 1.0), (0.0, 3.0)])
def test_gpwme_solves_both_moment_equations(s1, s2):
    y = draw(0.3, 200, 4)
    fit = fit_gpd(y, "gpwme", s1=s1, s2=s2)
    weight = 1 - (np.arange(1, 201) - 0.35) / 200
    survival = stats.genpareto.sf(y, fit.xi, scale=fit.sigma)
    assert np.mean(weight**s1 * survival) == pytest.approx(1 / (2 + s1), abs=1e-10)
    assert np.mean(weight**s2 * -np.log(survival)) == pytest.approx((1 + s2) ** -2, abs=1e-10)


def test_gpwme_refuses_exponents_that_give_one_equation_twice():
    with pytest.raises(OptionError, match="s1 \\+ 1"):
        fit_gpd(draw(0.1, 30, 0), "gpwme", s1=0.5, s2=1.5)


def test_epm_is_exact_on_quantiles_at_its_own_positions():
    fit = fit_gpd(stats.genpareto.ppf(np.arange(1, 31) / 31, -0.7, scale=2.0), "epm")
    assert (fit.xi, fit.sigma) == pytest.approx((-0.7, 2.0), abs=1e-8)


def test_mple_is_held_at_zero_when_the_penalty_outweighs_the_evidence():
    y = quantile_sample(0.08, 30)
    assert fit_gpd(y).xi > 0
    fit = fit_gpd(y, "mple")
    assert (fit.xi, fit.sigma) == (0.0, pytest.approx(y.mean()))
    assert fit_gpd(draw(2.0, 100, 0), "mple").xi < 1 < fit_gpd(draw(2.0, 100, 0)).xi


def test_mlq_tends_to_the_distorted_distribution_and_says_so():
    y, d = quantile_sample(0.5, 20_000), 0.94
    fit = fit_gpd(y, "mlq", distortion=d)
    limit = d * 0.5 / (1 + 0.5 - d * 0.5)
    assert (fit.xi, fit.sigma) == pytest.approx((limit, limit / 0.5), abs=0.002)
    assert "inconsistent" in fit.reason
    assert fit_gpd(y, "mlq", distortion=1) == dataclasses.replace(fit_gpd(y), method="mlq")


def test_the_optimal_loss_is_smooth_where_its_pieces_join():
    def loss(t):  # one point with residual 0.25
        return _optimal_loss(0.0, 1.0, np.array([-math.log(0.75)]), np.array([0.25 / t]))

    for join, value, slope in ((2 / 3, 2 / 3.25, 6 / 3.25), (1.0, 1.0, 0.0)):
        assert loss(join - 1e-6) == pytest.approx(value - 1e-6 * slope, abs=1e-10)
        assert loss(join + 1e-6) == pytest.approx(value + 1e-6 * slope, abs=1e-10)


def test_optimal_m_by_search_agrees_with_its_least_squares_shortcut():
    y = draw(0.2, 60, 1)
    assert fit_gpd(y, "optimal_m", c=0.5).xi == pytest.approx(fit_gpd(y, "optimal_m").xi, abs=1e-6)


def test_root_m_resists_outliers():
    samples = [[*draw(0.2, 38, seed), 50, 55] for seed in range(100)]
    plain, scaled = (
        np.mean([fit_gpd(y, "weighted_optimal_m", root_m=flag).xi for y in samples]) - 0.2
        for flag in (False, True)
    )
    assert abs(scaled) < 0.3 < plain


def test_zhang_is_the_fallback_when_there_is_no_solution():
    y = [1] * 30 + [2] * 40  # LME's equation has no root when most excesses are the largest
    fit = fit_gpd(y, "lme")
    assert not fit.converged
    assert "Zhang 2010 stands in" in fit.reason
    assert (fit.xi, fit.sigma) == (fit_gpd(y, "zhang").xi, fit_gpd(y, "zhang").sigma)


@pytest.mark.parametrize("xi", [-1.0, -0.3, 0.0, 1e-12, 0.4])
def test_var_and_es_against_scipy(xi):
    tail = {"threshold": 1.5, "xi": xi, "sigma": 0.6, "zeta": 0.1}

    def quantile(q):
        return stats.genpareto.isf(q / 0.1, xi, loc=1.5, scale=0.6)

    assert pot_var(0.99, **tail) == pytest.approx(quantile(0.01), rel=1e-12)
    assert pot_es(0.99, **tail) == pytest.approx(integrate.quad(quantile, 0, 0.01)[0] / 0.01)


@pytest.mark.parametrize("xi", [1.0, 1.7])
def test_a_tail_without_a_mean_has_infinite_es_not_negative(xi):
    assert pot_es(0.99, threshold=1, xi=xi, sigma=1, zeta=0.1) == math.inf


def test_a_level_exactly_at_the_threshold_is_allowed_despite_rounding():
    assert 1 - 0.95 > 50 / 1000
    assert pot_var(0.95, threshold=2, xi=0.1, sigma=1, zeta=50 / 1000) == pytest.approx(2)
    with pytest.raises(SampleError, match="below the threshold"):
        pot_es(0.95, threshold=2, xi=0.1, sigma=1, zeta=49 / 1000)


@pytest.mark.parametrize("bad", [{"level": 99}, {"zeta": 0}, {"sigma": -1}, {"xi": math.nan}])
def test_impossible_arguments_are_refused(bad):
    with pytest.raises(OptionError, match=next(iter(bad))):
        pot_var(**{"level": 0.99, "threshold": 1, "xi": 0.1, "sigma": 1, "zeta": 0.1, **bad})


@pytest.mark.parametrize(
    ("method", "name"), [(each.name, name) for each in GPD_ESTIMATORS for name in each.options]
)
def test_every_option_has_an_effect(method, name):
    excesses = stats.genpareto.rvs(0.4, size=60, random_state=np.random.default_rng(5))
    other = {"r": -2, "s1": 1, "s2": 0.5, "c": 0.03, "root_m": True, "distortion": 0.9}
    value = other.get(name, 2 * GPD_ESTIMATORS[method].options[name].default)
    # At the default c, every residual can stay in the loss's quadratic part, where scale is idle.
    base = {"c": 0.03} if (method, name) == ("optimal_m", "root_m") else {}
    changed = fit_gpd(excesses, method, **base, **{name: value})
    assert changed.converged
    assert abs(changed.xi - fit_gpd(excesses, method, **base).xi) > 1e-5
