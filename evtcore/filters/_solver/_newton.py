"""The compiled solver: Newton's method on arch's likelihood, within arch's constraints.

Every fit starts cold, from points that depend on its window alone. The likelihood has two forms
that differ in rounding, and on a well-conditioned window both lead to the same optimum. On others,
such as a steady accrual's, the last digit can decide which optimum a descent finds. Those windows
are always fitted with `_likelihood.py`, so the order of the arithmetic there, here and in
`_quadratic.py` is part of the stored forecasts. The rest take the quicker `_stretches.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compile import Floats, Integers, kernel
from . import _likelihood, _stretches
from ._likelihood import ALPHA, BETA, GAMMA, INVERSE_NU, MU, OMEGA, PHI, WORK_ROWS
from ._quadratic import SCRATCH_SHAPE, constrained_step

# (weight of shocks, persistence). The first is typical of daily returns. The others seek the
# other optima that a window can have when it shows little clustering, one dominant day or stale
# prices. The limits below recognise such a window.
_STARTS = np.array(
    [[0.08, 0.98], [0.05, 0.05], [0.01, 0.997], [0.6, 0.6], [0.15, 0.6], [0.0, 0.9995], [0.85, 1.0]]
)
_CLEAR_GAIN = 20.0  # log-likelihood above that of constant volatility
_DOMINANT_DAY = 64.0  # a squared residual
_STALE_RUN, _STALE_SHARE = 10, 0.2
_LOWEST_NU = 2.05
# A window counts as ill-conditioned if a descent needs this many steps, each of which can magnify
# a rounding error, or if its fitted variance falls this low, where the likelihood has spikes.
_MANY_STEPS, _LOW_VARIANCE = 25, 0.03


class _Problem(NamedTuple):
    """A window, with a work array for the likelihood's quick form if `quick`, or for the other."""

    y: Floats
    x: Floats
    squared: bool
    backcast: float
    quick: bool
    quick_work: Floats
    work: Floats


@kernel
def _negative_log_likelihood(point: Floats, problem: _Problem) -> float:
    y, x, squared, backcast, quick, quick_work, work = problem
    if quick:
        return _stretches.negative_log_likelihood(point, len(y), squared, backcast, quick_work)
    return _likelihood.negative_log_likelihood(point, y, x, squared, backcast, work)


@kernel
def _shocks_and_states(problem: _Problem) -> tuple[Floats, Floats]:
    """Return each day's shock and state at the latest call of `_negative_log_likelihood`."""
    if problem.quick:
        return _stretches.shocks_and_states(problem.quick_work, len(problem.y))
    return problem.work[_likelihood.SHOCK], problem.work[_likelihood.STATE]


@kernel
def _constraints(free: Floats, level: float) -> tuple[Integers, Floats, Floats]:
    """Return the estimated slots, and arch's constraints as rows @ point[slots] >= limits."""
    rows, limits = np.zeros((9, 7)), np.zeros(9)
    rows[0, OMEGA], limits[0] = 1.0, 1e-8 * level
    rows[1, OMEGA], limits[1] = -1.0, -10.0 * level
    rows[2, ALPHA], rows[3, BETA] = 1.0, 1.0
    rows[4, ALPHA], rows[4, GAMMA], rows[4, BETA], limits[4] = -1.0, -0.5 * free[GAMMA], -1.0, -1.0
    for row in range(5, 9):
        limits[row] = -1.0
    if free[GAMMA]:
        rows[5, ALPHA], rows[5, GAMMA], limits[5] = 1.0, 1.0, 0.0
        rows[6, ALPHA] = -1.0
    if free[INVERSE_NU]:
        rows[7, INVERSE_NU], limits[7] = 1.0, 1.0 / 500.0
        rows[8, INVERSE_NU], limits[8] = -1.0, -1.0 / _LOWEST_NU
    slots, size = np.empty(7, np.int64), 0
    for slot in range(7):
        if free[slot]:
            slots[size], size = slot, size + 1
    used = np.empty((9 if free[INVERSE_NU] else 7 if free[GAMMA] else 5, size))
    for row in range(len(used)):
        for i in range(size):
            used[row, i] = rows[row, slots[i]]
    return slots[:size], used, limits


