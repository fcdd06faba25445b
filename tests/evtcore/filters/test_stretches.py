"""The likelihood's quick form agrees with the other, and fits only where that makes no odds."""

import numpy as np
import pytest

from evtcore.filters._arch_model import starting_values
from evtcore.filters._solver import _likelihood, _newton, _stretches


def arguments(returns, asymmetric=0, student=0, squared=True, mean_terms=1):
    returns, start = returns / returns.std(), np.zeros(7)
    start[0], start[1], backcast = starting_values(returns, mean_terms, squared)
    y, x = (returns[1:], returns[:-1]) if mean_terms == 2 else (returns, returns)
    free = np.array([mean_terms > 0, mean_terms > 1, 1, 1, asymmetric, 1, student], dtype=float)
    return y, x, start, free, squared, backcast


@pytest.mark.parametrize("days", [9, *range(100, 108), 3000])
@pytest.mark.parametrize("wide", [0, 1])
@pytest.mark.parametrize("student", [0, 1])
@pytest.mark.parametrize("squared", [False, True])
def test_both_forms_have_the_same_value_path_and_derivatives(
    sp500_losses, squared, student, wide, days
):
    y, x, _, free, _, backcast = arguments(-sp500_losses[:days], wide, student, squared, 1 + wide)
    point, n = np.array([0.031, -0.05, 0.04, 0.03, 0.1, 0.87, 0.15]) * free, len(y)
    work, quick_work = np.empty((_likelihood.WORK_ROWS, n)), _stretches.laid_out(y, x)
    gradients, hessians = np.empty((2, 7)), np.empty((2, 7, 7))

    value = _likelihood.negative_log_likelihood(point, y, x, squared, backcast, work)
    assert _stretches.negative_log_likelihood(
        point, n, squared, backcast, quick_work
    ) == pytest.approx(value, rel=1e-12)
    path = work[[_likelihood.SHOCK, _likelihood.STATE]]
    np.testing.assert_allclose(_stretches.shocks_and_states(quick_work, n), path, rtol=1e-12)
    _likelihood.derivatives(point, free, y, x, squared, backcast, work, gradients[0], hessians[0])
    _stretches.derivatives(point, free, n, squared, backcast, quick_work, gradients[1], hessians[1])
    np.testing.assert_allclose(*gradients, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(*hessians, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("model", [(0, 0, True, 1), (1, 1, True, 2), (1, 1, False, 2)])
def test_the_quick_form_fits_real_windows_to_the_same_optimum(sp500_losses, model):
    for end in range(1000, len(sp500_losses), 200):
        given = arguments(-sp500_losses[end - 1000 : end], *model)
        quick, other = _newton.search(*given, True), _newton.search(*given, False)
        assert quick[2]
        assert _newton.solve(*given)[0].tolist() == quick[0].tolist()
        np.testing.assert_allclose(quick[0], other[0], atol=1e-9)


def test_ill_conditioned_windows_keep_every_digit_of_the_other_form():
    random = np.random.default_rng(0)
    for _ in range(20):
        accrual = np.exp(0.005 * np.arange(300) + 1e-4 * random.standard_t(6, 300))
        given = arguments(accrual)
        assert not _newton.search(*given, True)[2]
        found, other = _newton.solve(*given), _newton.search(*given, False)
        assert (found[0].tolist(), *found[1:]) == (other[0].tolist(), *other[1:])
