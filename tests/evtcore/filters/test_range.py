"""The range filter and the shrunken tail, against their formulas written out in plain Python."""

import json
from dataclasses import replace
from math import exp, log, sqrt
from statistics import fmean

import numpy as np
import pytest
from scipy import stats

from evtcore import Filter, LossSeries, Model, OptionError, SampleError, Status, Window, forecast
from evtcore.filters import filter_days, treat_weekends
from evtcore.filters._range import look_ahead
from evtcore.thresholds import THRESHOLD_RULES
from tailwatch.config import Settings

LEVELS = (0.95, 0.975, 0.99)
RANGE_EVT = Settings().known_models["range_evt"]
BARS = (0.7, 0.78, 0, 0.13, -0.47, 0.19, 0.64, 1.0, 0)
CLOSES = (0.8, 0.38, 0.39, 0.15, -0.33, 0.11, 0.91, 0.7, 0.87)


@pytest.fixture(scope="module")
def prices():
    from arch.data import sp500

    return sp500.load()[["Open", "High", "Low", "Close"]]


def series_of(prices):
    return LossSeries.from_bars(prices.index, *prices.to_numpy().T)


def last(series, model=RANGE_EVT):
    return forecast(series, [model], days=[len(series) - 1])[model.name]


def bar_weight(made):
    return json.loads(made.details["parameters"][0])["bar_weight"]


def clip(value, low, high):
    return min(max(value, low), high)


def plain_size(before, opened, high, low, close):
    if not (high > low > 0):
        return 1.7 * abs(log(close / before))
    p, h, w, c = map(log, (before, high, low, close))
    if max(c - h, w - c) > h - w:
        return 1.7 * abs(c - p)
    h, w = max(h, c), min(w, c)
    return h - w + 0.6 * abs(clip(log(opened) if opened > 0 else p, w, h) - p)


def plain_scales(prices, with_bars):
    """Return the returns from the 21st on, and their scales followed by tomorrow's."""
    decay, f, s, a, b1, b2, b3, d, k = BARS if with_bars else CLOSES
    rows, weekdays = prices.to_numpy().tolist(), prices.index.day_of_week.tolist()
    n = len(rows) - 1
    r = [log(rows[t + 1][3] / rows[t][3]) for t in range(n)]
    x = [plain_size(rows[t][3], *rows[t + 1]) if with_bars else 1.7 * abs(r[t]) for t in range(n)]
    level = fmean(x)
    base, fast, slow, week, month, y = [level], [level], [level], [0.0], [0.0], []
    for t in range(n):
        y.append(max(min(x[t], max(8 * base[t], 1.7 * abs(r[t]))), 0.01 * level))
        base.append(0.94 * base[t] + 0.06 * y[t])
        fast.append(decay * fast[t] + (1 - decay) * y[t])
        slow.append(0.98 * slow[t] + 0.02 * y[t])
        week.append(0.85 * week[t] + 0.15 * r[t])
        month.append(0.97 * month[t] + 0.03 * r[t])
    g, j = ([clip(v / b, -3, 3) for v, b in zip(z, base, strict=True)] for z in (week, month))
    u = {t: min(y[t] / base[t], 4) for t in range(1, n)}
    m = fmean(u.values())
    after = [[u[t] for t in u if weekdays[t] == day] for day in range(7)]
    effect = [log((sum(days) + 50 * m) / ((len(days) + 50) * m)) for days in after]
    e = [min(y[t] / sqrt(base[t] * fast[t]), 4) for t in range(n)]
    mean_g, mean_e = fmean(g[:n]), fmean(e)
    rho = n / (n + 200) * sum((g[t] - mean_g) * (e[t] / mean_e - 1) for t in range(n))
    rho /= sum((g[t] - mean_g) ** 2 for t in range(n))
    scales = [
        base[t]
        * max(1, fast[t] / base[t] + 0.05) ** f
        * max(1, slow[t] / base[t] + 0.05) ** s
        * (level / base[t]) ** a
        * exp(b1 * g[t] + b2 * j[t] + b3 * abs(j[t]))
        * exp(d * effect[weekdays[t]] + k * rho * (g[t] - mean_g))
        for t in range(20, n + 1)
    ]
    return np.array(r[20:]), np.array(scales)


