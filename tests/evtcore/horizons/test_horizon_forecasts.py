from dataclasses import replace

import numpy as np
import pytest
from arch import arch_model
from scipy import stats

from evtcore import (
    Ensemble,
    Filter,
    LossSeries,
    Model,
    OptionError,
    Status,
    Window,
    fit_gpd,
    forecast,
)
from evtcore.horizons import end_to_end, extend_forecasts, forecast_horizon, horizon_losses
from tailwatch.config import Settings

LEVELS = np.array([0.95, 0.975, 0.99])
MODELS = Settings().known_models
DEFAULT = list(Settings().active_models.values())


@pytest.fixture(scope="module")
def series(sp500_closes):
    return LossSeries.from_closes(sp500_closes.index, sp500_closes)


def figures(made):
    return np.hstack([made.var, made.es])


def tail_of(sums):
    var = np.quantile(sums, LEVELS)
    return [*var, *(sums[sums > each].mean() for each in var)]


def one(series, model, day, horizon=10, **options):
    return forecast_horizon(series, [model], horizon, days=[day], **options)[model.name]


@pytest.mark.parametrize(
    ("volatility", "distribution", "mean", "in_arch"),
    [
        ("garch", "normal", "constant", {}),
        ("gjr", "t", "ar1", {"o": 1}),
        ("tarch", "skewt", "zero", {"o": 1, "power": 1.0}),
        ("egarch", "normal", "constant", {"vol": "EGARCH", "o": 1}),
        ("aparch", "t", "constant", {"vol": "APARCH", "o": 1}),
    ],
)
def test_paths_agree_with_those_of_arch(series, volatility, distribution, mean, in_arch):
    spec, day = Filter(volatility, distribution, mean), 3300
    made = one(series, Model.define("m", filter=spec, estimator="parametric"), day)
    returns = -100 * series.losses[day - 999 : day + 1]
    means = {"mean": "AR", "lags": 1} if mean == "ar1" else {"mean": mean}
    model = arch_model(returns, dist=distribution, **means, **in_arch)
    model.distribution = type(model.distribution)(seed=1)
    paths = model.fit(disp="off").forecast(horizon=10, method="simulation", simulations=200_000)
    sums = -paths.simulations.values[-1].sum(axis=1) / 100
    assert made.methods.tolist() == ["simulation"]
    assert figures(made)[0] == pytest.approx(tail_of(sums - sums.mean()), rel=0.03)


def test_the_textbook_model_agrees_with_a_plain_bootstrap_with_its_tail(series):
    day, generator = 2460, np.random.default_rng(1)
    fit = arch_model(-100 * series.losses[day - 999 : day + 1]).fit(disp="off")
    _, omega, alpha, beta = fit.params
    residuals = np.sort(-fit.std_resid)
    xi, _, scale = stats.genpareto.fit(residuals[-100:] - residuals[-101], floc=0)
    draws = generator.choice(residuals, (10, 300_000))
    beyond = draws > residuals[-101]
    draws[beyond] = stats.genpareto.rvs(
        xi, residuals[-101], scale, beyond.sum(), random_state=generator
    )
    variance, sums = fit.forecast().variance.iloc[-1, 0], 0.0
    for shocks in draws - draws.mean():
        sums = sums + np.sqrt(variance) * shocks / 100
        variance = omega + (alpha * shocks**2 + beta) * variance
    assert figures(one(series, MODELS["garch_evt"], day))[0] == pytest.approx(
        tail_of(sums), rel=0.03
    )


@pytest.mark.parametrize("horizon", [2, 10, 20, 250])
def test_constant_volatility_gives_the_square_root_of_time(series, horizon):
    steady = Model.define(
        "m", filter=Filter("ewma", mean="zero", decay=1 - 1e-9), estimator="parametric"
    )
    daily = figures(forecast(series, [steady], days=[2000])["m"])
    made = one(series, steady, 2000, horizon)
    assert made.methods[0] == "simulation"
    assert figures(made) == pytest.approx(np.sqrt(horizon) * daily, rel=0.03)


