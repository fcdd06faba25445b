from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import nasdaq, wti
from arch.univariate import SkewStudent
from scipy import integrate, stats

from evtcore import Ensemble, Filter, LossSeries, Model, SampleError, Window, forecast
from evtcore._blocks import Notes
from evtcore.models import FAMILIES
from evtcore.models._estimators import _skewed_t
from evtcore.models._forecasts import checked
from tailwatch.config import Settings

LEVELS = np.array([0.95, 0.975, 0.99])
BUILT_IN = Settings().known_models


def test_garch_evt_equals_a_plain_loop_over_arch_and_scipy(series):
    days = [999, 2450, 5029]
    ours = forecast(series, [BUILT_IN["garch_evt"]], days=days)["garch_evt"]
    for row, day in enumerate(days):
        fit = arch_model(100 * series.losses[day - 999 : day + 1]).fit(disp="off")
        residuals = np.sort(fit.std_resid)
        threshold = residuals[-101]
        xi, _, sigma = stats.genpareto.fit(residuals[-100:] - threshold, floc=0)
        var = threshold + stats.genpareto.isf((1 - LEVELS) / 0.1, xi, scale=sigma)
        es = (var + sigma - xi * threshold) / (1 - xi)
        volatility = fit.forecast().variance.iloc[-1, 0] ** 0.5
        assert 100 * ours.var[row] == pytest.approx(fit.params["mu"] + volatility * var, rel=1e-3)
        assert 100 * ours.es[row] == pytest.approx(fit.params["mu"] + volatility * es, rel=1e-3)


# VaR in percent at LEVELS, by the loop of the test above, on two more series that arch ships.
PLAIN_LOOP = {
    "nasdaq": {
        "2002-12-26": [2.97425, 3.45812, 4.12034],
        "2004-10-06": [1.72704, 1.98610, 2.31489],
        "2006-07-18": [1.71059, 2.01283, 2.35127],
        "2008-04-29": [2.34377, 2.79637, 3.43577],
        "2010-02-08": [2.27868, 2.79202, 3.50020],
        "2011-11-14": [3.43884, 4.22934, 5.17305],
        "2013-08-28": [1.78349, 2.25963, 2.79464],
        "2015-06-10": [1.46581, 1.85409, 2.26451],
        "2017-03-21": [1.70434, 2.18773, 2.76759],
        "2018-12-31": [3.61080, 4.71992, 6.15809],
    },
    "wti": {
        "1989-12-04": [2.78158, 3.52706, 4.56340],
        "1993-02-08": [2.63278, 3.49597, 4.78321],
        "1996-05-01": [5.62066, 7.11241, 9.12588],
        "1999-07-27": [3.53275, 4.50537, 5.83940],
        "2002-10-23": [3.86551, 4.97340, 6.61495],
        "2006-01-26": [3.25528, 4.14405, 5.52033],
        "2009-04-23": [6.53757, 7.84058, 9.19051],
        "2012-07-13": [4.49094, 5.55608, 6.95647],
        "2015-10-05": [4.76908, 6.07315, 8.11739],
        "2019-01-03": [4.87271, 6.02536, 7.56994],
    },
}


@pytest.mark.parametrize(("data", "column"), [(nasdaq, "Adj Close"), (wti, "DCOILWTICO")])
def test_garch_evt_matches_the_recorded_figures_of_that_loop(data, column):
    closes, expected = data.load()[column].dropna(), PLAIN_LOOP[data.__name__.split(".")[-1]]
    series = LossSeries.from_closes(closes.index, closes)
    days = np.searchsorted(series.dates, np.array(list(expected), dtype="datetime64[D]"))
    ours = forecast(series, [BUILT_IN["garch_evt"]], days=days)["garch_evt"]
    assert 100 * ours.var == pytest.approx(np.array(list(expected.values())), rel=1e-3)


@pytest.mark.parametrize(
    "name", ["brent", "dax", "eur_usd", "ftse100", "gold", "hang_seng", "nikkei225"]
)
@pytest.mark.slow
def test_garch_evt_matches_the_textbook_forecasts(shared, name):
    prices = pd.read_csv(shared / "reference" / "series" / f"{name}.csv", parse_dates=["date"])
    textbook = pd.read_csv(shared / "reference" / "textbook" / f"{name}.csv", parse_dates=["as_of"])
    expected = textbook.pivot(index="as_of", columns="level", values="var")
    series = LossSeries.from_closes(prices["date"], prices["close"])
    days = np.searchsorted(series.dates, expected.index.to_numpy().astype("datetime64[D]"))
    ours = forecast(series, [BUILT_IN["garch_evt"]], days=days)["garch_evt"]
    error = np.abs(ours.var / expected.to_numpy() - 1)
    assert np.median(error) < 0.001 and np.quantile(error, 0.95) < 0.02