def with_unit_variance(losses, scales):
    return scales * sqrt(np.mean((losses / scales[:-1]) ** 2))


def plain_risk(z):
    k, size = len(z) // 10, np.abs(z).mean()
    threshold, *largest = np.sort(z)[-k - 1 :]
    e = np.array(largest) - threshold
    m0, m1 = e.mean(), np.mean(e * (1 - (np.arange(1, k + 1) - 0.35) / k))
    xi = clip((k * (2 - m0 / (m0 - 2 * m1)) + 3) / (k + 30), -0.4, 0.7)
    distributions = [
        (stats.genpareto(xi, threshold, m0 * (1 - xi)), k / len(z)),
        (stats.genpareto(0.1, 1.57 * size, 0.77 * size), 0.1),
    ]
    var = np.array(
        [distribution.isf((1 - np.array(LEVELS)) / share) for distribution, share in distributions]
    )
    es = [
        [distribution.expect(lb=value, conditional=True) for value in row]
        for (distribution, _), row in zip(distributions, var, strict=True)
    ]
    return var.mean(axis=0), np.mean(es, axis=0)


@pytest.mark.parametrize(
    ("with_bars", "var", "es"),
    [
        (True, [0.027551, 0.035472, 0.047318], [0.040359, 0.049730, 0.063775]),
        (False, [0.025322, 0.032853, 0.043907], [0.037260, 0.045919, 0.058639]),
    ],
)
def test_the_sp500_at_the_end_of_2018_matches_a_separate_implementation(prices, with_bars, var, es):
    series = series_of(prices)
    made = last(series if with_bars else replace(series, columns={}))
    assert made.var[0] == pytest.approx(var, abs=5e-7)
    assert made.es[0] == pytest.approx(es, abs=5e-7)
    assert (made.status[0], bar_weight(made)) == (Status.OK, with_bars)


@pytest.mark.parametrize("with_bars", [True, False])
@pytest.mark.parametrize(("first", "count"), [(0, 251), (2200, 600), (1600, 1001)])
def test_it_equals_its_plain_twin(prices, with_bars, first, count):
    window = prices.iloc[first : first + count]
    returns, scales = plain_scales(window, with_bars)
    made = last(series_of(window), replace(RANGE_EVT, filter=using_bars(with_bars)))
    var, es = plain_risk(-returns / scales[:-1])
    assert made.var[0] == pytest.approx(scales[-1] * var, rel=1e-9)
    assert made.es[0] == pytest.approx(scales[-1] * es, rel=1e-6)
    assert made.details["volatility"][0] == pytest.approx(with_unit_variance(returns, scales)[-1])


def using_bars(use_bars):
    return Filter("range", options={"use_bars": use_bars})


def test_defective_bars_give_their_share_to_the_closes(prices):
    window = prices.iloc[3000:4001].copy()
    window.iloc[100:200, :3] = np.nan
    window.iloc[300:350, [1, 2]] = window.iloc[300:350, [2, 1]].to_numpy()
    window.iloc[400:450, :3] *= 1.5
    window.iloc[500:550, 1] = window.iloc[500:550, 2]
    window.iloc[600:700, 0] = 0.0
    window.iloc[990, 1] *= 100
    window.iloc[995, 1] = window.iloc[995, 3] * 0.9995
    share = np.mean(
        (window.Low < window.High)[1:]
        & window.Close.between(window.Low * 0.9999, window.High * 1.0001)[1:]
    )
    returns, bars = plain_scales(window, True)
    _, closes = plain_scales(window, False)
    mixed = share * with_unit_variance(returns, bars)
    mixed += (1 - share) * with_unit_variance(returns, closes)
    block = filter_days(series_of(window), Filter("range"), Window(), np.array([999]))
    assert block.parameters[0] == {"bar_weight": 0.749} and share == 0.749
    expected = with_unit_variance(returns, mixed)
    assert block.volatility[0] == pytest.approx(expected[-1])
    assert block.residuals.in_time_order[0] == pytest.approx(-returns / expected[:-1])


