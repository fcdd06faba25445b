import numpy as np
import pytest
from pytest import approx
from scipy import stats

RANK_TESTS = ("berkowitz_tail", "du_escanciano_unconditional", "du_escanciano_conditional")
SIZE_TESTS = ("mcneil_frey", "acerbi_szekely_z1", "acerbi_szekely_z2", "nolde_ziegel_simple")


def test_acerbi_szekely_by_hand(backtest):
    loss = np.zeros(100)
    loss[[10, 50]] = 3.0, 5.0
    results = backtest(0.95, loss, np.ones(100), np.full(100, 2.0))
    assert results["acerbi_szekely_z1"].statistic == approx(1 - (1.5 + 2.5) / 2)
    assert results["acerbi_szekely_z2"].statistic == approx(1 - (1.5 + 2.5) / 5)
    assert results["acerbi_szekely_z2"].verdict is None


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3])
def test_acerbi_szekely_p_values_against_a_day_by_day_simulation(backtest, shape):
    generator = np.random.default_rng(5)
    var = np.linspace(1.0, 2.0, 200)
    es = var + np.linspace(1.0, 0.5, 200)
    tail = stats.genpareto(shape, var, (es - var) * (1 - shape))
    losses = tail.rvs((5000, 200), generator) * (generator.random((5000, 200)) < 0.05)
    losses = losses[(losses > 0).any(axis=1)]
    totals = (losses / es).sum(axis=1)
    for name, values in (("z1", totals / (losses > 0).sum(axis=1)), ("z2", totals)):
        loss = losses[np.argsort(values)[int(0.9 * len(values))]]
        results = backtest(0.95, loss, var, es, tail_shape=np.full(200, shape), simulated=True)
        assert results[f"acerbi_szekely_{name}"].p_value == approx(0.1, abs=0.025)
        assert results[f"acerbi_szekely_{name}"].reason is None


def test_a_simulation_says_when_it_assumes_a_shape(backtest, correct_model):
    model = correct_model(0, 500, 0.95) | {"tail_shape": None}
    results = backtest(**model, simulated=True)
    assert "assumed tail shape" in results["acerbi_szekely_z1"].reason
    assert "needs the forecast law" in results["berkowitz_tail"].reason


def test_du_escanciano_from_its_definition(backtest):
    pit = np.random.default_rng(2).random(400)
    pit[[0, 3, 396, 399]] = 0.97
    results = backtest(0.9, pit, np.full(400, 0.9), pit=pit)
    centred = np.maximum(pit - 0.9, 0.0) / 0.1 - 0.05
    score = np.sqrt(400) * centred.mean() / np.sqrt(0.1 * (1 / 3 - 0.1 / 4))
    expected = (score, 2 * stats.norm.sf(abs(score)))
    assert results["du_escanciano_unconditional"][3:5] == approx(expected)
    covariances = np.array([np.mean(centred[lag:] * centred[:-lag]) for lag in range(1, 6)])
    statistic = 400 * np.sum((covariances / np.mean(centred**2)) ** 2)
    expected = (statistic, stats.chi2.sf(statistic, 5))
    assert results["du_escanciano_conditional"][3:5] == approx(expected)


@pytest.mark.parametrize("shape", [-0.05, 0.0, 0.4])
def test_a_tail_shape_gives_the_same_ranks_as_scipy(backtest, correct_model, shape):
    model = correct_model(3, 600, 0.95) | {"tail_shape": np.full(600, shape)}
    scale = (model["es"] - model["var"]) * (1 - shape)
    beyond = stats.genpareto.cdf(model["loss"], shape, model["var"], scale)
    pit = np.where(model["loss"] > model["var"], 0.95 + 0.05 * beyond, 0.5)
    from_shape, from_pit = backtest(**model), backtest(0.95, model["loss"], model["var"], pit=pit)
    for name in RANK_TESTS:
        assert from_shape[name].statistic == approx(from_pit[name].statistic)


def test_a_loss_past_a_bounded_tail_is_evidence_against_the_model(backtest, correct_model):
    model = correct_model(4, 1000, 0.99)
    assert backtest(**model)["berkowitz_tail"].verdict == "pass"
    model["tail_shape"][7] = -0.5  # ends at VaR + 3 (ES - VaR)
    model["loss"][7] = model["var"][7] + 3.1 * model["volatility"][7]
    result = backtest(**model, simulated=True)["berkowitz_tail"]
    assert result.verdict == "reject" and "impossible: 1" in result.reason


def test_days_without_es_are_left_out_and_counted(backtest, correct_model):
    model = correct_model(6, 600, 0.95)
    rest = {name: value[100:] if name != "level" else value for name, value in model.items()}
    expected = backtest(**rest, simulated=True)
    model["es"][:100] = np.nan
    results = backtest(**model, simulated=True)
    assert results["kupiec"].n == 600
    for name in RANK_TESTS + SIZE_TESTS:
        assert results[name][:7] == expected[name][:7]
        assert "left out: 100" in results[name].reason


def test_an_es_that_is_too_low_is_rejected_although_var_is_right(backtest, correct_model):
    model = correct_model(7, 2000, 0.95)
    model["es"] = model["var"] + 0.5 * model["volatility"]
    results = backtest(**model, simulated=True)
    assert results["kupiec"].verdict == "pass"
    for name in ("mcneil_frey", "acerbi_szekely_z1", "berkowitz_tail", "nolde_ziegel_general"):
        assert results[name].verdict == "reject", name


def test_calibration_rejects_several_times_too_many_hits(backtest, correct_model):
    model = correct_model(8, 450, 0.96) | {"level": 0.99}
    assert backtest(**model, simulated=True)["nolde_ziegel_simple"].verdict == "reject"
