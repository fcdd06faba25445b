"""GPD tails for a run of days."""

import numpy as np
import pytest
from scipy import stats

from evtcore import Choice, Status
from evtcore._blocks import ResidualBlock
from evtcore.gpd import GPD_ESTIMATORS, fit_gpd, gpd_tails
from evtcore.thresholds import THRESHOLD_RULES

LEVELS = np.array([0.95, 0.975, 0.99])
FIELDS = ("var", "es", "shape", "threshold", "k", "xi", "sigma")
WINDOWS = list(np.random.default_rng(0).standard_t(5, size=(6, 1000)))


def tails(windows, method="mle", rule="fixed_k", **options):
    return gpd_tails(
        ResidualBlock.of(windows),
        Choice.of(method, GPD_ESTIMATORS[method].resolve()),
        Choice.of(rule, THRESHOLD_RULES[rule].resolve(options)),
        LEVELS,
    )


def with_tail(excesses):
    return np.concatenate([np.linspace(-3, 1, 1000 - len(excesses)), 1 + np.asarray(excesses)])


def test_the_textbook_calculation_with_scipy():
    result = tails(WINDOWS[:1])
    ascending = np.sort(WINDOWS[0])
    threshold = ascending[-101]
    xi, _, sigma = stats.genpareto.fit(ascending[-100:] - threshold, floc=0)
    var = stats.genpareto.isf((1 - LEVELS) / 0.1, xi, threshold, sigma)
    assert result.var[0] == pytest.approx(var, rel=1e-4)
    assert result.es[0] == pytest.approx((var + sigma - xi * threshold) / (1 - xi), rel=1e-4)
    assert result.shape[0] == pytest.approx([xi] * 3, abs=1e-4)
    assert (result.threshold[0], result.k[0], result.notes.reasons) == (threshold, 100, {})


@pytest.mark.parametrize("method", GPD_ESTIMATORS.names())
def test_a_day_is_bit_identical_whatever_shares_its_block(method):
    together = tails([np.ones(50), *WINDOWS], method, "forward_stop")
    for day in (0, 5):
        alone = tails([WINDOWS[day]], method, "forward_stop")
        assert np.isfinite(alone.var).all()
        for name in FIELDS:
            assert getattr(alone, name)[0].tobytes() == getattr(together, name)[day + 1].tobytes()


def test_the_whole_sample_size_reaches_the_estimator():
    ascending = np.sort(WINDOWS[0][:300])
    expected = fit_gpd(ascending[-100:] - ascending[-101], "gwnlsm", n=300)
    assert tails([ascending], "gwnlsm").xi[0] == pytest.approx(expected.xi, abs=1e-9)


def test_ties_at_the_threshold_are_recounted():
    excesses = stats.expon.ppf(np.arange(1, 81) / 81)
    result = tails([with_tail([0] * 15 + [3e-16] * 15 + list(excesses))])
    fit = fit_gpd(excesses)
    assert result.k[0] == 80
    assert result.var[0, 2] == pytest.approx(stats.genpareto.isf(1 / 8, fit.xi, 1, fit.sigma))


def test_fifty_excesses_in_a_thousand_reach_95_percent():
    result = tails(WINDOWS[:1], k=50)
    assert result.notes.status[0] == Status.OK
    assert result.var[0, 0] == pytest.approx(result.threshold[0])


@pytest.mark.parametrize(
    ("window", "options", "reason"),
    [
        (WINDOWS[0][:39], {}, "needs at least 101 observations, not 39"),
        (WINDOWS[0], {"k": 49}, "needs at least 50 observations above the threshold"),
        (np.zeros(1000), {}, "there are 0, because 100 more are tied"),
        (with_tail([0] * 200 + [1, 2, 3]), {}, "at least 50 observations above"),
        (with_tail([2] * 100), {}, "all 100 excesses are equal"),
        (with_tail([1, np.nan]), {}, "finite"),
        (np.empty(0), {}, "not 0"),
    ],
)
def test_a_bad_window_fails_alone_with_its_reason(window, options, reason):
    result = tails([window, WINDOWS[1][:500]], **options)
    assert result.notes.status.tolist() == [Status.FAILED, Status.OK]
    assert reason in result.notes.reasons[0]
    assert all(np.isnan(getattr(result, name)[0]).all() for name in FIELDS)


def test_a_tail_without_a_mean_keeps_its_var():
    result = tails([with_tail(stats.genpareto.ppf(np.arange(1, 101) / 101, 1.5))])
    assert result.notes.status[0] == Status.FLAGGED
    assert "no mean" in result.notes.reasons[0]
    assert np.isnan(result.es).all()
    assert (np.diff(result.var[0]) > 0).all()


@pytest.mark.parametrize(
    ("window", "method", "status", "reason"),
    [
        (with_tail(np.linspace(0.01, 1, 100) ** 0.5), "mle", Status.FLAGGED, "on the bound"),
        (with_tail([*np.linspace(0.01, 1, 99), 1.5]), "pwmu", Status.FLAGGED, "infeasible"),
        (with_tail([1] * 40 + [2] * 60), "lme", Status.FALLBACK, "Zhang 2010 stands in"),
        (WINDOWS[0], "mlq", Status.FLAGGED, "inconsistent"),
        (WINDOWS[0][:150], "zhang", Status.FLAGGED, "below the median"),
    ],
)
def test_a_doubtful_fit_gives_a_forecast_and_a_note(window, method, status, reason):
    result = tails([window], method)
    assert result.notes.status[0] == status
    assert reason in result.notes.reasons[0]
    assert (result.es >= result.var).all()


def test_one_estimators_notes_do_not_leak_into_anothers():
    block, rule = ResidualBlock.of(WINDOWS), Choice("fixed_k", (("k", 100),))
    gpd_tails(block, Choice("mlq", (("distortion", 0.9),)), rule, LEVELS)
    assert gpd_tails(block, Choice("mle"), rule, LEVELS).notes.reasons == {}
