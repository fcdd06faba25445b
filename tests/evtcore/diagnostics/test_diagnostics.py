import math

import numpy as np
import pytest
from scipy import stats

from evtcore import diagnostics
from evtcore.errors import OptionError, SampleError
from evtcore.gpd import GPD_ESTIMATORS
from evtcore.thresholds import THRESHOLD_RULES


def draw(xi, size, seed):
    return stats.genpareto.rvs(xi, size=size, random_state=np.random.default_rng(seed))


def test_the_statistics_against_scipy():
    y = np.sort(draw(0.2, 60, 0))
    result = diagnostics.goodness_of_fit(y[::-1], "lme", replications=0)
    known = {"c": result.fit.xi, "loc": 0, "scale": result.fit.sigma}
    distribution = stats.genpareto(**known)
    scipy_ad = stats.goodness_of_fit(stats.genpareto, y, known_params=known, n_mc_samples=2)
    assert result.anderson_darling == pytest.approx(scipy_ad.statistic)
    assert result.cramer_von_mises == pytest.approx(
        stats.cramervonmises(y, distribution.cdf).statistic
    )
    assert result.rss == pytest.approx(
        np.sum((stats.ecdf(y).cdf.probabilities - distribution.cdf(y)) ** 2)
    )
    assert result.r_squared == pytest.approx(1 - result.rss / ((60**2 - 1) / (12 * 60)))
    assert (result.anderson_darling_p, result.replications) == (None, 0)


@pytest.mark.parametrize("method", GPD_ESTIMATORS.names())
def test_every_estimator_can_be_tested_and_the_seed_fixes_the_answer(method):
    first, again = (
        diagnostics.goodness_of_fit(draw(0.3, 50, 1), method, replications=9) for _ in range(2)
    )
    assert first == again
    assert 0.1 <= first.cramer_von_mises_p <= 1


def test_bootstrap_p_values_have_their_nominal_size():
    results = [
        diagnostics.goodness_of_fit(draw(0.2, 80, seed), "zhang", replications=19, seed=1000 + seed)
        for seed in range(300)
    ]
    for name in ("anderson_darling_p", "cramer_von_mises_p"):
        rejected = sum(getattr(result, name) <= 0.2 for result in results)
        assert stats.binomtest(rejected, 300, 0.2).pvalue > 0.001


@pytest.mark.parametrize("method", ["mle", "gwnlsm"])
def test_a_wrong_distribution_is_rejected_even_by_an_estimator_that_is_often_infeasible(method):
    y = stats.lognorm.ppf((np.arange(200) + 0.5) / 200, 0.7)
    result = diagnostics.goodness_of_fit(y, method, replications=199)
    assert result.anderson_darling_p < 0.05
    assert result.cramer_von_mises_p < 0.05


def test_an_infeasible_fit_has_no_anderson_darling_p_value():
    result = diagnostics.goodness_of_fit([*np.linspace(0.01, 1, 99), 1.5], "pwmu", replications=19)
    assert (result.anderson_darling, result.anderson_darling_p) == (math.inf, None)


@pytest.mark.slow
def test_intervals_cover_the_true_var_and_es_about_as_often_as_they_claim():
    var = stats.genpareto.ppf(0.99, 0.1)
    es = (var + 1) / 0.9
    found = [
        diagnostics.risk_intervals(
            draw(0.1, 1000, seed), 100, [0.99], confidence=0.8, replications=79, seed=1000 + seed
        )[0]
        for seed in range(150)
    ]
    assert 0.7 < np.mean([one.var_low <= var <= one.var_high for one in found]) < 0.9
    assert 0.7 < np.mean([one.es_low <= es <= one.es_high for one in found]) < 0.9


