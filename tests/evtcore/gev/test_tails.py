import numpy as np
import pytest
from scipy import stats

from evtcore import Choice, Status
from evtcore._blocks import ResidualBlock
from evtcore._tail_shape import tail_median
from evtcore.errors import SampleError
from evtcore.gev import GEV_ESTIMATORS, block_maxima, extremal_index, gev_tails

LEVELS = np.array([0.95, 0.975, 0.99])
WINDOWS = list(np.random.default_rng(3).standard_t(6, (100, 1000)))


def tails_of(windows, method="gev_mle", **options):
    estimator = Choice.of(method, GEV_ESTIMATORS[method].resolve(options))
    return gev_tails(ResidualBlock.of(windows), estimator, LEVELS)


def moving_maximum(span, size):
    """A series whose extremal index is exactly 1 / span."""
    noise = np.random.default_rng(span).standard_t(5, size + span - 1)
    return np.lib.stride_tricks.sliding_window_view(noise, span).max(axis=1)


def test_blocks_end_on_the_latest_day():
    assert block_maxima([9, 1, 2, 3, 6, 5, 4], 3).tolist() == [3, 6]
    assert block_maxima([1, 2], 3).tolist() == []


@pytest.mark.parametrize("span", [1, 2, 4])
def test_extremal_index_of_known_clusters(span):
    assert extremal_index(moving_maximum(span, 100_000), 100) == pytest.approx(1 / span, rel=0.08)


def test_extremal_index_refuses_short_and_constant_series():
    with pytest.raises(SampleError, match="needs 210 observations"):
        extremal_index(WINDOWS[0][:100], 21)
    with pytest.raises(SampleError, match="all equal"):
        extremal_index(np.ones(500), 21)


def test_estimated_index_restores_coverage_under_clustering():
    losses = moving_maximum(3, 30_000)
    estimated, ignored = tails_of([losses]), tails_of([losses], extremal_index=1.0)
    assert np.mean(losses > estimated.var[0, 2]) == pytest.approx(0.01, abs=0.002)
    assert np.mean(losses > ignored.var[0, 2]) > 0.022


@pytest.mark.parametrize("method", GEV_ESTIMATORS.names())
def test_forecasts_are_sane_and_near_the_truth(method):
    tails = tails_of(WINDOWS, method)
    caveats = (
        {"distortion 0.95 is inconsistent: it thins the tail"} if method == "gev_mlq" else set()
    )
    assert set(tails.notes.reasons.values()) == caveats
    assert tails.var.mean(axis=0) == pytest.approx(stats.t(6).ppf(LEVELS), rel=0.03)
    assert (np.diff(tails.var) > 0).all()
    assert (tails.es > tails.var).all()
    assert (tails.k == 47).all()
    # The median loss beyond the 95% VaR is the 97.5% VaR.
    median = tail_median(tails.var, tails.es, tails.shape)
    assert median[:, 0] == pytest.approx(tails.var[:, 1], rel=1e-6)


def test_bad_days_are_noted_and_leave_the_others_alone():
    heavy = np.random.default_rng(0).standard_t(0.6, 1000)
    tails = tails_of([WINDOWS[0][:400], WINDOWS[1], np.zeros(1000), heavy])
    assert tails.notes.status.tolist() == [3, 0, 3, 1]
    assert "needs 420 observations" in tails.notes.reasons[0]
    assert np.isnan(tails.var[[0, 2]]).all()
    assert np.isfinite(tails.var[3]).all()
    assert np.isnan(tails.es[3]).all()
    assert tails.var[1].tolist() == tails_of([WINDOWS[1]]).var[0].tolist()


def test_a_level_below_the_maxima_is_flagged():
    tails = tails_of([np.concatenate(WINDOWS[:5])], block_length=100, extremal_index=1.0)
    assert tails.notes.status[0] == Status.FLAGGED
    assert "shorten the blocks" in tails.notes.reasons[0]
