import math

import numpy as np
import pytest
from swapping import swap

from evtcore.errors import OptionError, SampleError
from evtcore.gev import GEV_ESTIMATORS
from evtcore.gpd import GPD_ESTIMATORS, pot_var
from evtcore.studies import STUDIES, Figure, _jockovic, run_study
from evtcore.weissman import WEISSMAN_ESTIMATORS

SMALL = {"gomes": 100, "gwnlsm": 500, "jockovic": 250, "mlq": 250, "robust": 100}
# Each study's methods, and the plain one that stands in for them in its trial.
METHODS = {
    "gomes": (WEISSMAN_ESTIMATORS, ["ch", "ch_p", "prb_p", "ch_star", "prb_star"], "hill"),
    "gwnlsm": (GPD_ESTIMATORS, ["lme", "wnls", "gpwme", "gwnlsm"], "mle"),
    "jockovic": (GPD_ESTIMATORS, ["mom", "pwmb", "epm"], "mle"),
    "mlq": (GPD_ESTIMATORS, ["mlq"], "mle"),
    "robust": (GPD_ESTIMATORS, ["zhang", "pz", "wpz", "pwmu", "pwmb", "pickands"], "mle"),
}
# These describe the data or apply the VaR formula, and use no estimator.
WITHOUT_ESTIMATORS = {"robust": "Table 11", "jockovic": "Table 6"}


def closes_of(shared, name):
    return np.loadtxt(shared / f"reference/series/{name}.csv", delimiter=",", skiprows=1, usecols=1)


def verdicts_of(name, replications):
    """Return the figures on estimators that pass, and all that miss."""
    figures = run_study(name, replications=replications)
    assert all(math.isfinite(figure.ours) for figure in figures)
    assert all(figure.note for figure in figures if figure.tolerance is None)
    passed = [f for f in figures if f.within and f.source != WITHOUT_ESTIMATORS.get(name)]
    return passed, [figure for figure in figures if figure.within is False]


@pytest.mark.parametrize(
    ("name", "full"),
    # Even a short run of gwnlsm takes as long as the others together.
    [(name, False) for name in STUDIES.names() if name != "gwnlsm"]
    + [pytest.param(name, True, marks=pytest.mark.slow) for name in STUDIES.names()],
)
def test_a_study_reproduces_its_paper(name, full):
    passed, missed = verdicts_of(name, None if full else SMALL[name])
    assert passed
    assert not missed


@pytest.mark.parametrize("name", STUDIES.names())
@pytest.mark.slow
def test_a_study_fails_with_the_plain_method_in_place_of_its_own(name, monkeypatch):
    swap(monkeypatch, *METHODS[name])
    passed, missed = verdicts_of(name, SMALL[name])
    assert missed
    assert not passed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method"),
    # At the paper's sample sizes, lme's error is that of maximum likelihood to Monte Carlo error.
    [(name, method) for name in METHODS for method in METHODS[name][1] if method != "lme"],
)
@pytest.mark.soak
def test_a_study_notices_one_swapped_method(name, method, monkeypatch):
    registry, _, plain = METHODS[name]
    swap(monkeypatch, registry, [method], plain)
    assert verdicts_of(name, None if name in ("gwnlsm", "jockovic") else SMALL[name])[1]


def test_the_printed_vars_notice_a_formula_without_the_shape(monkeypatch):
    def verdicts():
        return {f.within for f in run_study("jockovic", replications=2) if f.source == "Table 6"}

    assert verdicts() == {True, None}
    monkeypatch.setattr(
        _jockovic, "pot_var", lambda level, xi, **rest: pot_var(level, xi=0, **rest)
    )
    assert verdicts() == {False, None}


def test_a_very_short_run_gives_no_verdict():
    figures = run_study("mlq", replications=99)
    assert all(f.within is None and "needs 100 replications" in f.note for f in figures)


def test_ibovespa_second_order_estimates(shared):
    figures = run_study("gomes", replications=2, closes=closes_of(shared, "ibovespa_2004_2016"))
    within = {each.quantity: each.within for each in figures if each.source == "Section 4.3"}
    assert within == {"rho": True, "beta": True}


def test_second_order_estimates_of_another_distribution_do_not_pass():
    losses = 0.002 * np.random.default_rng(0).choice([-1, 1], 3000) * np.linspace(1, 2, 3000) ** 2
    figures = run_study("gomes", replications=2, closes=np.exp(-losses.cumsum()))
    assert [each.within for each in figures if each.source == "Section 4.3"] == [False, False]


def test_sp500_description_and_hold_out(shared):
    figures = run_study("mlq", replications=100, closes=closes_of(shared, "sp500_1960_1993"))
    assert [each.within for each in figures if each.source == "Table 1"] == [True] * 5
    gains = [each.ours for each in figures if "left" in each.case and "gain" in each.quantity]
    assert len(gains) == 4
    assert min(gains) > 0


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.slow
def test_the_hold_out_gains_need_the_lq_likelihood(shared, monkeypatch, swapped):
    if swapped:
        swap(monkeypatch, GEV_ESTIMATORS, ["gev_mlq"], "gev_mle")
    figures = run_study("mlq", replications=500, closes=closes_of(shared, "sp500_1960_1993"))
    gains = [each for each in figures if each.source == "Table 2" and "gain" in each.quantity]
    assert [each.within for each in gains] == [not swapped] * 4


def test_other_prices_do_not_pass_for_the_papers(sp500_closes):
    figures = run_study("mlq", replications=5, closes=sp500_closes)
    assert [each.within for each in figures if each.source == "Table 1"] == [False] * 5


def test_the_seed_decides_the_figures():
    first, again, other = (run_study("mlq", replications=5, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_verdicts():
    verdicts = [Figure("", "", "", 1.0, ours, 0.1).within for ours in (1.05, 0.8, math.nan)]
    assert verdicts == [True, False, False]
    assert Figure("", "", "", 1.0, 1.0, None).within is None


@pytest.mark.parametrize(
    ("name", "arguments", "error", "message"),
    [
        ("gomez", {}, OptionError, "valid: gomes"),
        ("mlq", {"replications": 0}, OptionError, "at least 2"),
        ("mlq", {"seed": -1}, OptionError, "seed"),
        ("robust", {"closes": np.ones(500)}, OptionError, "takes no prices"),
        ("mlq", {"closes": np.ones(500)}, SampleError, "never change"),
        ("mlq", {"closes": [1.0, 2.0]}, SampleError, "at least 201"),
        ("mlq", {"closes": np.arange(500)}, SampleError, "positive"),
    ],
)
def test_refusals(name, arguments, error, message):
    with pytest.raises(error, match=message):
        run_study(name, **arguments)
