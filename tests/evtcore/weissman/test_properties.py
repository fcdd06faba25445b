import numpy as np
import pytest

from evtcore import Status
from evtcore.errors import OptionError, SampleError
from evtcore.weissman import WEISSMAN_ESTIMATORS, fit_weissman

every_method = pytest.mark.parametrize("method", WEISSMAN_ESTIMATORS.names())
either_k = pytest.mark.parametrize("k", [None, 80])
SAMPLE = np.random.default_rng(1).standard_t(4, 1000)


@every_method
@either_k
def test_scale_order_and_shortfall(method, k):
    generator = np.random.default_rng(7)
    for _ in range(20):
        losses = generator.standard_t(generator.uniform(2.5, 10), generator.integers(400, 2000))
        unit = 10 ** generator.uniform(-100, 100)
        fit = fit_weissman(losses, method, k=k)
        scaled = fit_weissman(unit * losses, method, k=k)
        assert scaled.k == fit.k
        assert (scaled.var / unit, scaled.es / unit) == pytest.approx((fit.var, fit.es), rel=1e-9)
        assert fit_weissman(generator.permutation(losses), method, k=k) == fit
        assert fit.es > fit.var >= fit.threshold * (1 - 1e-12) > 0


@every_method
@pytest.mark.parametrize("search", [{}, {"k": 80}, {"guarded": False}])
@pytest.mark.parametrize(
    ("losses", "message"),
    [
        ([], "at least 50 positive"),
        (SAMPLE[:40], "at least 50 positive"),
        (-np.abs(SAMPLE), "there are 0 in 1000"),
        (np.ones(1000), "tied"),
        (np.repeat([-1.0, 1.0, 2.0, 3.0], [500, 440, 50, 10]), "tied"),
        (np.append(SAMPLE, np.nan), "finite"),
        (np.append(SAMPLE, np.inf), "finite"),
        (SAMPLE.reshape(2, -1), "one-dimensional"),
    ],
)
def test_bad_samples_fail_clearly(method, search, losses, message):
    with pytest.raises(SampleError, match=message):
        fit_weissman(losses, method, **search)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"method": "hil"}, OptionError, "valid: hill, mop"),
        ({"method": "hill", "p": 1}, OptionError, "no option 'p'"),
        ({"method": "ch", "rule": "algorithm_42"}, OptionError, "mop, ch_p, prb_p"),
        ({"p": 2, "rule": "algorithm_42"}, OptionError, "chooses p itself"),
        ({"rule": "fixed_k"}, OptionError, "valid: algorithm_41"),
        ({"k": 50, "rule": "algorithm_41"}, OptionError, "not both"),
        ({"k": 2.5}, OptionError, "whole number"),
        ({"level": 99}, OptionError, "between 0 and 1"),
        ({"k": 900}, SampleError, "needs 901 positive"),
        ({"k": 49, "level": 0.95}, SampleError, "at least 50"),
        ({"level": 0.8}, SampleError, "needs 800 positive"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        fit_weissman(SAMPLE, **arguments)


def test_a_given_p_is_kept():
    fit = fit_weissman(SAMPLE, "ch_p", p=0.5)
    assert (fit.rule, fit.p) == ("algorithm_41", 0.5)


def test_a_tiny_order_is_hill():
    hill = fit_weissman(SAMPLE, "hill", k=100).xi
    for p in (1e-14, 1e-6, -1e-6):
        assert fit_weissman(SAMPLE, "mop", k=100, p=p).xi == pytest.approx(hill, abs=1e-6)


def test_hill_is_the_fallback_when_second_order_estimates_are_wild():
    samples = 1 + np.random.default_rng(0).pareto(3, (200, 500))
    fits = [(sample, fit_weissman(sample, "ch_p")) for sample in samples]
    wild = [(sample, fit) for sample, fit in fits if not -10 <= fit.second_order.rho <= -0.05]
    assert wild
    for sample, fit in wild:
        hill = fit_weissman(sample, "hill")
        assert (fit.status, fit.p, fit.var) == (Status.FALLBACK, 0.0, hill.var)
        assert "plain Hill" in fit.reason
        assert hill.status is Status.OK


def test_a_tail_without_a_mean_has_no_shortfall():
    fit = fit_weissman(np.random.default_rng(0).standard_t(0.5, 2000), "hill", k=100)
    assert fit.xi > 1
    assert np.isnan(fit.es)
    assert fit.status is Status.FLAGGED
