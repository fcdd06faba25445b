"""The fixed rules, and the Anderson-Darling stop rules."""

import numpy as np
import pytest
from scipy import stats

from evtcore.errors import SampleError
from evtcore.gpd import anderson_darling, fit_gpd
from evtcore.thresholds import STOP_RULES, THRESHOLD_RULES
from evtcore.thresholds._anderson_darling import fitted_statistic, load_table, table_p_value
from evtcore.thresholds._stop_rules import candidate_counts


def choose(rule, sample, tail_probability=0.05, **options):
    method = THRESHOLD_RULES[rule]
    return method.function(np.sort(sample), tail_probability, **method.resolve(options))


def rejections(rule, p_values, alpha=0.05):
    return STOP_RULES[rule](list(p_values).__getitem__, len(p_values), alpha)


@pytest.mark.parametrize(
    ("n", "quantile", "k"),
    [(1000, 0.9, 100), (1009, 0.9, 100), (250, 0.9, 25), (1000, 0.95, 50), (250, 0.95, 13)],
)
def test_the_quantile_rule_counts_exactly(n, quantile, k):
    assert choose("quantile", np.arange(float(n)), 1 - 0.95, quantile=quantile) == (k, "")


@pytest.mark.parametrize(("rule", "needed"), [("fixed_k", 101), ("quantile", 100), ("raw_up", 120)])
def test_the_number_of_observations_asked_for_is_enough_and_no_more(rule, needed):
    sample = np.random.default_rng(0).exponential(size=needed)
    assert choose(rule, sample).k >= 10
    with pytest.raises(SampleError, match=f"at least {needed} observations"):
        choose(rule, sample[1:])


# eva 0.2.6: pSeqStop(p).
EVA_P = [0.001, 0.004, 0.02, 0.03, 0.2, 0.01, 0.45, 0.6, 0.35, 0.9]
EVA = {
    "forward_stop": [
        *(0.00100050, 0.00250426, 0.00840374, 0.01391761, 0.05576280),
        *(0.04814405, 0.12667162, 0.22537401, 0.24819722, 0.45363601),
    ],
    "strong_stop": [
        *(1.771547e-05, 0.00885773, 0.09336871, 0.25797996, 0.49590175),
        *(0.57017530, 1.05291895, 1.03262840, 0.97841395, 0.98951926),
    ],
}


@pytest.mark.parametrize("rule", EVA)
def test_the_choice_changes_exactly_at_evas_statistics(rule):
    for alpha in np.outer(EVA[rule], [1 - 1e-5, 1 + 1e-5]).ravel():
        expected = max((k + 1 for k, value in enumerate(EVA[rule]) if value <= alpha), default=0)
        assert rejections(rule, EVA_P, alpha) == expected


def test_the_raw_rules_by_hand():
    assert rejections("raw_up", EVA_P) == 4
    assert rejections("raw_down", EVA_P) == 6
    assert rejections("raw_up", [0.01, 0.01]) == rejections("raw_down", [0.9, 0.01]) == 2
    assert rejections("raw_up", [0.9, 0.01]) == rejections("raw_down", [0.9, 0.9]) == 0


def test_forward_stop_ends_early_without_changing_its_answer():
    generator = np.random.default_rng(1)
    for _ in range(500):
        p_values = generator.uniform(size=20) ** generator.uniform(1, 30)
        qualifies = np.flatnonzero(np.cumsum(-np.log1p(-p_values)) / np.arange(1, 21) <= 0.05)
        assert rejections("forward_stop", p_values) == max(qualifies + 1, default=0)
    assert STOP_RULES["forward_stop"]([0.9].__getitem__, 20, 0.05) == 0


def test_the_grid_stops_where_the_level_would_leave_the_tail():
    counts = candidate_counts(1000, 0.01, 20, 0.75, 30)
    assert (len(counts), counts[0], counts[-1]) == (20, 250, 30)
    assert candidate_counts(1000, 1 - 0.95, 20, 0.75, 30)[-1] == 50
    assert candidate_counts(128, 0.01, 20, 0.75, 30) == (32, 31, 30)
    with pytest.raises(SampleError, match=r"at least 300 .* leaves 250"):
        candidate_counts(1000, 0.3, 20, 0.75, 30)


@pytest.mark.parametrize("rule", ["forward_stop", "raw_up", "strong_stop"])
def test_an_exact_gpd_usually_keeps_the_lowest_threshold(rule):
    samples = stats.genpareto.rvs(0.2, size=(300, 1000), random_state=np.random.default_rng(2))
    kept = np.mean([choose(rule, sample, 0.01).k == 250 for sample in samples])
    assert (0.75 if rule == "strong_stop" else 0.89) < kept < 0.99


@pytest.mark.parametrize("rule", STOP_RULES)
def test_a_rule_climbs_past_a_body_that_is_not_pareto(rule):
    # The top 120 are exact GPD quantiles, on a body packed ten times as densely.
    tail = stats.genpareto.ppf(np.arange(1, 121) / 121, 0.2)
    sample = np.concatenate([np.linspace(-0.7, 0, 880), tail])
    assert 100 <= choose(rule, sample).k <= 145


@pytest.mark.parametrize("rule", STOP_RULES)
def test_a_candidate_that_ties_leave_too_small_is_skipped_not_rejected(rule):
    sample = stats.expon.ppf(np.arange(1, 1001) / 1001)
    sample[-50] = sample[-51]
    assert choose(rule, sample) == (250, "")


@pytest.mark.parametrize("rule", STOP_RULES)
def test_rejecting_everything_falls_back_to_a_tenth(rule):
    sample = np.minimum(np.linspace(0, 1, 1000), 0.97)  # as under a daily price limit
    k, fallback = choose(rule, sample)
    assert k == 100
    assert "rejected every threshold" in fallback


@pytest.mark.parametrize("name", ["sp500", "sp500_last_1000", "wti", "student_t4"])
def test_sequential_tests_agree_with_eva(figures, r_sample, name):
    eva, losses = figures("thresholds")[name], np.sort(r_sample(name))
    p_values = []
    for i, threshold in enumerate(eva["threshold"]):
        # eva measures excesses from just under the smallest of them, not from the threshold.
        above = losses[losses > threshold]
        origin = above[0] - min(1e-6, np.diff(np.unique(above)).min())
        excesses, xi, sigma = above - origin, eva["xi"][i], eva["sigma"][i]
        statistic = anderson_darling(excesses, xi, sigma)
        assert statistic == pytest.approx(eva["statistic"][i], rel=1e-4)
        # eva's table expects that shift, which adds 0.0105 (see test_anderson_darling.py).
        p_value = table_p_value(statistic - 0.0105, xi, above.size, *load_table())
        assert p_value == pytest.approx(eva["p_value"][i], abs=0.03)
        # eva's search stops a little short of the maximum, which moves its A².
        fit = fit_gpd(excesses)
        assert fit.xi == pytest.approx(xi, abs=0.002)
        likelihood = stats.genpareto.logpdf(excesses, [[fit.xi], [xi]], 0, [[fit.sigma], [sigma]])
        assert likelihood[0].sum() >= likelihood[1].sum()
        p_values.append(
            table_p_value(
                *fitted_statistic(excesses / excesses.mean())[::-1], above.size, *load_table()
            )
        )
    for rule in ("forward_stop", "strong_stop"):
        assert rejections(rule, eva["p_value"]) == eva[rule]
        # Here eva's sixth statistic is 0.0517, and our table's p-values put it just under 0.05.
        borderline = (name, rule) == ("sp500_last_1000", "forward_stop")
        assert rejections(rule, p_values) == eva[rule] + borderline
