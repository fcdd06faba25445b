import numpy as np
import pytest
from arch import arch_model

from evtcore import Filter, LossSeries, OptionError, SampleError, Status, Window
from evtcore.filters import filter_days, first_inputs, refit_days, treat_weekends, window_ending
from evtcore.filters._arch_model import ArchEstimate, ArchModel


def series_of(losses):
    dates = np.busday_offset("2020-01-03", np.arange(len(losses) + 1))  # from a Friday
    return LossSeries(dates[1:], np.array(losses, dtype=float), dates[:-1])


def last_day(losses, spec=None):
    window = Window(len(losses))
    return filter_days(series_of(losses), spec or Filter(), window, np.array([len(losses) - 1]))


@pytest.mark.parametrize(
    ("spec", "arguments"),
    [
        (Filter("garch"), {}),
        (Filter("garch", solver="arch"), {}),
        (Filter("gjr", "t", "ar1"), {"o": 1, "dist": "t", "mean": "AR", "lags": 1}),
        (Filter("tarch", "t", "zero"), {"o": 1, "power": 1.0, "dist": "t", "mean": "Zero"}),
        (Filter("gjr", "skewt"), {"o": 1, "dist": "skewt"}),
        (Filter("egarch"), {"vol": "EGARCH", "o": 1}),
        (Filter("aparch", "t"), {"vol": "APARCH", "o": 1, "dist": "t"}),
    ],
)
def test_forecast_residuals_and_parameters_are_archs(sp500_losses, spec, arguments):
    losses = sp500_losses[2000:3000]
    block = last_day(losses, spec)
    fit = arch_model(-100 * losses, **arguments).fit(disp="off")
    theirs = fit.forecast(horizon=1)
    assert block.notes.reasons == {}
    assert block.volatility[0] == pytest.approx(theirs.variance.iloc[-1, 0] ** 0.5 / 100, rel=2e-3)
    assert block.mean_loss[0] == pytest.approx(-theirs.mean.iloc[-1, 0] / 100, abs=1e-5)
    assert block.residuals.in_time_order[0][-900:] == pytest.approx(-fit.std_resid[-900:], abs=0.01)

    # The stored parameters describe decimal returns: arch reproduces the forecast from them.
    model = ArchModel(spec)
    fixed = model.build(-losses).fix(list(block.parameters[0].values()))
    variance = fixed.forecast(horizon=1).variance.iloc[-1, 0]
    assert block.volatility[0] == pytest.approx(variance**0.5, rel=1e-6)


def test_ewma_is_the_riskmetrics_recursion(sp500_losses):
    losses, variance = sp500_losses[:1000], 0.0
    for loss in losses:
        variance = 0.97 * variance + 0.03 * loss**2
    block = last_day(losses, Filter("ewma", mean="zero", decay=0.97))
    assert block.volatility[0] == pytest.approx(variance**0.5, rel=1e-9)


def test_weekend_treatments():
    losses = np.arange(1.0, 102.0)  # Monday, Tuesday, ...

    def seen(window, day):
        return treat_weekends(window_ending(series_of(losses), window, day), window).losses

    assert seen(Window(100), 100).tolist() == losses[1:].tolist()
    assert seen(Window(100, "expanding"), 100).tolist() == losses.tolist()
    omitted = seen(Window(100, weekends="omit"), 99)
    assert omitted[:5].tolist() == [2, 3, 4, 5, 7] and len(omitted) == 80
    spread = seen(Window(100, weekends="distribute"), 99)
    assert spread[:10] == pytest.approx([1 / 3, 1 / 3, 1 / 3, 2, 3, 4, 5, 2, 2, 2])
    assert len(spread) == 140 and spread.sum() == pytest.approx(losses[:100].sum())


def test_sparse_refits_follow_the_calendar(sp500_losses):
    series, days = series_of(sp500_losses[:400]), np.arange(252, 400)
    weekly, monthly = Window(253, refit="weekly"), Window(253, refit="monthly")
    assert refit_days(series, weekly, days)[:9].tolist() == [252] * 3 + [255] * 5 + [260]
    starts = np.unique(series.dates[refit_days(series, monthly, days)]).astype(str)
    assert starts[1:4].tolist() == ["2021-01-01", "2021-02-01", "2021-03-01"]
    assert first_inputs(series, weekly, np.array([259])).tolist() == [3]

    block = filter_days(series, Filter(), weekly, days)
    daily = filter_days(series, Filter(), Window(253), days)
    assert block.parameters[3:8] == [daily.parameters[3]] * 5
    assert len(set(block.volatility[3:8])) == 5


def test_constant_prices_fail_with_a_reason():
    block = last_day(np.zeros(300))
    assert block.notes.status[0] == Status.FAILED and len(block.usable) == 0
    assert "changed on only 0 of the window's 300 days" in block.notes.reasons[0]
    assert "constant" in last_day(np.full(300, -1e-4)).notes.reasons[0]


def test_stale_prices_are_flagged(sp500_losses):
    sparse = sp500_losses[:1000] * (np.random.default_rng(1).random(1000) > 0.6)
    assert "of the window's closes are unchanged" in last_day(sparse).notes.reasons[0]
    frozen = np.append(sp500_losses[:970], np.zeros(30))
    assert "unchanged for the last 30 days" in last_day(frozen).notes.reasons[0]


def test_an_unadjusted_split_is_flagged(sp500_losses):
    losses = sp500_losses[1000:2000].copy()
    losses[600] = np.log(4)
    assert "a crash, split or bad price" in last_day(losses).notes.reasons[0]


def test_each_failed_solver_hands_over_to_the_next(sp500_losses, monkeypatch):
    losses, fit_with_arch = sp500_losses[:500], ArchModel.fit_with_arch
    failure = ArchEstimate(np.full(9, np.nan), problem="no luck")
    monkeypatch.setattr(ArchModel, "fit_compiled", lambda *_: failure)
    block = last_day(losses)
    assert (block.solvers, block.notes.status[0]) == (["arch"], Status.FALLBACK)
    assert block.volatility[0] == last_day(losses, Filter(solver="arch")).volatility[0]

    monkeypatch.setattr(
        ArchModel,
        "fit_with_arch",
        lambda model, y: failure if model.spec.volatility == "garch" else fit_with_arch(model, y),
    )
    block = last_day(losses)
    assert block.solvers == ["ewma"] and "EWMA volatility stands in" in block.notes.reasons[0]
    assert block.volatility[0] == last_day(losses, Filter("ewma", mean="zero")).volatility[0]


def test_bad_input_is_named():
    with pytest.raises(OptionError, match="unknown volatility 'figarch'; valid: garch"):
        Filter("figarch")
    with pytest.raises(SampleError, match="finite and positive"):
        LossSeries.from_closes(["2020-01-01", "2020-01-02"], [1.0, 0.0])
    with pytest.raises(SampleError, match="strictly rising"):
        LossSeries.from_closes(["2020-01-02", "2020-01-01"], [1.0, 2.0])
