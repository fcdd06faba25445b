"""The compiled search against a plain one, written from the formulas."""

from collections import Counter
from itertools import groupby

import numpy as np
import pytest

from evtcore.weissman import fit_weissman
from evtcore.weissman._kernels import stable_choice


def plain_path(losses, q, p, second, partial, guarded):
    top = np.sort(losses[losses > 0])[::-1]
    rho, count = second.rho, len(top)
    phi = 1 - rho / 2 - np.sqrt((1 - rho / 2) ** 2 - 0.5)
    lowest = max(10, int(np.ceil(round(len(losses) * q, 6))))
    path = {}
    for k in range(lowest, count // 4 + 1) if guarded else range(1, count):
        ratios = top[:k] / top[k]
        xi = (1 - 1 / np.mean(ratios**p)) / p if p else np.mean(np.log(ratios))
        bias, product = second.beta * (count / k) ** rho, phi if partial else p * xi
        xi *= 1 - bias * (1 - product) / (1 - rho - product)
        c = k / (len(losses) * q)
        term = bias * (c**rho - 1) / rho if guarded else 0.0
        path[k] = np.log(top[k]) + xi * (np.log(c) + term) if xi > 0 else np.nan
    return path


def plain_search(losses, q, orders, second, partial, guarded):
    unit = np.log(np.median(losses[losses > 0])) if guarded else 0.0
    best = ([], None, None, None)
    for p in orders:
        path = plain_path(losses, q, p, second, partial, guarded)
        valid = np.array([value for value in path.values() if np.isfinite(value)])
        j = 1 if guarded else next(j for j in range(13) if np.ptp(valid.round(j)) > 0)
        runs = groupby(path, key=lambda k, path=path, j=j: np.round(path[k] - unit, j))
        run = max((list(ks) for _, ks in runs), key=len)
        if len(run) > len(best[0]):
            best = (run, p, path, j)
    run, p, path, j = best
    finer = {k: np.round(path[k] - unit, j + 1) for k in run}
    mode = Counter(finer.values()).most_common(1)[0][0]
    ks = [k for k in run if finer[k] == mode]
    k = ks[(len(ks) + 1) // 2 - 1]
    return k, p, np.exp(path[k]), (run[0], run[-1])


@pytest.mark.parametrize("guarded", [True, False])
@pytest.mark.parametrize("method", ["ch", "ch_star", "prb_star", "ch_p", "prb_p"])
@pytest.mark.parametrize(("start", "level"), [(0, 0.95), (1700, 0.99), (3500, 0.999)])
def test_matches_a_plain_search(sp500_losses, start, level, method, guarded):
    losses = sp500_losses[start : start + 1000]
    fit = fit_weissman(losses, method, level=level, guarded=guarded)
    second = fit.second_order
    phi = 1 - second.rho / 2 - np.sqrt((1 - second.rho / 2) ** 2 - 0.5)
    orders = {"ch": [0.0], "star": [phi / second.xi_star], "p": np.arange(16) / 16 / second.xi_star}
    k, p, var, run = plain_search(
        losses, 1 - level, orders[method.split("_")[-1]], second, "prb" in method, guarded
    )
    assert (fit.k, fit.path.stable_run) == (k, run)
    assert (fit.p, fit.var, fit.es) == pytest.approx((p, var, var / (1 - fit.xi)), rel=1e-10)
    assert fit.path.var[fit.path.k == k] == pytest.approx(var, rel=1e-10)


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ([[1.0, 1.1, 2.0, 2.1]], (0, 0, 0, 1)),  # the first of two equal runs
        ([[1.0, 1.0, np.nan, 1.0, 1.0, 1.0, 3.0]], (0, 4, 3, 5)),  # an invalid k ends a run
        ([[1.2, 1.1, 1.2, 1.1, 1.2, 5.0]], (0, 2, 0, 4)),  # the mode need not be adjacent
        ([[1.01, 1.11, 1.12, 1.13]], (0, 1, 1, 3)),  # constant at 0 decimals, so 1 is used
        ([[2.0, 2.0, 2.0]], (0, 1, 0, 2)),
        ([[1.0, 2.0, 3.0], [1.0, 1.0, 3.0], [1.0, 3.0, 3.0]], (1, 0, 0, 1)),
        ([[np.nan, np.nan]], (-1, 0, 0, 0)),
    ],
)
def test_ties_and_gaps(paths, expected):
    assert stable_choice(np.array(paths), 0, -1) == expected


def test_only_the_published_search_depends_on_the_unit(sp500_losses):
    def change(guarded):
        fits = [fit_weissman(unit * sp500_losses[:1000], guarded=guarded) for unit in (1, 100)]
        return abs(fits[1].var / fits[0].var / 100 - 1)

    assert change(guarded=True) < 1e-12
    assert change(guarded=False) > 1e-3


def test_guarded_range_allows_for_rounding_in_the_level(sp500_losses):
    fit = fit_weissman(sp500_losses[:1000], level=0.95)
    assert (fit.path.k[0], fit.path.k[-1]) == (50, fit.n_positive // 4)


def test_quantile_correction_at_a_fixed_k(sp500_losses):
    losses = sp500_losses[:1000]
    fit = fit_weissman(losses, "ch", k=100, correct_quantile=True)
    path = plain_path(losses, 0.01, 0.0, fit.second_order, partial=False, guarded=True)
    assert np.log(fit.var) == pytest.approx(path[100])
    assert fit.var > fit_weissman(losses, "ch", k=100).var