@pytest.mark.parametrize("method", ["simulation", "square_root", "jockovic"])
def test_a_figure_depends_on_its_window_alone_and_scales_with_it(series, method):
    days = np.arange(2440, 2480)
    together = forecast_horizon(series, DEFAULT, 10, days=days, method=method)
    past = series.take(slice(2451))
    alone = forecast_horizon(past, DEFAULT, 10, days=[2450], method=method)
    money = replace(past, losses=past.losses * 3e6, unit="money")
    scaled = forecast_horizon(money, DEFAULT, 10, days=[2450], method=method)
    for name, made in together.items():
        assert (np.diff(made.var) > 0).all() and (made.es > made.var).all()
        assert figures(made)[10].tolist() == figures(alone[name])[0].tolist()
        assert figures(scaled[name]) == pytest.approx(3e6 * figures(alone[name]), rel=1e-5)


def test_a_drift_does_not_enter_the_paths(series):
    drifting = replace(series, losses=series.losses - 0.002)
    plain, shifted = (figures(one(each, MODELS["garch_evt"], 2000)) for each in (series, drifting))
    assert shifted == pytest.approx(plain, rel=1e-3)


def test_models_without_a_recursion_are_scaled_and_ensembles_combine_members(series):
    made = forecast_horizon(series, DEFAULT, 10, days=[2460])
    daily = forecast(series, DEFAULT, days=[2460])
    for name in ("historical", "range_evt"):
        assert (made[name].methods[0], made[name].status[0]) == ("square_root", Status.OK)
        assert figures(made[name]) == pytest.approx(np.sqrt(10) * figures(daily[name]))
    for name, method in (("ensemble", "simulation"), ("range_ensemble", "simulation+square_root")):
        members = [figures(made[member.name]) for member in MODELS[name].members]
        assert figures(made[name]) == pytest.approx(np.average(members, 0, MODELS[name].weights))
        assert made[name].methods[0] == method


def test_a_young_ensemble_uses_the_members_that_can_forecast(series):
    made = forecast_horizon(series, [MODELS["range_ensemble"]], 10, days=[300, 1100])
    young = made["range_ensemble"]
    assert young.methods.tolist() == ["square_root", "simulation+square_root"]
    assert young.status.tolist() == [Status.OK, Status.OK]
    assert figures(young)[0] == pytest.approx(figures(one(series, MODELS["range_evt"], 300))[0])


def test_an_ensemble_keeps_the_weights_and_the_members_of_its_one_day_forecast(series):
    members = [MODELS["garch_evt"], MODELS["historical"]]
    learned = Ensemble.define("e", members, combine="learned", combine_options={"lookback": 30})
    day = np.array([2460])
    daily = forecast(series, [learned, *members], days=day)

    def extended(known):
        wanted = {10: dict.fromkeys([learned, *members], day)}
        made = extend_forecasts(series, wanted, known, LEVELS, "simulation")[10]
        return [made[name].var[0, -1] for name in ("e", "garch_evt", "historical")]

    blend, garch, historical = (daily[name].var[0, -1] for name in ("e", "garch_evt", "historical"))
    share = (blend - historical) / (garch - historical)
    blend, garch, historical = extended(daily)
    assert share > 0.9 and blend == pytest.approx(share * garch + (1 - share) * historical, 1e-5)
    outvoted = replace(
        daily["e"],
        status=np.array([Status.FALLBACK]),
        details={"members_used": np.ones(1), "members_left_out": np.array(['["garch_evt"]'])},
    )
    assert extended({**daily, "e": outvoted})[0] == pytest.approx(historical)


@pytest.mark.parametrize(("model", "estimator"), [("garch_evt", "mle"), ("garch_normal", "pwmb")])
def test_jockovic_fits_the_sums_themselves(series, model, estimator):
    sums = np.sort(np.convolve(series.losses[2001:3001], np.ones(10), "valid"))
    fit = fit_gpd(sums[-99:] - sums[-100], method=estimator)
    expected = stats.genpareto.isf((1 - LEVELS) * 991 / 99, fit.xi, sums[-100], fit.sigma)
    made = one(series, MODELS[model], 3000, method="jockovic")
    assert made.var[0] == pytest.approx(expected)
    assert (made.methods[0], made.reasons[0]) == ("jockovic", None)
    assert "too few separate" in one(series, MODELS[model], 3000, 20, method="jockovic").reasons[0]
    long = one(series, MODELS[model], 3000, 250, method="jockovic")
    assert (long.methods[0], long.status[0]) == ("square_root", Status.FALLBACK)


