"""The simulated table of Anderson-Darling p-values."""

import math

import numpy as np
import pytest
from scipy import stats

from evtcore.thresholds import _simulate_table
from evtcore.thresholds._anderson_darling import fitted_statistic, load_table, table_p_value


def p_value(statistic, xi, size):
    return table_p_value(statistic, xi, size, *load_table())


@pytest.mark.parametrize("size", [30, 70, 200])
@pytest.mark.parametrize("xi", [-0.25, 0.05, 0.6])
def test_p_values_are_uniform_for_gpd_samples(size, xi):
    samples = stats.genpareto.rvs(xi, size=(4000, size), random_state=np.random.default_rng(size))
    fits = [fitted_statistic(np.sort(sample) / sample.mean()) for sample in samples]
    p_values = np.array([p_value(statistic, shape, size) for shape, statistic in fits])
    assert stats.kstest(p_values, "uniform").statistic < 0.031  # the 0.1% critical value
    for alpha in (0.01, 0.05, 0.1):
        assert stats.binomtest(int(np.sum(p_values <= alpha)), 4000, alpha).pvalue > 0.001


# eva measures excesses from just under the smallest of them. That raises A², and its table is
# that of the raised statistic in samples of 1,000.
EVA_INFLATION = 0.0105  # the mean of 80,000 simulations; standard error 0.0002


def test_evas_origin_accounts_for_its_larger_critical_values():
    samples = np.sort(np.random.default_rng(0).exponential(size=(4000, 1000)))
    shifted = samples - samples[:, :1] + np.diff(samples).min(axis=1, keepdims=True)
    ours, evas = ([fitted_statistic(y / y.mean())[1] for y in rows] for rows in (samples, shifted))
    rise = np.subtract(evas, ours)
    assert abs(rise.mean() - EVA_INFLATION) < 3 * stats.sem(rise) < EVA_INFLATION / 2


# eva 0.2.6's table, which does not depend on the sample size, at p = 0.5, 0.1, 0.05 and 0.01.
@pytest.mark.parametrize(
    ("xi", "critical"),
    [
        (-0.5, (0.47405, 0.99149, 1.23018, 1.81530)),
        (-0.25, (0.43793, 0.89481, 1.10207, 1.60652)),
        (0.0, (0.40602, 0.80775, 0.98851, 1.42818)),
        (0.25, (0.38222, 0.74402, 0.90458, 1.29378)),
        (0.5, (0.36561, 0.69874, 0.84438, 1.20148)),
        (1.0, (0.34681, 0.64646, 0.77688, 1.08948)),
    ],
)
def test_large_samples_agree_with_eva(xi, critical):
    for statistic, expected in zip(critical, (0.5, 0.1, 0.05, 0.01), strict=True):
        assert p_value(statistic - EVA_INFLATION, xi, 1000) == pytest.approx(
            expected, abs=0.03 * expected**0.5
        )


@pytest.mark.parametrize(("xi", "size"), [(-1.0, 10), (0.1, 80), (9.0, 5), (0.0, 10**6)])
def test_p_falls_with_the_statistic_and_stays_inside_zero_and_one(xi, size):
    values = [
        p_value(statistic, xi, size) for statistic in [*np.geomspace(1e-3, 1e4, 300), math.inf]
    ]
    assert (np.diff(values) <= 0).all()
    assert 0 < values[-1] < 1e-9
    assert 0.999 < values[0] < 1


def test_the_shipped_table_is_what_the_script_simulates():
    table = load_table()
    assert np.exp(table.log_sizes) == pytest.approx(_simulate_table.SIZES)
    assert table.shapes.tolist() == list(_simulate_table.SHAPES)
    assert (np.diff(table.critical) > 0).all()
    middle = slice(_simulate_table.P_VALUES.index(0.9), _simulate_table.P_VALUES.index(0.1))
    shipped = table.critical[_simulate_table.SIZES.index(30)]
    assert _simulate_table.critical_values(30, 2000)[:, middle] == pytest.approx(
        shipped[:, middle], rel=0.1
    )
