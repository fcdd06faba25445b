import numpy as np
import pytest
from scipy import integrate, optimize, stats

from evtcore import Status
from evtcore.errors import OptionError, SampleError
from evtcore.gev import GEV_ESTIMATORS, GevFit, fit_gev

every_method = pytest.mark.parametrize("method", GEV_ESTIMATORS.names())
DAILY = {"block_length": 21, "extremal_index": 0.7}


def draw(xi, size, seed=0):
    return stats.genextreme(-xi, 2.0, 0.5).rvs(size, random_state=np.random.default_rng(seed))


def test_agrees_with_r_package_evd(r_sample):
    fit = fit_gev(r_sample("sp500_maxima"))
    # evd 2.3-7.1 on R 4.5.3:
    # fgev(x, method = "BFGS", control = list(reltol = 1e-15, maxit = 5000, ndeps = rep(1e-6, 3)))
    expected = (1.86278425591163, 0.859087543622229, 0.186451908046143, -153.262575201578)
    assert (fit.mu, fit.sigma, fit.xi, fit.log_likelihood) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.3, 1.5])
@pytest.mark.parametrize("distortion", [1.0, 0.9])
def test_reaches_the_optimum_of_scipys_density(xi, distortion):
    maxima = draw(xi, 150)

    def loss(point):
        density = stats.genextreme.pdf(maxima, -point[2], point[0], point[1])
        if not (density > 0).all():
            return 1e9
        return -np.sum(np.log(density) if distortion == 1 else density ** (1 - distortion))

    found = optimize.minimize(loss, [2, 0.5, xi], method="Nelder-Mead", options={"xatol": 1e-6})
    fit = fit_gev(maxima, "gev_mlq", distortion=distortion)
    assert (fit.mu, fit.sigma, fit.xi) == pytest.approx(found.x, abs=1e-5)
    distribution = stats.genextreme(-fit.xi, fit.mu, fit.sigma)
    assert fit.log_likelihood == pytest.approx(distribution.logpdf(maxima).sum())


def test_very_heavy_tails_converge():
    shapes = [fit_gev(draw(1.5, 300, seed)).xi for seed in range(40)]
    assert np.mean(shapes) == pytest.approx(1.5, abs=0.06)


@pytest.mark.parametrize("xi", [-0.4, -1e-12, 0.0, 1e-12, 0.3, 0.7])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_risk_measures_against_scipy(xi, level):
    fit, distribution = GevFit("gev_mle", 50, 2.0, 0.5, xi, 0.0), stats.genextreme(-xi, 2.0, 0.5)

    def var(tail):
        return distribution.isf(-np.expm1(21 * 0.7 * np.log1p(-tail)))

    assert fit.return_level(40) == pytest.approx(distribution.isf(1 / 40))
    assert fit.quantile(level) == pytest.approx(distribution.ppf(level))
    assert fit.var(level, **DAILY) == pytest.approx(var(1 - level))
    # The substitution tail = (1 - level) exp(-s) removes the pole at 0.
    mean, _ = integrate.fixed_quad(
        lambda s: var((1 - level) * np.exp(-s)) * np.exp(-s), 0, 90, n=150
    )
    assert fit.es(level, **DAILY) == pytest.approx(mean, rel=1e-7)


def test_no_shortfall_without_a_mean():
    assert np.isnan(GevFit("gev_mle", 50, 2.0, 0.5, 1.0, 0.0).es(0.99, **DAILY))


@every_method
def test_scale_shift_order_and_shortfall(method):
    generator = np.random.default_rng(5)
    for seed in range(30):
        maxima = draw(generator.uniform(-0.2, 0.4), generator.integers(40, 200), seed)
        unit, shift = 10 ** generator.uniform(-200, 200), generator.uniform(-10, 10)
        fit, moved = fit_gev(maxima, method), fit_gev(unit * (maxima + shift), method)
        assert (moved.mu / unit - shift, moved.sigma / unit, moved.xi) == pytest.approx(
            (fit.mu, fit.sigma, fit.xi), abs=1e-8
        )
        assert fit_gev(generator.permutation(maxima), method) == fit
        assert fit.es(0.99, **DAILY) > fit.var(0.99, **DAILY) > fit.var(0.975, **DAILY)


@every_method
@pytest.mark.parametrize(
    ("maxima", "message"),
    [
        ([], "needs 10 maxima"),
        ([1.0, 2.0, 3.0], "needs 10 maxima"),
        (np.ones(50), "tied at 1"),
        (np.repeat([1.0, 2.0, 3.0], 20), "tied at 3"),
        ([0.0] * 45 + [1, 2, 3, 4, 5], "no maximum"),
        ([0.2, 0.4, 0.6, 0.8] + [1.0] * 8, "no maximum"),
        ([*range(20), np.nan], "finite"),
        ([*range(20), np.inf], "finite"),
    ],
)
def test_bad_samples_fail_clearly(method, maxima, message):
    with pytest.raises(SampleError, match=message):
        fit_gev(maxima, method)


def test_likelihood_is_the_fallback_when_the_distorted_search_runs_away():
    samples = [draw(0.3, 15, seed) for seed in range(10)]
    pairs = [(fit_gev(each, "gev_mlq", distortion=0.5), fit_gev(each)) for each in samples]
    stood_in = [pair for pair in pairs if pair[0].status is Status.FALLBACK]
    assert stood_in
    assert all(fit.xi == plain.xi and "stands in" in fit.reason for fit, plain in stood_in)


def test_bad_arguments():
    maxima = draw(0.1, 50)
    fit = fit_gev(maxima)
    for call, message in (
        (lambda: fit_gev(maxima, block_length=21), "takes maxima"),
        (lambda: fit_gev(maxima, "gev_mlq", distortion=1.2), "from 0.5 to 1"),
        (lambda: fit.return_level(1), "more than one block"),
        (lambda: fit.var(99, **DAILY), "level must"),
        (lambda: fit.var(0.99, block_length=0, extremal_index=1), "block_length must"),
        (lambda: fit.es(0.99, block_length=21, extremal_index=0), "extremal_index must"),
    ):
        with pytest.raises(OptionError, match=message):
            call()
