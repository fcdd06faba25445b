"""Shares of a book's risk from its scenarios alone, for scripts written before version 0.5.0.

They are the same at every level, and blind to recent correlations, so the pipeline uses
`marginal_shares` instead.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Floats

_DECAYS = (0.94, 0.97, 0.99, 1.0)
_TAIL_SHARE = 0.1
_LOWEST_VOLATILITY = 0.1  # of the window's, so that the end of a halt is no extreme scenario


class Shares(NamedTuple):
    """Fractions of the book's figures, per holding.

    `var` and `es` each add up to one. `standalone` is (levels, holdings): the VaR of each holding
    alone over that of the book.
    """

    var: Floats
    es: Floats
    standalone: Floats


def _at_todays_volatility(losses: Floats) -> Floats:
    """Rescale each holding's losses by its volatility now over that then (Hull and White, 1998).

    Volatility is an exponential mean of absolute losses. All holdings share the decay that has
    predicted them best, so that a hedge and what it hedges are rescaled alike.
    """
    sizes = np.abs(losses)
    usual = sizes.mean(axis=0)
    relative = np.divide(sizes, usual, out=np.ones_like(sizes), where=usual > 0)
    best = (np.inf, relative)
    for decay in _DECAYS:
        path = np.ones((len(losses) + 1, losses.shape[1]))
        for day, size in enumerate(relative):
            path[day + 1] = decay * path[day] + (1.0 - decay) * size
        path = np.maximum(path, _LOWEST_VOLATILITY)
        # Minus the Laplace log-likelihood, which one crash sways less than the normal one.
        misfit = float((np.log(path[:-1]) + relative / path[:-1]).sum(axis=0) @ usual)
        best = min(best, (misfit, path), key=lambda trial: trial[0])
    return losses * best[1][-1] / best[1][:-1]


def risk_shares(losses: Floats, levels: Floats) -> Shares:
    """Share out a book's risk, from losses in money as (days, holdings), oldest first.

    A holding's share is its part of the book's loss on the worst tenth of days, at today's
    volatilities: the few days beyond VaR alone would be too noisy. For ES, each such day is
    weighted by the book's loss. Under an elliptical law both estimate the covariance share. A book
    that never loses has shares of zero.
    """
    scenarios = _at_todays_volatility(losses)
    total = scenarios.sum(axis=1)
    worst = np.argsort(-total, kind="stable")[: max(int(_TAIL_SHARE * len(total)), 1)]
    worst = worst[total[worst] > 0]
    if not len(worst):
        none = np.zeros(losses.shape[1])
        return Shares(none, none, np.full((len(levels), len(none)), np.nan))
    tail, size = scenarios[worst], total[worst]
    whole = np.quantile(total, levels)[:, None]
    alone = np.quantile(scenarios, levels, axis=0) / np.where(whole > 0, whole, np.nan)
    return Shares(tail.sum(axis=0) / size.sum(), size @ tail / (size @ size), alone)
