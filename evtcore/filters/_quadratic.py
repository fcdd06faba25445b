"""A small quadratic programme: the Newton step under linear inequality constraints."""

import math

import numpy as np

from .._compile import Floats, kernel
from ._sums import dot

SIZE = 7


@kernel
def _cholesky(matrix: Floats, size: int, factor: Floats) -> bool:
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = total / factor[j, j]
            elif total > 1e-13 * abs(matrix[i, i]):
                factor[i, i] = math.sqrt(total)
            else:
                return False
    return True


@kernel
def _solve(factor: Floats, size: int, vector: Floats) -> None:
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]


@kernel
def _factor_convex(hessian: Floats, rows: Floats, slack: Floats, factor: Floats) -> float:
    """Factor a positive definite stand-in for the Hessian, and return the damping it needed.

    At an optimum on a constraint the Hessian need only be positive along that constraint, so
    curvature is first added across the tight ones, which leaves steps along them unchanged.
    """
    size = len(hessian)
    matrix = np.empty((SIZE, SIZE))
    damping = 0.0
    for attempt in range(16):
        for i in range(SIZE):
            for j in range(SIZE):
                matrix[i, j] = hessian[i, j]
            matrix[i, i] += damping * (abs(hessian[i, i]) + 1.0)
        for row in range(len(rows) if attempt > 0 else 0):
            if slack[row] < 1e-10:
                stiffness = 0.0
                for i in range(SIZE):
                    stiffness += 10.0 * abs(rows[row, i]) * (abs(hessian[i, i]) + 1.0)
                for i in range(SIZE):
                    for j in range(SIZE):
                        matrix[i, j] += stiffness * rows[row, i] * rows[row, j]
        if _cholesky(matrix, size, factor):
            return damping
        if attempt > 0:
            damping = max(4.0 * damping, 1e-4)
    return math.nan


@kernel
def constrained_step(
    gradient: Floats, hessian: Floats, rows: Floats, slack: Floats, step: Floats
) -> float:
    """Minimise g'd + d'Hd/2 subject to rows @ d + slack >= 0 by the primal active-set method.

    Writes d into `step`. Returns the damping that made H positive definite; NaN on failure.
    """
    factor, schur, schur_factor = np.empty((7, 7)), np.empty((7, 7)), np.empty((7, 7))
    solved, newton, target = np.empty((7, 7)), np.empty(7), np.empty(7)
    multipliers, active = np.empty(7), np.empty(7, np.int64)
    damping = _factor_convex(hessian, rows, slack, factor)
    if math.isnan(damping):
        return damping
    # These are 7 and 0. Given literals, numba would compile the helpers again for each value.
    size, count = len(gradient), len(gradient) - SIZE
    for i in range(SIZE):
        newton[i], step[i] = -gradient[i], 0.0
    _solve(factor, size, newton)
    for _ in range(40):
        for a in range(count):
            for i in range(SIZE):
                solved[a, i] = rows[active[a], i]
            _solve(factor, size, solved[a])
            multipliers[a] = -slack[active[a]] - dot(rows[active[a]], newton)
            for b in range(a + 1):
                schur[a, b] = dot(solved[a], rows[active[b]])
        if not _cholesky(schur, count, schur_factor):
            return math.nan
        _solve(schur_factor, count, multipliers)
        for i in range(SIZE):
            target[i] = newton[i] - step[i]
            for a in range(count):
                target[i] += multipliers[a] * solved[a, i]
        length, blocking = 1.0, -1
        for row in range(len(rows)):
            rate = dot(rows[row], target)
            for a in range(count):
                if active[a] == row:
                    rate = 0.0
            if rate < -1e-12:
                room = max(slack[row] + dot(rows[row], step), 0.0) / -rate
                if room < length:
                    length, blocking = room, row
        for i in range(SIZE):
            step[i] += length * target[i]
        if blocking >= 0 and count < SIZE:
            active[count] = blocking
            count += 1
            continue
        worst, lowest = -1, 0.0
        for a in range(count):
            if multipliers[a] < lowest:
                worst, lowest = a, multipliers[a]
        if worst < 0:
            break
        count -= 1
        active[worst] = active[count]
    return damping
