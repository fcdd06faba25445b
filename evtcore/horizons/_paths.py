"""Simulated paths: their random draws, the residuals that fill them, and their compiled loops.

A day's residual is drawn as one of CELLS ranges of probability, which each forecast fills with its
own quantiles. The draws depend on the horizon alone, so a figure moves from one day, model or
trade to the next only when its inputs do. Most paths are steered towards large losses and carry a
weight that undoes this (importance sampling from a mixture: Hesterberg, 1995).
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, ndtr, ndtri, stdtrit

from .._compile import Floats, kernel

CELLS, PATHS = 256, 8192
# Cells are equally wide in normal scores, and so ever finer in probability towards the tails.
_SCORES = np.concatenate([[-np.inf], np.linspace(-5.0, 5.0, CELLS - 1), [np.inf]])
MASSES = np.diff(ndtr(_SCORES))
BEYOND = 0.5 * (ndtr(-_SCORES[1:]) + ndtr(-_SCORES[:-1]))  # the chance of exceeding a cell's middle

# Each part of the mixture: its share of the paths, how far it moves the sum of the normal scores
# in standard deviations, and whether one day is drawn from the far tails instead.
_PARTS = ((0.125, 0.0, False), (0.625, 2.0, False), (0.25, 1.0, True))


class Design(NamedTuple):
    """The cell of each day and path, (paths, horizon), and the probability of each path."""

    cells: NDArray[np.uint8]
    weights: Floats


def _far_tails() -> Floats:
    """Return the cells' masses for one huge move: mostly a loss, but gains also lift volatility."""
    scores = np.clip(_SCORES[1:], -5.0, 5.0)
    masses = np.where(scores > 0.0, 1.0, 0.15) * (np.abs(scores) > 2.0) * np.exp(-np.abs(scores))
    return masses / masses.sum()


def _stratified(masses: Floats, count: int, generator: np.random.Generator) -> NDArray[np.uint8]:
    """Draw cells as nearly in proportion to their masses as `count` allows, in random order."""
    chances = (np.arange(count) + generator.random(count)) / count
    cells = np.searchsorted(np.cumsum(masses)[:-1], chances).astype(np.uint8)
    return cells[np.argsort(generator.random(count))]


@lru_cache(maxsize=8)
def design(horizon: int) -> Design:
    """Draw the paths of a horizon, which is their seed."""
    generator, far = np.random.Generator(np.random.PCG64(horizon)), _far_tails()
    distributions = [np.diff(ndtr(_SCORES - shift / math.sqrt(horizon))) for _, shift, _ in _PARTS]
    parts = []
    for (share, _, jumps), distribution in zip(_PARTS, distributions, strict=True):
        count = round(share * PATHS)
        parts.append(
            np.array([_stratified(distribution, count, generator) for _ in range(horizon)])
        )
        if jumps:
            paths = np.arange(count)
            parts[-1][paths % horizon, paths] = _stratified(far, count, generator)
    cells, density = np.hstack(parts), np.zeros(PATHS)
    for (share, _, jumps), distribution in zip(_PARTS, distributions, strict=True):
        ratio = (distribution / MASSES)[cells].prod(axis=0)
        density += share * ratio * ((far / distribution)[cells].mean(axis=0) if jumps else 1.0)
    return Design(np.ascontiguousarray(cells.T), 1.0 / (density * PATHS))


# One absurd gain would otherwise set the mean of the distribution, and the volatility of many
# paths.
_LARGEST_RESIDUAL = 20.0
_NODES = 400  # per unit of 1 / nu, between which Student's quantiles are interpolated


def empirical_distribution(ascending: Floats) -> Floats:
    """Interpolate between sorted residuals."""
    count = len(ascending)
    distribution = np.interp((1.0 - BEYOND) * count - 0.5, np.arange(count), ascending)
    return np.clip(distribution, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)


