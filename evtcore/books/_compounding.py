"""From the sum of a book's daily losses to the loss on holdings that are kept.

A horizon's methods add up daily losses in money, as if the book were traded back to the same values
every day. A long that is kept shrinks as it loses, and a short grows. So each sum is split among
the holdings by their recent betas to the book, and each holding's part is compounded over
equal days. For one holding, that agrees with a simulation of its log-losses without drift.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._compile import Floats
from .._tail_shape import matching_shape
from ..horizons import HorizonForecasts
from ._book import Book
from ._market import Kind

# No model's window is shorter, so the result depends on nothing that its forecast does not.
_BETA_DAYS, _BETA_DECAY = 100, 0.97
# The tail beyond VaR is cut into slices, whose lower edges these shares of it exceed.
_EDGES = np.array([1.0, 0.5, 0.25, 0.1])
_MASSES = -np.diff(_EDGES, append=0.0)


class _Response(NamedTuple):
    """How the holdings that compound move when the book loses one unit of money.

    `betas` are their simple returns then, negated. `common_variance` is that of the daily move
    which the holdings that carry the risk have in common, apart from the book's loss.
    """

    values: Floats
    betas: Floats
    common_variance: float


def _response(book: Book, day: int) -> _Response:
    columns, values = book.exposures_on(day)
    _, losses = book.scenarios(day, _BETA_DAYS)
    total, weights = losses.sum(axis=1), _BETA_DECAY ** np.arange(len(losses))[::-1]
    own = (book.market.kinds[columns] != Kind.LEVEL) & (values != 0.0)
    values, moves = values[own], losses[:, own] / values[own]
    if not (variance := (weights * total**2).sum()) > 0.0:
        return _Response(values, np.sign(values) / np.abs(values).sum(), 0.0)
    betas = (moves * (weights * total)[:, None]).sum(axis=0) / variance
    common = ((moves - np.outer(total, betas)) * values * betas).sum(axis=1)
    return _Response(values, betas, float((weights * common**2).sum() / weights.sum()))


def _compounded(sums: Floats, response: _Response, horizon: int) -> Floats:
    """Return the losses on kept holdings that go with some sums of daily losses."""
    values, betas, common_variance = response
    # Both legs of a hedge grow or shrink with their market, which widens the spread between them.
    # This is the second-order effect on a quantile whose tail falls as the fourth power.
    sums = sums * (1.0 + 1.5 * (horizon - 1) * common_variance)
    kept = 1.0 - np.maximum(1.0 - sums[..., None] * betas / horizon, 0.0) ** horizon
    # What is left of the sum is that of yields and other levels, which do not compound.
    return (values * kept).sum(axis=-1) + sums * (1.0 - (values * betas).sum()).round(12)


def _tail_points(var: Floats, es: Floats, shape: Floats) -> Floats:
    """Return, on a new last axis: VaR, the median beyond it, and the mean of each slice."""
    from scipy.special import exprel

    hazards, xi = -np.log(_EDGES), np.nan_to_num(shape)[..., None]
    excess = hazards * exprel(xi * hazards)  # at each edge, in units of the scale
    slices = -np.diff(_EDGES * (1.0 + excess), append=0.0) / _MASSES
    beyond = np.concatenate([excess[..., 1:2] * (1.0 - xi), slices], axis=-1)
    return np.concatenate([var[..., None], var[..., None] + (es - var)[..., None] * beyond], -1)


def compound(book: Book, forecasts: Mapping[int, Mapping[str, HorizonForecasts]]) -> None:
    """Turn a book's forecasts of sums, by horizon and model, into those of kept holdings.

    They are changed in place. Longs then never lose more than their value.
    """
    every = [(horizon, made) for horizon, own in forecasts.items() for made in own.values()]
    responses: dict[int, _Response] = {}
    for horizon, made in every:
        points = _tail_points(made.var, made.es, made.tail_shape)
        at_risk = np.flatnonzero(np.nan_to_num(made.var).any(axis=1))
        for row, day in zip(at_risk.tolist(), made.days[at_risk].tolist(), strict=True):
            if day not in responses:
                responses[day] = _response(book, day)
            points[row] = _rising(points[row], _compounded(points[row], responses[day], horizon))
        var, median = points[at_risk, :, 0], points[at_risk, :, 1]
        es = np.maximum((points[at_risk, :, 2:] * _MASSES).sum(axis=-1), var)
        es = np.minimum(es, points[at_risk, :, -1])  # but for rounding, it lies between the two
        made.var[at_risk], made.es[at_risk] = var, es
        made.tail_shape[at_risk] = matching_shape(var, es, median)


def _rising(sums: Floats, losses: Floats) -> Floats:
    """Let no loss be below that of a smaller sum. Far out, a hedge can outgrow what it hedges."""
    order, result = np.argsort(sums, axis=None), np.empty(sums.size)
    result[order] = np.maximum.accumulate(losses.ravel()[order])
    return result.reshape(sums.shape)
