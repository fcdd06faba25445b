"""The compiled solver against arch, which defines the likelihood."""

import itertools

import numpy as np
import pytest

from evtcore import Filter, LossSeries
from evtcore.filters._arch_model import ArchModel
from evtcore.filters._interface import ALPHA, BETA, GAMMA
from evtcore.filters._solver import _likelihood

MODELS = list(itertools.product(["garch", "gjr", "tarch"], ["normal", "t"]))


def standardised(returns):
    return returns / returns.std()


def awkward_windows(returns):
    random = np.random.default_rng(7)
    crash, stale, frozen = (returns[start : start + 1000].copy() for start in (900, 2400, 3300))
    crash[700] = -25 * crash.std()
    stale[random.random(1000) < 0.3] = 0.0
    frozen[530] = frozen[500:531].sum()
    frozen[500:530] = 0.0
    return {
        "flat, normal": random.standard_normal(1000),
        "flat, heavy": random.standard_t(3, 1000),
        "trending variance": random.standard_normal(1000) * np.linspace(0.3, 3, 1000),
        "crash": crash,
        "stale": stale,
        "frozen": frozen,
    }


def within_constraints(parameters):
    """arch's optimiser may overstep its own constraints by its tolerance, and gain by it."""
    parameters = parameters.copy()
    parameters[GAMMA] = np.maximum(parameters[GAMMA], -parameters[ALPHA])
    room = 1 - parameters[ALPHA] - 0.5 * np.nan_to_num(parameters[GAMMA])
    parameters[BETA] = min(parameters[BETA], room)
    return parameters


def arch_likelihood(model, returns, parameters):
    return model.build(returns).fix(model.in_arch_order(parameters)).loglikelihood


@pytest.mark.parametrize(("volatility", "distribution"), MODELS)
def test_real_windows_reach_archs_optimum(sp500_losses, volatility, distribution):
    model = ArchModel(Filter(volatility, distribution))
    for start in range(0, 4001, 400):
        returns = standardised(-sp500_losses[start : start + 1000])
        ours = model.fit_compiled(returns)
        assert not ours.problem
        assert ours.log_likelihood == pytest.approx(
            arch_likelihood(model, returns, ours.parameters), abs=1e-8
        )
        assert ours.log_likelihood > model.fit_with_arch(returns).log_likelihood - 0.01


@pytest.mark.parametrize(("volatility", "distribution"), MODELS)
def test_awkward_windows_reach_archs_optimum(sp500_losses, volatility, distribution):
    model = ArchModel(Filter(volatility, distribution))
    handed_over = []
    for name, window in awkward_windows(-sp500_losses).items():
        returns = standardised(window)
        ours = model.fit_compiled(returns)
        if ours.problem:
            handed_over.append(name)
            continue
        theirs = within_constraints(model.fit_with_arch(returns).parameters)
        assert ours.log_likelihood > arch_likelihood(model, returns, theirs) - 0.01, name
        assert within_constraints(ours.parameters) == pytest.approx(
            ours.parameters, abs=1e-9, nan_ok=True
        )
    assert set(handed_over) <= {"stale", "frozen"}


@pytest.mark.parametrize("mean", ["zero", "ar1"])
@pytest.mark.parametrize("volatility", ["gjr", "tarch"])
def test_other_means(sp500_losses, volatility, mean):
    model = ArchModel(Filter(volatility, "t", mean))
    returns = standardised(-sp500_losses[2000:3000])
    ours = model.fit_compiled(returns)
    assert ours.log_likelihood == pytest.approx(
        arch_likelihood(model, returns, ours.parameters), abs=1e-8
    )
    assert ours.log_likelihood > model.fit_with_arch(returns).log_likelihood - 0.01


@pytest.mark.parametrize(("volatility", "end"), [("garch", 7000), ("gjr", 4000), ("tarch", 5750)])
def test_oil_windows_with_two_optima(volatility, end):
    from arch.data import wti

    closes = wti.load()["DCOILWTICO"].dropna().to_numpy()
    returns = standardised(np.diff(np.log(closes))[end - 1000 : end])
    model = ArchModel(Filter(volatility))
    theirs = model.fit_with_arch(returns).log_likelihood
    assert model.fit_compiled(returns).log_likelihood > theirs - 0.01


def test_an_optimum_on_a_bound_lies_exactly_on_it(sp500_losses):
    fit = ArchModel(Filter("gjr")).fit_compiled(standardised(-sp500_losses[2000:3000]))
    assert fit.parameters[ALPHA] == pytest.approx(0.0, abs=1e-12)
    assert fit.parameters[GAMMA] > 0.1


@pytest.mark.parametrize("squared", [True, False])
@pytest.mark.parametrize("inverse_nu", [0.0, 0.15])
@pytest.mark.parametrize(("wide", "days"), [(True, 500), (True, 101), (False, 103)])
def test_derivatives_match_finite_differences(sp500_losses, squared, inverse_nu, wide, days):
    returns = standardised(-sp500_losses[: days + 1])
    y, x = returns[1:], returns[:-1]
    free = np.array([1, wide, 1, 1, wide, 1, inverse_nu > 0], dtype=float)
    work = np.empty((_likelihood.WORK_ROWS, len(y)))

    def evaluate(point):
        gradient, hessian = np.empty(7), np.empty((7, 7))
        value = _likelihood.negative_log_likelihood(point, y, x, squared, 0.9, work)
        _likelihood.derivatives(point, free, y, x, squared, 0.9, work, gradient, hessian)
        return value, gradient, hessian

    point = np.array([0.031, -0.05, 0.04, 0.03, 0.1, 0.87, inverse_nu]) * free
    _, gradient, hessian = evaluate(point)
    for index in np.flatnonzero(free):
        step = 1e-6 * np.eye(7)[index]
        up, down = evaluate(point + step), evaluate(point - step)
        assert gradient[index] == pytest.approx((up[0] - down[0]) / 2e-6, rel=1e-5, abs=1e-5)
        assert hessian[index] == pytest.approx((up[1] - down[1]) / 2e-6, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("days", [100, 113, 3000])
@pytest.mark.parametrize("mean", ["zero", "constant", "ar1"])
@pytest.mark.parametrize("volatility", ["garch", "gjr", "tarch", "ewma"])
def test_likelihood_and_path_are_archs_at_any_length(sp500_losses, volatility, mean, days):
    losses, dates = sp500_losses[2400 - days // 2 :][:days], np.arange(days).astype("datetime64[D]")
    window, model = LossSeries(dates, losses, dates - 1), ArchModel(Filter(volatility, "t", mean))
    fit = model.fit(window)
    estimate, scale = fit.state
    theirs = model.build(-losses / scale).fix(model.in_arch_order(estimate.parameters))
    path, residuals = model.path(window, fit), -theirs.std_resid[mean == "ar1" :]
    assert fit.solver == ("arch" if volatility == "ewma" else "compiled")
    assert estimate.log_likelihood == pytest.approx(theirs.loglikelihood, abs=1e-8)
    assert path.residuals == pytest.approx(residuals, rel=1e-10)
    if days > 1000:  # arch's forecast starts from another backcast, which has faded by then.
        tomorrow = theirs.forecast(horizon=1)
        assert (path.volatility / scale) ** 2 == pytest.approx(tomorrow.variance.iloc[-1, 0])
        assert -path.mean_loss / scale == pytest.approx(tomorrow.mean.iloc[-1, 0])