def test_what_cannot_be_simulated_falls_back_or_fails_with_its_reason(series):
    model, days = MODELS["garch_evt"], np.arange(2000, 2004)
    daily = forecast(series, [model], days=days)[model.name]
    daily.es[1], daily.details["omega"][2] = np.nan, np.nan
    daily.status[3], daily.var[3], daily.es[3] = Status.FAILED, np.nan, np.nan
    made = extend_forecasts(series, {9: {model: days}}, {model.name: daily}, LEVELS, "simulation")
    made = made[9][model.name]
    assert made.methods.tolist() == ["simulation", "square_root", "square_root", None]
    assert made.status.tolist() == [Status.OK, Status.FALLBACK, Status.FALLBACK, Status.FAILED]
    for reason, cause in zip(made.reasons[1:], ("no mean", "not be fitted", "no one"), strict=True):
        assert cause in reason
    np.testing.assert_allclose(figures(made)[1:], 3 * figures(daily)[1:])


def test_a_halt_and_a_bad_price_in_the_window_hardly_move_the_figure(series):
    losses = series.losses.copy()
    losses[1300:1340], losses[1500] = 0.0, -0.7
    clean, spoilt = (
        one(each, MODELS["ensemble"], 2000) for each in (series, replace(series, losses=losses))
    )
    assert spoilt.methods[0] == "simulation"
    assert spoilt.var == pytest.approx(clean.var, rel=0.15)


def test_a_thinly_traded_price_gets_the_risk_of_its_moves():
    generator = np.random.default_rng(1)
    draws = 0.01 * generator.normal(size=(100_000, 10)) * (generator.random((100_000, 10)) < 0.5)
    dates = np.busday_offset("2001-01-01", np.arange(3001))
    thin = LossSeries(dates[1:], draws.ravel()[:3000], dates[:-1])
    model = Model.define("m", filter=Filter("gjr"), window=Window(3000), estimator="parametric")
    assert figures(one(thin, model, 2999))[0] == pytest.approx(tail_of(draws.sum(axis=1)), rel=0.1)


def test_periods_add_up_skip_gaps_and_are_chosen_end_to_end(series, sp500_closes):
    as_of, target, loss = horizon_losses(series, 10)
    ratios = sp500_closes[as_of].to_numpy() / sp500_closes[target].to_numpy()
    assert len(loss) == len(series) - 9 and loss == pytest.approx(np.log(ratios), abs=1e-12)
    assert np.flatnonzero(end_to_end(as_of, target)).tolist() == list(range(0, len(loss), 10))
    broken = series.take(np.delete(np.arange(12), 5))
    as_of, target, _ = horizon_losses(broken, 3)
    assert target.tolist() == series.dates[[2, 3, 4, 8, 9, 10, 11]].tolist()
    assert np.flatnonzero(end_to_end(as_of, target)).tolist() == [0, 3, 6]
    for length in (0, 1, 7, 9):
        assert [len(each) for each in horizon_losses(series.take(slice(length)), 10)] == [0, 0, 0]


@pytest.mark.parametrize("options", [{"horizon": 1}, {"horizon": 2.5}, {"method": "root"}])
def test_a_wrong_horizon_or_method_is_refused(series, options):
    with pytest.raises(OptionError, match="horizon"):
        one(series, MODELS["historical"], 2000, **options)


def test_an_ewma_model_is_simulated_when_only_its_tail_fell_back():
    # A cluster of nearly equal large losses is no generalised Pareto tail at any threshold.
    losses = 0.01 * np.random.default_rng(0).standard_normal(1000)
    losses[::25] = 0.04
    dates = np.datetime64("2000-01-03") + np.arange(1001)
    lumpy, ewma = LossSeries(dates[1:], losses, dates[:-1]), Filter("ewma", mean="zero")
    fell_back = Model.define("m", filter=ewma, threshold="forward_stop")
    one_day = forecast(lumpy, [fell_back])["m"]
    assert one_day.reasons[0] == "forward_stop rejected every threshold, so k = 100 stands in"
    made = one(lumpy, fell_back, 999)
    assert (made.methods[0], made.reasons[0]) == ("simulation", None)
    same_tail = one(lumpy, Model.define("m", filter=ewma, threshold="fixed_k"), 999)
    np.testing.assert_array_equal(figures(made), figures(same_tail))
