"""Agreement with rugarch 1.5-4, GAS 0.3.4, esback 0.3.1, vartests 0.4.1 and arch."""

import json

import numpy as np
import pandas as pd
import pytest
from arch.univariate import backtest as arch_backtest
from pytest import approx
from scipy import stats

from evtcore.backtests import compare_models

WINDOWS = ("all", "last500", "first250", "first150")


@pytest.fixture(scope="module", params=[(w, a) for w in WINDOWS for a in ("0.99", "0.975")])
def case(request, shared, backtest):
    window, level = request.param
    reference = json.loads((shared / "reference/reference.json").read_text())
    entry = reference["backtests"]["windows"][window][level]
    first, last = entry["rows"]
    rows = pd.read_csv(shared / "reference/backtest_input.csv").iloc[first - 1 : last]
    loss, var, es = -rows["return"], rows[f"var_{level}"], rows[f"es_{level}"]
    ours = backtest(float(level), loss, var, es, rows.sigma, pit=1.0 - rows.pit, simulated=True)
    unscaled = backtest(float(level), loss, var, es, simulated=True)
    scores = compare_models(float(level), loss, {"m": (var, es)}, benchmark="m")["m"]
    ours |= {result.test: result for result in scores} | {"unscaled": unscaled["mcneil_frey"]}
    theirs = {k: v.get("result", v) if isinstance(v, dict) else v for k, v in entry.items()}
    return ours, theirs


def test_coverage_and_scores(case):
    ours, theirs = case
    gas = theirs["BacktestVaR"]
    assert (ours["kupiec"].n, ours["kupiec"].hits) == (theirs["n"], theirs["hits"])
    assert ours["kupiec"][3:5] == approx((gas["LRuc"]["Test"], gas["LRuc"]["Pvalue"]), rel=1e-9)
    binomial = theirs["vartests"]["binomial"]["result"]["p-value"]
    assert ours["binomial"].p_value == approx(binomial, rel=1e-9)
    assert ours["quantile_loss"].statistic == approx(gas["quantile_loss"], rel=1e-10)
    assert ours["fissler_ziegel"].statistic == approx(theirs["FZLoss"]["mean"], rel=1e-10)


def test_tests_that_need_one_hit(case):
    ours, theirs = case
    gas, berkowitz = theirs["BacktestVaR"], theirs["BerkowitzTest_tail"]
    expected = {
        "christoffersen_conditional_coverage": (gas["LRcc"]["Test"], gas["LRcc"]["Pvalue"]),
        "dynamic_quantile": (gas["DQ"]["stat"], gas["DQ"]["pvalue"]),
        "berkowitz_tail": (berkowitz["LR"], berkowitz["LRp"]),
    }
    for name, numbers in expected.items():
        assert ours[name][3:5] == (approx(numbers, rel=1e-6) if theirs["hits"] else (None, None))
    calibration = theirs["cc_backtest"]["pvalue_twosided_simple"]
    expected = approx(calibration, abs=1e-9) if theirs["hits"] else None
    assert ours["nolde_ziegel_simple"].p_value == expected


def test_tests_that_need_two_hits(case):
    ours, theirs = case
    expected = {
        "weibull_duration": theirs["VaRDurTest"]["LRp"],
        "mcneil_frey": theirs["ESTest_standardised"]["p.value"],
        "unscaled": theirs["ESTest"]["p.value"],
        "nolde_ziegel_general": theirs["cc_backtest"]["pvalue_twosided_general"],
    }
    for name, p_value in expected.items():
        assert ours[name].p_value == (approx(p_value, rel=1e-6) if theirs["hits"] > 1 else None)


def test_bootstrap_within_its_sampling_error(case):
    ours, theirs = case
    for name, key in (("mcneil_frey", "standardized"), ("unscaled", "simple")):
        if theirs["hits"] < 10:
            assert ours[name].verdict is None
        else:
            p_value = theirs["er_backtest_B200000"][f"pvalue_onesided_{key}"]
            error = 3.0 * np.sqrt(p_value * (1.0 - p_value) / 999)
            assert ours[name].finite_sample_p_value == approx(p_value, abs=error)


@pytest.fixture(scope="module")
def riskmetrics(sp500_losses):
    """The last 2,500 percent losses, with EWMA volatility and unit-variance t(5) forecasts."""
    loss = 100.0 * sp500_losses
    variance = pd.Series(loss**2).ewm(alpha=0.06, adjust=False).mean().to_numpy()
    loss, volatility = loss[-2500:], np.sqrt(variance[-2501:-1])
    law = stats.t(5, scale=np.sqrt(0.6))
    var = law.ppf(0.99)
    es = law.expect(lb=var, conditional=True)
    return loss, var * volatility, es * volatility, volatility, None, law.cdf(loss / volatility)


def test_figures_from_the_r_packages_on_the_sp500(riskmetrics, backtest):
    results = backtest(0.99, *riskmetrics)
    for name, p_value in {
        "binomial": 0.00110959,
        "kupiec": 0.00184698,
        "christoffersen_conditional_coverage": 0.000888954,
        "weibull_duration": 0.128298,
        "dynamic_quantile": 6.58474e-09,
        "berkowitz_tail": 0.00391745,
        "mcneil_frey": 0.151479,
        "nolde_ziegel_simple": 0.0244042,
        "nolde_ziegel_general": 0.303310,
    }.items():
        assert results[name].p_value == approx(p_value, rel=1e-5), name


@pytest.mark.parametrize("days", [150, 250, 1000, 2500])
def test_agreement_with_arch(riskmetrics, backtest, days):
    loss, var = riskmetrics[0][-days:], riskmetrics[1][-days:]
    results = backtest(0.99, loss, var)
    for name, theirs in {
        "kupiec": arch_backtest.kupiec_pof(-loss, var, 0.01),
        "christoffersen_independence": arch_backtest.christoffersen_independence(-loss, var),
        "christoffersen_conditional_coverage": arch_backtest.christoffersen_conditional_coverage(
            -loss, var, 0.01
        ),
    }.items():
        assert results[name][3:5] == approx((theirs.stat, theirs.pval), rel=1e-8)