def test_historical_is_the_sample_quantile(series):
    ours = forecast(series, [BUILT_IN["historical"]], days=[2600])["historical"]
    window = series.losses[1601:2601]
    assert ours.var[0] == pytest.approx(np.quantile(window, LEVELS), rel=1e-12)
    assert ours.es[0] == pytest.approx([np.sort(window)[-k:].mean() for k in (50, 25, 10)])


@pytest.mark.parametrize("name", ["garch_normal", "garch_t", "ewma"])
def test_parametric_models_use_their_own_distribution(series, name):
    ours = forecast(series, [BUILT_IN[name]], days=[2600])[name]
    mean, volatility, nu = (ours.details[key][0] for key in ("mean_loss", "volatility", "nu"))
    distribution = stats.norm(mean, volatility)
    if name == "garch_t":
        distribution = stats.t(nu, mean, volatility * np.sqrt(1 - 2 / nu))
    assert ours.var[0] == pytest.approx(distribution.ppf(LEVELS), rel=1e-9)
    es = [integrate.quad(distribution.ppf, level, 1)[0] / (1 - level) for level in LEVELS]
    assert ours.es[0] == pytest.approx(es, rel=1e-6)
    shape = ours.tail_shape[0]
    beyond = stats.genpareto(shape, ours.var[0], (ours.es[0] - ours.var[0]) * (1 - shape))
    assert beyond.median() == pytest.approx(distribution.ppf(0.5 + 0.5 * LEVELS), rel=1e-6)


@pytest.mark.parametrize(("tail", "skew"), [(0.01, -0.3), (0.05, 0.4), (0.4, 0.6)])
def test_the_skewed_t_is_archs(tail, skew):
    var, es = _skewed_t(np.array(tail), np.array(6.0), np.array(skew))
    quantile = SkewStudent().ppf(tail, [6.0, skew])
    assert var == pytest.approx(-quantile, rel=1e-10)
    assert es == pytest.approx(-SkewStudent().partial_moment(1, quantile, [6.0, skew]) / tail)


def awkward_models():
    weekly = Model.define("weekly", window=Window(300, refit="weekly"), estimator="zhang")
    growing = Model.define("growing", window=Window(300, "expanding", "monthly"))
    learned = Ensemble.define(
        "learned", [weekly, growing], combine="learned", combine_options={"lookback": 30}
    )
    return [*BUILT_IN.values(), weekly, growing, learned]


def test_a_forecast_depends_on_nothing_but_its_window_and_model(series):
    models = awkward_models()
    together = forecast(series, models, days=np.arange(1100, 1400))
    for day in (1100, 1357, 1399):
        for model in models:
            first = model.first_inputs(series, np.array([day]))[0]
            garbled = series.losses.copy()
            garbled[:first], garbled[day + 1 :] = 0.3, -0.5
            alone = forecast(replace(series, losses=garbled), [model], days=[day])[model.name]
            for field in ("var", "es", "tail_shape"):
                expected = getattr(together[model.name], field)[day - 1100]
                assert getattr(alone, field)[0].tolist() == expected.tolist(), model.name


@pytest.mark.parametrize("factor", [0.01, 7.0])
def test_scaling_losses_scales_var_and_es(series, factor):
    days, models = np.arange(1000, 5000, 200), awkward_models()
    plain = forecast(series, models, days=days)
    scaled = forecast(replace(series, losses=factor * series.losses), models, days=days)
    for name, result in plain.items():
        assert scaled[name].var == pytest.approx(factor * result.var, rel=1e-6), name
        assert scaled[name].es == pytest.approx(factor * result.es, rel=1e-6), name


@pytest.mark.parametrize("estimator", [name for family in FAMILIES for name in family.names()])
def test_every_estimator_gives_a_sane_forecast(series, estimator):
    models = [Model.define("it", estimator=estimator), BUILT_IN["garch_evt"]]
    result = forecast(series, models, days=[1500, 2600, 4000])
    ours = result["it"]
    assert (ours.status < 3).all(), ours.reasons
    assert (np.diff(ours.var) > 0).all() and (ours.es > ours.var).all()
    assert ours.var[:, 1] == pytest.approx(result["garch_evt"].var[:, 1], rel=0.3)


def test_nonsense_is_withheld_and_a_missing_es_explained():
    var = np.array([[1, 2], [2, 1], [1, np.inf], [1, 2], [1, 2]], dtype=float)
    es = np.array([[2, 3], [3, 3], [2, 3], [2, 1], [np.inf, np.inf]], dtype=float)
    result = checked(np.arange(5), var, es, np.zeros((5, 2)), Notes.clean(5), {})
    assert result.status.tolist() == [0, 3, 3, 3, 1]
    assert np.isnan(result.var[1:4]).all() and np.isnan(result.es[1:]).all()
    assert "no mean" in result.reasons[4]


def test_too_little_history_says_how_much_is_needed(sp500_closes):
    short = LossSeries.from_closes(sp500_closes.index[:40], sp500_closes[:40])
    with pytest.raises(SampleError, match=r"needs 1001 prices.*has 40"):
        forecast(short, [Model.define("it", filter=Filter("gjr"))])