def test_an_interval_at_the_threshold_has_the_width_of_a_sample_quantile():
    losses = stats.expon.ppf(np.arange(1, 1001) / 1001)
    (one,) = diagnostics.risk_intervals(losses, 100, [0.9])
    deviation = math.sqrt(0.9 * 0.1 / 1000) / 0.1
    assert one.var_high - one.var_low == pytest.approx(2 * 1.645 * deviation, rel=0.15)


def test_a_tail_that_may_have_no_mean_has_no_upper_limit_for_es():
    losses = stats.genpareto.ppf(np.arange(1, 501) / 501, 1.0)
    (one,) = diagnostics.risk_intervals(losses, 50, [0.99], replications=99)
    assert one.var_low < one.var < one.var_high < one.es_high == math.inf


@pytest.mark.filterwarnings("ignore:acorr_lm:FutureWarning")
def test_arch_lm_against_statsmodels(sp500_losses):
    from statsmodels.stats.diagnostic import het_arch

    losses = 100 * sp500_losses[-1000:]
    expected = het_arch(losses - losses.mean(), nlags=10)[:2]
    assert diagnostics.arch_lm(losses / 100)[:2] == pytest.approx(expected, rel=1e-9, abs=0)
    assert diagnostics.arch_lm(losses).p_value < 1e-10
    assert diagnostics.arch_lm(np.random.default_rng(0).permutation(losses)).p_value > 0.05


def test_a_large_outlier_does_not_mask_a_smaller_one():
    series = np.random.default_rng(0).permutation(stats.norm.ppf(np.arange(1, 501) / 501))
    series[[40, 300]] = -6, 200
    found = diagnostics.additive_outliers(series)
    assert [outlier.position for outlier in found] == [40, 300]
    assert [outlier.t_statistic for outlier in found] == pytest.approx([-6, 200], rel=0.02)


def test_the_curves_by_hand():
    losses = [-1, 1, 1, 2, 4, 8, 16, 32]
    assert np.array(diagnostics.mean_excess_curve(losses)) == pytest.approx(
        np.array([[-1, 1], [71 / 7, 57 / 5]])
    )
    size, survival = diagnostics.zipf_curve(losses)
    assert (size[0], survival[0], size[-1], survival[-1]) == (32, 1 / 9, 1, 7 / 9)
    k, hill = diagnostics.hill_curve(losses)
    assert (k[2], hill[2]) == (3, pytest.approx(2 * math.log(2)))
    fitted, observed = diagnostics.qq_curve([3, 1, 2], 0.3, 2)
    assert fitted == pytest.approx(stats.genpareto.ppf([0.25, 0.5, 0.75], 0.3, scale=2))
    assert observed.tolist() == [1, 2, 3]


def test_the_ladder_shows_the_stops_that_the_rules_make(sp500_losses):
    seen = set()
    for start in range(0, 4000, 100):
        window = np.sort(sp500_losses[start : start + 1000])
        for name, stop in diagnostics.threshold_ladder(window, 0.95, alpha=0.1).stops.items():
            rule = THRESHOLD_RULES[name]
            k, fallback = rule.function(window, 1 - 0.95, **rule.resolve({"alpha": 0.1}))
            assert stop == (None if fallback else k)
            seen.add(stop)
    assert {None, 250} < seen


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: diagnostics.arch_lm(np.ones(100)), SampleError, "all equal"),
        (lambda: diagnostics.arch_lm(np.arange(12.0)), SampleError, "at least 32"),
        (lambda: diagnostics.additive_outliers([0] * 99 + [1]), SampleError, "equal"),
        (lambda: diagnostics.mean_excess_curve([1, np.nan] * 9), SampleError, "finite"),
        (lambda: diagnostics.risk_intervals(np.ones(500), 50, [0.99]), SampleError, "not 0"),
        (lambda: diagnostics.risk_intervals(draw(0, 500, 0), 20, [0.9]), SampleError, "below"),
        (lambda: diagnostics.threshold_ladder(draw(0, 500, 0), 99), OptionError, "level"),
    ],
)
def test_unusable_input_is_refused(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
