"""A small quadratic programme: the Newton step under linear inequality constraints."""

import math
from typing import Any

import numpy as np

from ..._compile import Floats, kernel

# A descent takes many steps, and allocating or slicing an array costs as much as factoring one.
# So the matrices are layers of one scratch array, and the vectors are rows of its last layer.
_FACTOR, _STIFF, _SCHUR, _SCHUR_FACTOR, _SOLVED, _VECTORS = range(6)
_NEWTON, _TARGET, _MULTIPLIERS, _ACTIVE = range(4)
_MOST_UNKNOWNS = 7
SCRATCH_SHAPE = (_VECTORS + 1, _MOST_UNKNOWNS, _MOST_UNKNOWNS)
# Given a literal, numba would compile a helper again for each value.
_plain: Any = np.intp


@kernel
def _cholesky(scratch: Floats, matrix: int, factor: int, size: int) -> bool:
    """Factor one layer's lower triangle into another."""
    for i in range(size):
        for j in range(i + 1):
            total = scratch[matrix, i, j]
            for k in range(j):
                total -= scratch[factor, i, k] * scratch[factor, j, k]
            if j < i:
                scratch[factor, i, j] = total / scratch[factor, j, j]
            elif total > 1e-13 * abs(scratch[matrix, i, i]):
                scratch[factor, i, i] = math.sqrt(total)
            else:
                return False
    return True


@kernel
def _solve(scratch: Floats, factor: int, vector: int, size: int) -> None:
    for i in range(size):
        total = scratch[_VECTORS, vector, i]
        for k in range(i):
            total -= scratch[factor, i, k] * scratch[_VECTORS, vector, k]
        scratch[_VECTORS, vector, i] = total / scratch[factor, i, i]
    for i in range(size - 1, -1, -1):
        total = scratch[_VECTORS, vector, i]
        for k in range(i + 1, size):
            total -= scratch[factor, k, i] * scratch[_VECTORS, vector, k]
        scratch[_VECTORS, vector, i] = total / scratch[factor, i, i]


@kernel
def _row_times(rows: Floats, row: int, scratch: Floats, vector: int) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[row, i] * scratch[_VECTORS, vector, i]
    return total


@kernel
def _factor_convex(hessian: Floats, rows: Floats, slack: Floats, scratch: Floats) -> float:
    """Factor a positive definite substitute for the Hessian, and return the damping it needed.

    At an optimum on a constraint the Hessian need only be positive along that constraint, so
    curvature is first added across the tight ones, which leaves steps along them unchanged.
    """
    size = len(hessian)
    damping = 0.0
    for attempt in range(16):
        for i in range(size):
            for j in range(i + 1):
                scratch[_STIFF, i, j] = hessian[i, j]
            scratch[_STIFF, i, i] += damping * (abs(hessian[i, i]) + 1.0)
        for row in range(len(rows) if attempt > 0 else 0):
            if slack[row] < 1e-10:
                stiffness = 0.0
                for i in range(size):
                    stiffness += 10.0 * abs(rows[row, i]) * (abs(hessian[i, i]) + 1.0)
                for i in range(size):
                    for j in range(i + 1):
                        scratch[_STIFF, i, j] += stiffness * rows[row, i] * rows[row, j]
        if _cholesky(scratch, _plain(_STIFF), _plain(_FACTOR), size):
            return damping
        if attempt > 0:
            damping = max(4.0 * damping, 1e-4)
    return math.nan


@kernel
def constrained_step(
    gradient: Floats, hessian: Floats, rows: Floats, slack: Floats, step: Floats, scratch: Floats
) -> float:
    """Minimise g'd + d'Hd/2 subject to rows @ d + slack >= 0 by the primal active-set method.

    Writes d into `step`. Returns the damping that made H positive definite; NaN on failure.
    `scratch` is any array of SCRATCH_SHAPE.
    """
    damping = _factor_convex(hessian, rows, slack, scratch)
    if math.isnan(damping):
        return damping
    factor, schur, schur_factor = _plain(_FACTOR), _plain(_SCHUR), _plain(_SCHUR_FACTOR)
    newton, target, multipliers = _plain(_NEWTON), _plain(_TARGET), _plain(_MULTIPLIERS)
    size, count, vectors = len(gradient), _plain(0), scratch[_VECTORS]
    for i in range(size):
        vectors[newton, i], step[i] = -gradient[i], 0.0
    _solve(scratch, factor, newton, size)
    for _ in range(40):
        for a in range(count):
            row = int(vectors[_ACTIVE, a])
            for i in range(size):
                vectors[target, i] = rows[row, i]
            _solve(scratch, factor, target, size)
            for i in range(size):
                scratch[_SOLVED, a, i] = vectors[target, i]
            vectors[multipliers, a] = -slack[row] - _row_times(rows, row, scratch, newton)
            for b in range(a + 1):
                scratch[schur, a, b] = _row_times(rows, int(vectors[_ACTIVE, b]), scratch, target)
        if not _cholesky(scratch, schur, schur_factor, count):
            return math.nan
        _solve(scratch, schur_factor, multipliers, count)
        for i in range(size):
            vectors[target, i] = vectors[newton, i] - step[i]
            for a in range(count):
                vectors[target, i] += vectors[multipliers, a] * scratch[_SOLVED, a, i]
        length, blocking = 1.0, -1
        for row in range(len(rows)):
            rate, moved = 0.0, 0.0
            for i in range(size):
                rate += rows[row, i] * vectors[target, i]
                moved += rows[row, i] * step[i]
            for a in range(count):
                if vectors[_ACTIVE, a] == row:
                    rate = 0.0
            if rate < -1e-12:
                room = max(slack[row] + moved, 0.0) / -rate
                if room < length:
                    length, blocking = room, row
        for i in range(size):
            step[i] += length * vectors[target, i]
        if blocking >= 0 and count < _MOST_UNKNOWNS:
            vectors[_ACTIVE, count] = blocking
            count += 1
            continue
        worst, lowest = -1, 0.0
        for a in range(count):
            if vectors[multipliers, a] < lowest:
                worst, lowest = a, vectors[multipliers, a]
        if worst < 0:
            break
        count -= 1
        vectors[_ACTIVE, worst] = vectors[_ACTIVE, count]
    return damping
