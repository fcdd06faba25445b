"""Halts, pegs, huge moves and thin trading, against the truth of the series' generator."""

import numpy as np
import pytest
from scipy import stats

from evtcore import Ensemble, Filter, LossSeries, Model, Status, Window, forecast
from evtcore.filters._arch_model import ArchEstimate, ArchModel
from tailwatch.config import Settings

MODELS = Settings().active_models
ENSEMBLE = MODELS["ensemble"]
SHOCKS = stats.t(6, scale=(4 / 6) ** 0.5)
QUANTILE = SHOCKS.ppf(0.99)


def garch(seed, days=1100):
    """Return losses with 1% volatility, and the true volatility of each and of the next day."""
    shocks, variance = SHOCKS.rvs(days, random_state=np.random.default_rng(seed)), [1e-4]
    for shock in shocks:
        variance.append(3e-6 + (0.07 * shock**2 + 0.9) * variance[-1])
    return shocks * np.sqrt(variance[:-1]), np.sqrt(variance)


def series_of(losses, weekmask="1111100"):
    dates = np.busday_offset("2015-01-02", np.arange(len(losses) + 1), weekmask=weekmask)
    return LossSeries(dates[1:], np.asarray(losses, dtype=float), dates[:-1])


def last(losses, model=ENSEMBLE, days=1):
    positions = np.arange(len(losses) - days, len(losses))
    return forecast(series_of(losses), [model], days=positions)[model.name]


@pytest.mark.parametrize("noise", [0.0, 2**-23], ids=["repeated", "adjusted"])
@pytest.mark.parametrize("length", [3, 5, 9, 20, 250])
def test_a_halt_leaves_var_as_if_its_rows_were_absent(length, noise):
    for seed in range(3):
        losses, _ = garch(seed)
        # Vendors round adjusted closes to single precision.
        halt = np.random.default_rng(seed).uniform(-noise, noise, length)
        made = last(np.insert(losses, -1, halt))
        assert made.var[0] == pytest.approx(last(losses).var[0], rel=0.08)
        if length >= 5:
            assert f"after {length} unchanged closes" in made.reasons[0]


def test_var_holds_during_a_halt_and_says_so():
    losses, _ = garch(0)
    made = last(np.append(losses, np.zeros(40)))
    assert made.var[0] == pytest.approx(last(losses).var[0], rel=0.05)
    assert made.reasons[0].count("unchanged for the last 40 days") == 1


def test_weekends_filled_forward_do_not_lower_mondays_var():
    losses, _ = garch(1, 1000)
    filled = np.hstack([np.zeros((200, 2)), losses.reshape(200, 5)]).ravel()
    series = series_of(np.append(filled, [0.0, 0.0]), "1111111")
    made = forecast(series, [ENSEMBLE], days=[len(series) - 1])["ensemble"]
    same_days = [
        Model(m.name, m.filter, Window(713), m.estimator, m.threshold) for m in ENSEMBLE.members
    ]
    assert made.var[0] == pytest.approx(
        last(losses, Ensemble.define("e", same_days)).var[0], rel=0.01
    )
    assert "Saturday or Sunday" in made.reasons[0] and "--replace" in made.reasons[0]


