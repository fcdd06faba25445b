"""What every registered threshold rule must do."""

import numpy as np
import pytest

from evtcore import Choice, Status
from evtcore._blocks import ResidualBlock
from evtcore.gpd import gpd_tails
from evtcore.thresholds import THRESHOLD_RULES

pytestmark = pytest.mark.parametrize("rule", THRESHOLD_RULES.names())

LEVELS = np.array([0.95, 0.99])
WINDOWS = np.random.default_rng(7).standard_t(4, size=(20, 1000))


def tails(rule, windows):
    choice = Choice.of(rule, THRESHOLD_RULES[rule].resolve())
    return gpd_tails(ResidualBlock.of(list(windows)), Choice("mle"), choice, LEVELS)


def test_the_tail_reaches_every_level_and_es_is_above_var(rule):
    result = tails(rule, WINDOWS)
    assert ((result.k >= 50) & (result.k <= 250)).all()
    assert np.array_equal(result.k, np.sum(result.threshold[:, None] < WINDOWS, axis=1))
    assert (np.diff(result.var) > 0).all()
    assert (result.es > result.var).all()


@pytest.mark.parametrize("factor", [1e-6, 0.01, 370.0])
def test_the_unit_does_not_matter(rule, factor):
    plain, scaled = tails(rule, WINDOWS), tails(rule, WINDOWS * factor)
    assert np.array_equal(plain.k, scaled.k)
    assert scaled.var == pytest.approx(plain.var * factor, rel=1e-9)


def test_neither_the_order_of_losses_nor_of_days_matters(rule):
    assert np.array_equal(tails(rule, WINDOWS).var, tails(rule, WINDOWS[::-1, ::-1]).var[::-1])


@pytest.mark.parametrize("size", [0, 1, 39])
def test_a_short_window_is_told_how_many_observations_it_needs(rule, size):
    notes = tails(rule, [WINDOWS[0, :size]]).notes
    assert notes.status[0] == Status.FAILED
    assert "at least" in notes.reasons[0]


@pytest.mark.parametrize(
    "window",
    [
        np.zeros(1000),
        np.ones(1000),
        np.minimum(WINDOWS[0], 0.3),
        np.append(WINDOWS[0], np.nan),
        np.append(WINDOWS[0], np.inf),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
def test_a_constant_capped_or_non_finite_window_fails_with_a_reason(rule, window):
    result = tails(rule, [window])
    assert result.notes.status[0] == Status.FAILED
    assert result.notes.reasons[0]
    assert np.isnan(result.var).all()


def test_rounded_losses_give_a_forecast_or_a_reason(rule):
    result = tails(rule, np.round(WINDOWS, 1))
    failed = result.notes.status == Status.FAILED
    assert np.array_equal(np.isnan(result.var).any(axis=1), failed)
    assert not failed.all()