@pytest.mark.parametrize("day", [249, 700, 1200])
def test_later_bars_and_those_before_the_window_change_nothing(prices, day):
    series, model = series_of(prices.iloc[:1400]), Settings().known_models["range_ensemble"]
    order, random = np.arange(len(series)), np.random.default_rng(day)
    random.shuffle(order[day + 1 :])
    random.shuffle(order[: model.first_inputs(series, np.array([day]))[0]])
    columns = {name: column[order] for name, column in series.columns.items()}
    scrambled = replace(series, losses=series.losses[order], columns=columns)
    true, other = (forecast(s, [model], days=[day, day + 1]) for s in (series, scrambled))
    assert true[model.name].var[0].tolist() == other[model.name].var[0].tolist()
    assert true[model.name].var[1].tolist() != other[model.name].var[1].tolist()


def test_a_wild_high_is_capped_and_named_while_it_matters(prices):
    made = {}
    for factor in (1, 10, 100):
        window = prices.iloc[-1100:].copy()
        window.loc["2018-10-01", "High"] *= factor
        day = window.index.get_loc("2018-10-01") - 1
        made[factor] = forecast(series_of(window), [RANGE_EVT], days=[day, day + 20])["range_evt"]
    assert made[1].status.tolist() == [Status.OK, Status.OK]
    assert made[10].status.tolist() == [Status.FLAGGED, Status.OK]
    assert "the bar of 2018-10-01" in made[10].reasons[0]
    assert made[100].var == pytest.approx(made[10].var, rel=0.1)


def running_late(prices, days):
    """Let the last days' bars take in half of the next day's move."""
    late, ahead = prices.copy(), np.sqrt(prices.Close * prices.Close.shift(-1))
    late.iloc[-days:, 1] = np.fmax(prices.High, ahead * 1.004)[-days:]
    late.iloc[-days:, 2] = np.fmin(prices.Low, ahead * 0.996)[-days:]
    return late


@pytest.mark.parametrize("days", [1001, 300])
def test_bars_that_run_past_their_close_are_not_used(prices, days):
    series = series_of(running_late(prices.iloc[-1001:], days))
    made = last(series)
    assert made.var.tolist() == last(replace(series, columns={})).var.tolist()
    assert made.status[0] == Status.FLAGGED and "run past their close" in made.reasons[0]


@pytest.mark.parametrize("days", [10, 300])
def test_bars_that_shrink_to_slivers_are_not_used(prices, days):
    series = series_of(prices)
    for column in series.columns.values():
        column[-days:] *= 0.02
    made = last(series)
    assert made.var.tolist() == last(replace(series, columns={})).var.tolist()
    assert "too narrow" in made.reasons[0]


def test_look_ahead_is_spearmans_correlation(prices):
    series = series_of(running_late(prices.iloc[-1001:], 1001).round())
    high, low = series.columns["high"], series.columns["low"]
    expected = stats.spearmanr((high + low)[:-1], -series.losses[1:]).statistic
    assert look_ahead(-series.losses, high, low) == pytest.approx(expected)


def test_sound_bars_are_never_refused(prices):
    made = forecast(series_of(prices), [RANGE_EVT], days=np.arange(249, 5030, 20))["range_evt"]
    assert not any("only closes" in (reason or "") for reason in made.reasons)