@pytest.mark.parametrize("peg", [1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize("seed", range(3))
def test_var_follows_a_devaluation(peg, seed):
    shocks = np.random.default_rng(seed).standard_normal(1026)
    losses = np.concatenate([peg * shocks[:1000], [-np.log(0.7)], 0.015 * shocks[1001:]])
    made = last(losses, days=26)
    assert made.var[:, -1].min() > 0.024 and made.var[:, -1].max() < 0.35
    assert made.var[-1, -1] < 2 * 0.015 * stats.norm.ppf(0.99)
    assert (made.status != Status.OK).all()


@pytest.mark.parametrize("peg", [3e-4, 5e-5, 1e-5])
def test_a_new_peg_has_a_small_var_and_a_caveat(peg):
    shocks = np.random.default_rng(2).standard_normal(1010)
    made = last(np.append(0.006 * shocks[:710], peg * shocks[710:]))
    assert made.var[0, -1] == pytest.approx(peg * stats.norm.ppf(0.99), rel=0.2)
    assert "as under a peg, and VaR cannot show the risk" in made.reasons[0]


@pytest.mark.parametrize("move", [0.7, -0.7, 4.6])
@pytest.mark.parametrize("name", [member.name for member in ENSEMBLE.members])
def test_a_filter_outlasts_one_huge_move(name, move):
    losses, volatility = garch(3)
    losses[900] = move
    made = last(losses, MODELS[name], days=3)
    assert made.var[:, -1] == pytest.approx(QUANTILE * volatility[-3:], rel=0.35)
    assert (
        "volatility stands in" not in made.reasons[-1]
        and "deviation stands" not in made.reasons[-1]
    )
    assert str(series_of(losses).dates[900]) in made.reasons[-1]
    assert "`corrections`" in made.reasons[-1]


@pytest.mark.parametrize("share", [0.1, 0.3, 0.6])
def test_no_member_collapses_under_thin_trading(share):
    ratios = {"ensemble": [], "tarch_t": []}
    if share < 0.5:  # Beyond that the window has too few losses for its search, and it fails.
        ratios["gjr_algorithm_42"] = []
    for seed in range(8):
        losses, volatility = garch(seed)
        trades = np.random.default_rng(seed + 100).random(len(losses)) > share
        thin = losses[np.cumsum(trades) - trades] * trades
        true = SHOCKS.isf(0.01 / (1 - share)) * volatility[trades.sum()]
        for name, own in ratios.items():
            own.append(last(thin, MODELS[name]).var[0, -1] / true)
    for name, own in ratios.items():
        assert np.median(own) == pytest.approx(1.0, abs=0.06), name
        assert min(own) > 0.7, name


def test_a_thin_past_does_not_lower_var_once_trading_is_lively():
    losses, _ = garch(4)
    trades = np.random.default_rng(4).random(len(losses)) > 0.7
    trades[-150:] = True
    window = [
        Model(m.name, m.filter, Window(400), m.estimator, m.threshold) for m in ENSEMBLE.members
    ]
    lively = last(losses[trades], Ensemble.define("e", window))
    assert last(losses * trades).var[0] == pytest.approx(lively.var[0], rel=0.1)


def test_a_collapsed_member_is_left_out_and_counted():
    # On a longer halt arch takes the fit over, and where it stops depends on the processor.
    losses = np.append(garch(0)[0], np.zeros(40))
    sound = [MODELS["tarch_t"], MODELS["ewma_lme"]]
    made = last(losses, Ensemble.define("e", [*sound, MODELS["garch_evt"]]))
    assert last(losses, MODELS["garch_evt"]).var[0, -1] < made.var[0, -1] / 3
    assert made.var[0] == pytest.approx(np.mean([last(losses, m).var[0] for m in sound], axis=0))
    assert made.details["members_failed"][0] == 1
    assert "garch_evt was left out: its VaR collapsed" in made.reasons[0]


def test_members_that_all_forecast_a_gain_have_not_collapsed():
    accrual = -1e-4 + 1e-6 * np.random.default_rng(0).standard_normal(1000)
    accrual[-8:-2] = 0.0
    members = [MODELS[name] for name in ("tarch_t", "tarch_forward_stop", "garch_normal")]
    made = last(accrual, Ensemble.define("e", members))
    assert made.var[0, -1] == pytest.approx(-1e-4 + 2.33e-6, rel=0.01)
    assert made.details["members_failed"][0] == 0


def test_a_sound_member_stays_however_far_it_is_outvoted():
    losses, _ = garch(0)
    losses[-6:] = [0.06, -0.08, 0.1, -0.12, 0.14, 0.16]
    members = [MODELS[name] for name in ("garch_evt", "ewma_lme", "historical")]
    var = [last(losses, member).var[0, -1] for member in members]
    assert var[2] < min(var[:2]) / 3
    assert last(losses, Ensemble.define("e", members)).var[0, -1] == pytest.approx(np.mean(var))


@pytest.mark.parametrize(
    "parameters",
    [[0, 315, 0.1, 0.05, 0, 0.9], [0, -1.01, 0.1, 0.05, 0, 0.9], [0, 0, 0.01, 0.1, 0.1, 0.87]],
)
def test_no_forecast_comes_from_explosive_parameters(monkeypatch, parameters):
    losses, fit = garch(0)[0], ArchModel.fit_with_arch
    explosive = ArchEstimate(
        np.array([*parameters, np.nan, np.nan, np.nan], dtype=float), "arch", 0.0
    )
    monkeypatch.setattr(
        ArchModel,
        "fit_with_arch",
        lambda model, returns: explosive if model.spec.volatility == "gjr" else fit(model, returns),
    )
    made = last(losses, Model.define("m", filter=Filter("gjr", mean="ar1", solver="arch")))
    ewma = last(losses, Model.define("m", filter=Filter("ewma", mean="zero")))
    assert made.var[0] == pytest.approx(ewma.var[0])
    assert made.status[0] == Status.FALLBACK and "explosive" in made.reasons[0]
    assert np.isnan(made.details["beta"][0])


def test_the_textbook_models_take_a_halt_as_it_is_and_are_flagged():
    from arch import arch_model

    losses = np.insert(garch(0)[0], -1, np.zeros(9))
    made = forecast(series_of(losses), list(MODELS.values()), days=[len(losses) - 1])
    variance = arch_model(-100 * losses[-1000:]).fit(disp="off").forecast().variance.iloc[-1, 0]
    assert made["garch_evt"].details["volatility"][0] == pytest.approx(
        variance**0.5 / 100, rel=2e-3
    )
    assert (
        np.sort(losses[-1000:])[989]
        <= made["historical"].var[0, -1]
        <= np.sort(losses[-1000:])[990]
    )
    for name in ("garch_evt", "historical"):
        assert made[name].status[0] == Status.FLAGGED
        assert "counts 9 days without trading as calm" in made[name].reasons[0]


def test_a_lone_shock_is_flagged_while_it_inflates_var():
    losses = 0.01 * np.random.default_rng(5).standard_normal(1100)
    losses[1010] = 0.15
    made = last(losses, MODELS["ewma_lme"], days=80)
    inflated = made.var[:, -1] > 2 * 0.01 * stats.norm.ppf(0.99)
    assert inflated.any() and all("calm days followed" in each for each in made.reasons[inflated])
    assert made.status[-1] == Status.OK


def test_a_very_tight_peg_is_not_taken_for_rounding():
    shocks = np.random.default_rng(6).standard_normal(1000)
    made = last(np.append(0.01 * shocks[:970], 1e-6 * shocks[970:]))
    assert made.var[0, -1] == pytest.approx(1e-6 * stats.norm.ppf(0.99), rel=0.3)


def test_a_sudden_calm_is_flagged():
    losses = 0.01 * np.random.default_rng(5).standard_normal(1000)
    losses[-30:] *= 0.2
    assert "times smaller, so VaR may be too high" in last(losses).reasons[0]


@pytest.mark.parametrize("scale", [1e-6, 1e7])
def test_repairs_depend_on_neither_the_unit_nor_the_other_days(scale):
    losses, _ = garch(6)
    losses[:700] *= 0.01
    losses[700], losses[1080:1090] = 0.4, 0.0
    together, alone = last(losses, days=25), last(scale * losses[:-5])
    assert alone.var[0] == pytest.approx(scale * together.var[-6], rel=1e-5)
    assert alone.reasons[0] == together.reasons[-6]