@kernel
def _descend(
    point: Floats,
    estimated: Floats,
    problem: _Problem,
    constraints: tuple[Integers, Floats, Floats],
    known: Floats,
    known_value: float,
) -> tuple[float, bool, bool]:
    """Move `point` to a local optimum, or give up on nearing the `known` one.

    Returns the negative log-likelihood, whether it converged, and whether the way there was convex.
    The quick form gives NaN for a descent that breaks down or takes many steps.
    """
    y, x, squared, backcast, quick, quick_work, work = problem
    slots, rows, limits = constraints
    size, free, slack, trial = len(slots), estimated.copy(), np.empty(len(rows)), point.copy()
    full_gradient, full_hessian, scratch = np.empty(7), np.empty((7, 7)), np.empty(SCRATCH_SHAPE)
    gradient, hessian, step = np.empty(size), np.empty((size, size)), np.empty(size)
    value = _negative_log_likelihood(point, problem)
    smooth = True
    for iteration in range(_MANY_STEPS if quick else 100):
        if quick:
            _stretches.derivatives(
                point, free, len(y), squared, backcast, quick_work, full_gradient, full_hessian
            )
        else:
            _likelihood.derivatives(
                point, free, y, x, squared, backcast, work, full_gradient, full_hessian
            )
        for i in range(size):
            gradient[i] = full_gradient[slots[i]]
            for j in range(size):
                hessian[i, j] = full_hessian[slots[i], slots[j]]
        for row in range(len(rows)):
            reached = 0.0
            for i in range(size):
                reached += rows[row, i] * point[slots[i]]
            slack[row] = max(reached - limits[row], 0.0)
        damping, gain = constrained_step(gradient, hessian, rows, slack, step, scratch), 0.0
        for i in range(size):
            gain -= gradient[i] * step[i]
        if math.isnan(damping) or math.isnan(gain):
            break
        if gain < 1e-9:
            return value, True, smooth
        length, trial_value = 1.0, math.inf
        for _ in range(25):
            for i in range(size):
                trial[slots[i]] = point[slots[i]] + length * step[i]
            # Rounding may leave a bound by a few units in the last place.
            trial[OMEGA] = max(trial[OMEGA], limits[0])
            trial[ALPHA], trial[BETA] = max(trial[ALPHA], 0.0), max(trial[BETA], 0.0)
            trial[GAMMA] = max(trial[GAMMA], -trial[ALPHA])
            trial_value = _negative_log_likelihood(trial, problem)
            if trial_value <= value - 0.1 * length * gain:
                break
            length *= 0.5
        if trial_value < value:
            for i in range(7):
                point[i] = trial[i]
            progress, value = value - trial_value, trial_value
        else:
            progress, value = 0.0, _negative_log_likelihood(point, problem)
        if known_value < value < known_value + 1.0:
            apart = abs(point[BETA] - known[BETA]) + abs(point[ALPHA] - known[ALPHA])
            if apart < 0.1 * (1.0 - known[BETA]):
                return math.inf, False, False
        if damping > 0.0 and iteration > 1:
            smooth = False
        if length == 1.0 and damping == 0.0 and gain < 1e-4:
            return value, True, smooth
        if length < 1.0 and progress < 1e-4 and not squared and free[MU]:
            # |e| has a kink wherever the mean equals a return, and the optimum can lie on one.
            free[MU], free[PHI] = 0.0, 0.0
        elif progress < 1e-7:
            return value, gain < 1e-3, False
    return math.nan if quick else value, False, False


@kernel
def _may_have_rivals(point: Floats, value: float, problem: _Problem) -> bool:
    """Tell, just after the descent to `point`, whether a higher optimum is a real risk."""
    y, squared = problem.y, problem.squared
    shocks, states = _shocks_and_states(problem)
    zeros, run, variance, worst = 0, 0, 0.0, 0.0
    for t in range(len(y)):
        s, square = states[t], shocks[t] ** 2
        run = run + 1 if y[t] == 0.0 else 0
        zeros += y[t] == 0.0
        variance += square / len(y)
        worst = max(worst, square / (s if squared else s * s))
        if run >= _STALE_RUN or worst > _DOMINANT_DAY:
            return True
    if zeros > _STALE_SHARE * len(y):
        return True
    flat = point.copy()
    flat[OMEGA] = variance if squared else math.sqrt(variance)
    flat[ALPHA], flat[GAMMA], flat[BETA] = 0.0, 0.0, 0.0
    gain = _negative_log_likelihood(flat, problem) - value
    if point[INVERSE_NU] > 0.0:
        # Without clustering the same data need a heavier tail.
        flat[INVERSE_NU] = min(point[INVERSE_NU] + 0.08, 0.45)
        gain = min(gain, _negative_log_likelihood(flat, problem) - value)
        return gain < _CLEAR_GAIN
    # The normal likelihood weighs a large day in full, so the gain must also outweigh that day.
    return gain < max(_CLEAR_GAIN, 1.5 * worst)