def test_a_short_has_its_instruments_scale_and_the_other_tail(prices):
    window = prices.iloc[-1001:]
    long = series_of(window)
    bars = {"open": "open", "high": "low", "low": "high"}
    columns = {name: -long.columns[other] for name, other in bars.items()}
    losses = -np.log(2 - np.exp(-long.losses))
    short = replace(long, losses=losses, columns=columns | {"side": -np.ones(1000)})
    _, scales = plain_scales(window, True)
    var, _ = plain_risk(losses[20:] / scales[:-1])
    assert last(short).var[0] == pytest.approx(scales[-1] * var, rel=1e-9)


@pytest.mark.parametrize(("unit", "factor"), [("money", 3e9), ("level", 1e-4)])
def test_it_is_free_of_the_unit(prices, unit, factor):
    series = replace(series_of(prices), columns={})
    scaled = replace(series, losses=factor * series.losses, unit=unit)
    assert last(scaled).var == pytest.approx(factor * last(series).var, rel=1e-9)


@pytest.mark.parametrize(
    "shared",
    [
        {"window": 100},
        {"window": 2000},
        {"window_type": "expanding", "refit": "monthly"},
        {"weekends": "omit"},
        {"weekends": "distribute"},
    ],
)
def test_it_follows_the_shared_window_settings(prices, shared):
    model, series = Settings(forecast=shared).known_models["range_evt"], series_of(prices)
    assert model.losses_needed == min(shared.get("window", 250), 250)
    days = np.arange(model.losses_needed - 1, len(series) - 1, 3)
    made = forecast(series, [model], days=days)["range_evt"]
    assert (made.status <= Status.FLAGGED).all()
    following = replace(series.take(days + 1), columns={"var": made.var[:, 0]})
    scored = treat_weekends(following, model.window)
    hits = int(np.sum(scored.losses > scored.columns["var"]))
    assert stats.binomtest(hits, len(scored), 0.05).pvalue > 0.01
    assert bar_weight(made) == (shared.get("weekends") != "distribute")


@pytest.mark.parametrize("rule", THRESHOLD_RULES.names())
def test_the_filter_and_the_tail_work_with_every_rule(prices, rule):
    series = series_of(prices)
    for estimator in ("shrunken", "ch_p" if rule == "algorithm_42" else "ch"):
        model = Model.define("it", filter=Filter("range"), threshold=rule, estimator=estimator)
        assert last(series, model).var[0, 2] == pytest.approx(0.047318, rel=0.2)


def test_the_fixed_tail_allows_for_days_without_a_trade():
    random = np.random.default_rng(3)
    losses = 0.01 * random.standard_t(5, 3000) * (random.random(3000) < 0.4)
    dates = np.busday_offset("2000-01-03", np.arange(3001))
    series = LossSeries(dates[1:], losses, dates[:-1])
    made = forecast(series, [RANGE_EVT], [0.99], np.arange(999, 3000, 20))["range_evt"]
    assert np.median(made.var) == pytest.approx(0.01 * stats.t.isf(0.01 / 0.4, 5), rel=0.1)


def test_coefficients_come_from_the_config_and_are_checked(prices):
    def configured(**options):
        table = {"filter": {"volatility": "range", **options}, "estimator": "shrunken"}
        return Settings(models={"it": table}).known_models["it"]

    series = series_of(prices)
    assert last(series, configured()).var.tolist() == last(series).var.tolist()
    assert last(series, configured(bars_level=1)).var[0, 2] != pytest.approx(0.047318, rel=0.01)
    with pytest.raises(ValueError, match="'bars_decay' of range must be between 0 and 1"):
        configured(bars_decay=1)
    with pytest.raises(OptionError, match="needs 100 losses or more, not 50"):
        Window(shortest=50)
    with pytest.raises(SampleError, match="highs and closes must be equally long"):
        LossSeries.from_bars(prices.index, prices.Open, prices.High[1:], prices.Low, prices.Close)