def with_fitted_tails(
    distributions: Floats, levels: Floats, var: Floats, es: Floats, shape: Floats
) -> Floats:
    """Replace the upper tails of (days, cells) by those of standardised one-day forecasts.

    Beyond each level's VaR a forecast is generalised Pareto, whichever estimator made it.
    """
    distributions, shape = distributions.copy(), np.nan_to_num(shape)
    for column, level in enumerate(levels):
        start, xi, inside = var[:, [column]], shape[:, [column]], 1.0 - level > BEYOND
        hazard = np.log((1.0 - level) / BEYOND[inside])
        distributions[:, ~inside] = np.minimum(distributions[:, ~inside], start)
        scale = (es[:, [column]] - start) * (1.0 - xi)
        distributions[:, inside] = start + scale * hazard * exprel(xi * hazard)
    return distributions


@cache
def _student(node: int) -> Floats:
    return -stdtrit(_NODES / node, BEYOND) if node else -ndtri(BEYOND)


def parametric_distribution(nu: float, skew: float) -> Floats:
    """Return a filter's own distribution, of unit variance. A parameter that it lacks is NaN."""
    if np.isnan(nu):
        return _student(0)
    if not np.isnan(skew):
        from arch.univariate import SkewStudent

        return -np.asarray(SkewStudent().ppf(BEYOND, [nu, skew]))
    node, part = divmod(_NODES / nu, 1.0)
    distribution = (1.0 - part) * _student(int(node)) + part * _student(int(node) + 1)
    return distribution * np.sqrt(1.0 - 2.0 / nu)


# A recursion, in the forms of `arch`. Its state is volatility to that power, or the logarithm of
# the variance for EGARCH, whose power is 0.
POWER, OMEGA, ALPHA, GAMMA, BETA = range(5)
_MEAN_ABSOLUTE_NORMAL = math.sqrt(2.0 / math.pi)
# EGARCH takes the exponential of a heavy-tailed residual, which has no mean. Other recursions
# reach this multiple of today's volatility too rarely to matter.
_HIGHEST_VOLATILITY = 100.0
_BINS, _DAYS_AT_ONCE = 512, 32


@kernel
def _response(recursion: Floats, residual: float) -> float:
    """Return what a standardised loss multiplies the state by, or for EGARCH adds to it."""
    power, size = recursion[POWER], abs(residual)
    if power == 0.0:
        return recursion[ALPHA] * (size - _MEAN_ABSOLUTE_NORMAL) - recursion[GAMMA] * residual
    size = size * size if power == 2.0 else size if power == 1.0 else size**power
    return recursion[BETA] + (recursion[ALPHA] + recursion[GAMMA] * (residual > 0.0)) * size


@kernel
def _root(state: float, power: float) -> float:
    """Return the volatility of a state."""
    if power == 0.0:
        return math.exp(0.5 * state)
    return math.sqrt(state) if power == 2.0 else state if power == 1.0 else state ** (1.0 / power)


@kernel
def residuals_of(shocks: Floats, recursion: Floats) -> Floats:
    """Standardise a window's losses, which are net of their mean, from a backcast volatility."""
    power, total, weights, weight = recursion[POWER], 0.0, 0.0, 1.0
    for t in range(min(75, len(shocks))):
        total += weight * shocks[t] * shocks[t]
        weights += weight
        weight *= 0.94
    variance = total / weights
    state = math.log(variance) if power == 0.0 else variance ** (0.5 * power)
    residuals = np.zeros(len(shocks))
    for t in range(len(shocks)):
        volatility = _root(state, power)
        if volatility > 0.0:
            residuals[t] = shocks[t] / volatility
        response = _response(recursion, residuals[t])
        if power == 0.0:
            state = recursion[OMEGA] + recursion[BETA] * state + response
        elif volatility > 0.0:
            state = recursion[OMEGA] + state * response
        else:
            state = recursion[OMEGA] + recursion[ALPHA] * abs(shocks[t]) ** power
    return residuals