@kernel
def _rival_mean(point: Floats, value: float, problem: _Problem) -> float:
    """Return the mean at the best other peak of TARCH's kinked likelihood, or NaN if none."""
    trial, rival, lowest = point.copy(), math.nan, value + 0.05
    for direction in (-0.004, 0.004):
        previous = value
        for step in range(1, 16):
            trial[MU] = point[MU] + step * direction
            reached = _negative_log_likelihood(trial, problem)
            if reached < previous and reached < lowest:
                rival, lowest = trial[MU], reached
            if reached > value + 0.3:
                break
            previous = reached
    if math.isnan(rival) and abs(point[MU]) < 0.02:
        # Unchanged prices pile their kinks at zero, into a ridge that may hide a dip beyond it.
        zeros = 0
        for each in problem.y:
            zeros += each == 0.0
        if zeros >= 5:
            return math.copysign(0.005, -point[MU])
    return rival


def solve(
    y: Floats, x: Floats, start: Floats, free: Floats, squared: bool, backcast: float
) -> tuple[Floats, float, bool]:
    """Return the best point found, its log-likelihood, and whether it can be relied on.

    `y` has unit variance, `x` is its lag, and `start` holds least-squares values of the mean's
    parameters. `free` is 1 for each parameter to estimate.
    """
    found = search(y, x, start, free, squared, backcast, True)
    return found if found[2] else search(y, x, start, free, squared, backcast, False)


@kernel
def search(
    y: Floats, x: Floats, start: Floats, free: Floats, squared: bool, backcast: float, quick: bool
) -> tuple[Floats, float, bool]:
    """Do as `solve` with one form. The quick one is not relied on for an ill-conditioned window."""
    n = len(y)
    work = np.empty((WORK_ROWS, 0 if quick else n))
    problem = _Problem(y, x, squared, backcast, quick, _stretches.laid_out(y, x), work)
    level, variance, largest = 0.0, 0.0, 0.0
    for t in range(n):
        e = y[t] - start[MU] - start[PHI] * x[t]
        level += (e * e if squared else abs(e)) / n
        variance += e * e / n
        largest = max(largest, e * e)
    constraints = _constraints(free, level)
    target = variance if squared else math.sqrt(variance)
    best, best_value, converged, starts = start.copy(), math.inf, False, len(_STARTS)
    for attempt in range(len(_STARTS) + 2):
        point, known_value = start.copy(), best_value if converged else math.inf
        if attempt == starts - 1 > 0:
            # The last start is for fits that hang on the day before alone. Its omega is a rounding
            # error, and so can be the difference from 0.5 of a fit in the constraints' corner.
            weight = best[ALPHA] + 0.5 * best[GAMMA]
            if quick and weight > 0.499:
                return best, math.nan, False
            if weight < 0.5:
                continue
        if attempt < starts:
            shocks, persistence = _STARTS[attempt, 0], _STARTS[attempt, 1]
            point[ALPHA] = shocks * (1.0 - 0.5 * free[GAMMA])
            point[GAMMA] = shocks * free[GAMMA]
            point[BETA] = min(max(persistence - shocks * level / target, 0.0), 1.0 - shocks)
            point[OMEGA] = target * (1.0 - point[BETA]) - shocks * level
            point[INVERSE_NU] = 0.14 * free[INVERSE_NU]
        elif squared or not free[MU]:
            break
        else:
            point, known_value = best.copy(), math.inf
            point[MU] = _rival_mean(best, best_value, problem)
            if math.isnan(point[MU]):
                break
        value, reached, smooth = _descend(point, free, problem, constraints, best, known_value)
        if quick and math.isnan(value):
            return best, value, False
        if value < best_value - 1e-6 or (reached and not converged and value < best_value + 1e-3):
            best, best_value, converged = point, value, reached
        elif attempt >= starts:
            break
        easy = attempt == 0 and reached and smooth
        if easy and not _may_have_rivals(point, value, problem):
            starts = 1
    # arch keeps the variance above a millionth of a moving average of squared shocks. Where that
    # floor might bind, its likelihood is no longer the one that was maximised here.
    _negative_log_likelihood(best, problem)
    lowest = max(1e-6 * largest, _LOW_VARIANCE if quick else 0.0)
    for s in _shocks_and_states(problem)[1]:
        if (s if squared else s * s) < lowest:
            converged = False
    # With many unchanged prices the t likelihood degenerates, and has optima all along this bound.
    if best[INVERSE_NU] > 1.0 / _LOWEST_NU - 1e-6:
        converged = False
    return best, -best_value, converged
