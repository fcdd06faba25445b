import numpy as np
import pytest
from scipy import stats

from evtcore import Choice, Status
from evtcore._blocks import ResidualBlock
from evtcore.thresholds import THRESHOLD_RULES, choose_thresholds
from evtcore.weissman import WEISSMAN_ESTIMATORS, fit_weissman, weissman_tails

LEVELS = np.array([0.95, 0.975, 0.99])
WINDOWS = list(np.random.default_rng(3).standard_t(6, (200, 1000)))


def rule_of(name, **options):
    return Choice.of(name, THRESHOLD_RULES[name].resolve(options))


def tails_of(windows, method="ch_p", rule="algorithm_42", levels=LEVELS, **options):
    estimator = Choice.of(method, WEISSMAN_ESTIMATORS[method].resolve())
    return weissman_tails(ResidualBlock.of(windows), estimator, rule_of(rule, **options), levels)


def test_guarded_forecasts_are_near_the_truth():
    ratio = tails_of(WINDOWS).var.mean(axis=0) / stats.t(6).ppf(LEVELS)
    assert np.all((ratio > 0.94) & (ratio < 1.0))


@pytest.mark.parametrize(
    ("method", "rule", "k"),
    [("ch_p", "algorithm_42", None), ("prb_star", "algorithm_41", None), ("hill", "fixed_k", 100)],
)
def test_each_level_equals_a_single_fit(method, rule, k):
    tails = tails_of(WINDOWS[:10], method, rule)
    assert not tails.notes.reasons
    for day, window in enumerate(WINDOWS[:10]):
        fits = [fit_weissman(window, method, level=level, k=k) for level in LEVELS]
        assert tails.var[day].tolist() == [fit.var for fit in fits]
        assert tails.es[day].tolist() == [fit.es for fit in fits]
        assert tails.shape[day].tolist() == [fit.xi for fit in fits]
        top = fits[-1]
        assert (tails.k[day], tails.xi[day], tails.threshold[day]) == (top.k, top.xi, top.threshold)


@pytest.mark.parametrize("rule", ["algorithm_42", "fixed_k"])
def test_bad_days_are_noted_and_leave_the_others_alone(rule):
    together = tails_of([WINDOWS[0][:60], WINDOWS[1], np.ones(1000), np.zeros(1000)], rule=rule)
    assert together.notes.status.tolist() == [3, 0, 3, 3]
    assert "needs at least" in together.notes.reasons[0]
    for values in (together.var, together.es, together.shape, together.k, together.sigma):
        assert np.isnan(values[[0, 2, 3]]).all()
    assert together.var[1].tolist() == tails_of([WINDOWS[1]], rule=rule).var[0].tolist()


@pytest.mark.parametrize("guarded", [True, False])
def test_crossing_levels_are_repaired_and_flagged(guarded):
    levels = np.array([0.98, 0.9805])
    tails = tails_of(WINDOWS, levels=levels, guarded=guarded)
    assert (np.diff(tails.var) > 0).all()
    assert (np.diff(tails.es) > 0).all()
    crossed = 0
    for day, window in enumerate(WINDOWS):
        low, high = (fit_weissman(window, level=level, guarded=guarded) for level in levels)
        if high.var <= low.var or high.es <= low.es:
            crossed += 1
            assert tails.notes.status[day] == Status.FLAGGED
            assert tails.var[day, 1] == pytest.approx(low.var * (0.02 / 0.0195) ** low.xi)
        else:
            assert tails.var[day, 1] == high.var
    assert crossed


def test_no_mean_is_flagged():
    tails = tails_of([np.random.default_rng(0).standard_t(0.5, 1000)], "hill", "fixed_k")
    assert np.isfinite(tails.var).all()
    assert np.isnan(tails.es).all()
    assert tails.notes.status[0] == Status.FLAGGED


@pytest.mark.parametrize("guarded", [True, False])
@pytest.mark.parametrize(("rule", "method"), [("algorithm_41", "ch"), ("algorithm_42", "ch_p")])
def test_algorithms_as_plain_threshold_rules(rule, method, guarded):
    block = ResidualBlock.of([*WINDOWS[:5], WINDOWS[5][:30]])
    chosen = choose_thresholds(block, rule_of(rule, guarded=guarded), LEVELS)
    expected = [fit_weissman(each, method, level=0.95, guarded=guarded).k for each in WINDOWS[:5]]
    assert chosen.k.tolist() == [*expected, 0]
    assert chosen.notes.status[-1] == Status.FAILED


@pytest.mark.parametrize("method", WEISSMAN_ESTIMATORS.names())
@pytest.mark.parametrize("guarded", [True, False])
def test_awkward_windows_are_sane_or_failed(method, guarded):
    windows = [
        spoiled
        for each in WINDOWS[:30]
        for spoiled in (
            each.round(),
            np.minimum(each, 1.0),
            1.0 + 1e-15 * each,
            np.exp(np.clip(100.0 * each, -700.0, 700.0)),
        )
    ]
    tails = tails_of(windows, method, "algorithm_41", guarded=guarded)
    fitted = tails.notes.status != Status.FAILED
    assert np.isnan(tails.var[~fitted]).all()
    assert np.isfinite(tails.var[fitted]).all()
    assert (np.diff(tails.var[fitted]) > 0).all()
    assert ((tails.es > tails.var) | (tails.shape >= 1))[fitted].all()