@kernel
def _sums(
    cells: NDArray[np.uint8], distributions: Floats, recursions: Floats, phi: Floats
) -> Floats:
    """Return the loss on each path, (paths, days), where tomorrow's volatility is 1.

    The days share their draws and their kind of recursion, so the innermost loops run over them
    and the processor takes several at once.
    """
    (paths, horizon), days = cells.shape, len(distributions)
    losses, responses = (
        np.empty((distributions.shape[1], days)),
        np.empty((distributions.shape[1], days)),
    )
    echo, ceiling = np.empty((horizon, days)), np.empty(days)
    power, omega, beta = np.empty(days), np.empty(days), np.empty(days)
    squared = absolute = logarithmic = True
    for d in range(days):
        recursion = recursions[d]
        power[d], omega[d], beta[d] = recursion[POWER], recursion[OMEGA], recursion[BETA]
        squared &= power[d] == 2.0
        absolute &= power[d] == 1.0
        logarithmic &= power[d] == 0.0
        ceiling[d] = (
            _HIGHEST_VOLATILITY ** power[d] if power[d] else 2.0 * math.log(_HIGHEST_VOLATILITY)
        )
        for cell in range(distributions.shape[1]):
            losses[cell, d], responses[cell, d] = (
                distributions[d, cell],
                _response(recursion, distributions[d, cell]),
            )
        for step in range(horizon):
            # An AR(1) mean repeats part of each shock on the remaining days.
            echo[step, d] = (1.0 - phi[d] ** (horizon - step)) / (1.0 - phi[d])
    sums, state = np.zeros((paths, days)), np.empty(days)
    for path in range(paths):
        for d in range(days):
            state[d] = 0.0 if logarithmic else 1.0
        for step in range(horizon):
            cell = cells[path, step]
            if squared:
                for d in range(days):
                    sums[path, d] += math.sqrt(state[d]) * (echo[step, d] * losses[cell, d])
                    state[d] = min(omega[d] + state[d] * responses[cell, d], ceiling[d])
            elif absolute:
                for d in range(days):
                    sums[path, d] += state[d] * (echo[step, d] * losses[cell, d])
                    state[d] = min(omega[d] + state[d] * responses[cell, d], ceiling[d])
            elif logarithmic:
                for d in range(days):
                    sums[path, d] += math.exp(0.5 * state[d]) * (echo[step, d] * losses[cell, d])
                    state[d] = min(omega[d] + beta[d] * state[d] + responses[cell, d], ceiling[d])
            else:
                for d in range(days):
                    volatility = _root(state[d], power[d])
                    sums[path, d] += volatility * (echo[step, d] * losses[cell, d])
                    state[d] = min(omega[d] + state[d] * responses[cell, d], ceiling[d])
    return sums


@kernel
def _read_tails(sums: Floats, weights: Floats, tails: Floats, var: Floats, es: Floats) -> None:
    """Write each day's quantile and the mean beyond it at each tail probability.

    A histogram replaces a sort. Its bins are even in x / (|x| + scale), which is bounded.
    """
    (paths, days), half = sums.shape, 0.5 * _BINS
    scale, places = np.zeros(days), np.empty(days, np.int32)
    for path in range(paths):
        for d in range(days):
            scale[d] += 3.0 * weights[path] * abs(sums[path, d])
    bins = np.zeros((_BINS, days, 2))  # the probability in each, and its first moment
    for path in range(paths):
        for d in range(days):
            place = half + half * sums[path, d] / (abs(sums[path, d]) + scale[d])
            places[d] = place if 0.0 < place < _BINS else _BINS - 1 if place > 0.0 else 0
        for d in range(days):
            bins[np.uint32(places[d]), d, 0] += weights[path]
            bins[np.uint32(places[d]), d, 1] += weights[path] * sums[path, d]
    for d in range(days):
        for column in range(len(tails) if 0.0 < scale[d] < math.inf else 0):
            left, total, top = tails[column], 0.0, _BINS - 1
            while top > 0 and bins[top, d, 0] < left:
                left -= bins[top, d, 0]
                total += bins[top, d, 1]
                top -= 1
            bounded = (top + 1.0 - left / bins[top, d, 0]) / half - 1.0
            var[d, column] = scale[d] * bounded / (1.0 - abs(bounded))
            es[d, column] = (total + left * var[d, column]) / tails[column]


def simulate(
    design: Design, distributions: Floats, recursions: Floats, phi: Floats, tails: Floats
) -> tuple[Floats, Floats]:
    """Return VaR and ES, (days, tails), in units of tomorrow's volatility; NaN where undefined."""
    var, es = np.full((2, len(distributions), len(tails)), np.nan)
    for first in range(0, len(distributions), _DAYS_AT_ONCE):
        days = slice(first, first + _DAYS_AT_ONCE)
        sums = _sums(design.cells, distributions[days], recursions[days], phi[days])
        _read_tails(sums, design.weights, tails, var[days], es[days])
    return var, es
