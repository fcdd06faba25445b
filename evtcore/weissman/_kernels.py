"""Paths over k of the tail index and of ln VaR, and the search for their stable part.

`logs` holds ln(x_i / x_1) for the positive losses x_1 >= x_2 >= ..., so powers of the losses
cannot overflow for p > 0. A path's column c belongs to k = first + c.
"""

import math

import numpy as np

from .._compile import Floats, kernel

_MOST_DECIMALS = 12
# Below this order the power mean loses more to cancellation than it differs from Hill.
_SMALLEST_ORDER = 1e-8


@kernel
def bias_path(count: int, first: int, last: int, rho: float, beta: float) -> Floats:
    """Return a_k = beta (count / k)^rho, the relative size of the second-order bias."""
    bias = np.empty(last - first + 1)
    for k in range(first, last + 1):
        bias[k - first] = beta * (count / k) ** rho
    return bias


@kernel
def index_paths(
    logs: Floats, first: int, bias: Floats, step: float, orders: int, rho: float, phi: float
) -> Floats:
    """Return the estimates of xi, a row for each order p.

    One order means p = step; more mean p = 0, step, 2 step and so on. The correction is the
    partial one at `phi`, or the full one where `phi` is NaN. A zero `bias` corrects nothing.
    """
    columns = len(bias)
    paths = np.empty((orders, columns))
    factors, powers = np.empty(first + columns), np.empty(first + columns)
    for k in range(first + columns):
        factors[k] = math.exp(step * logs[k])
        powers[k] = factors[k] if orders == 1 else 1.0
    for row in range(orders):
        p = step if orders == 1 else row * step
        is_hill = abs(p) < _SMALLEST_ORDER
        # The running sums go first, on their own, so that the divisions can be vectorised.
        total = 0.0
        for k in range(1, first + columns):
            total += logs[k - 1] if is_hill else powers[k - 1]
            if k >= first:
                paths[row, k - first] = total
        path, base = paths[row], logs[first:] if is_hill else powers[first:]
        for column in range(columns):
            k, total = first + column, path[column]
            plain = total / k - base[column] if is_hill else (1.0 - k * base[column] / total) / p
            product = p * plain if math.isnan(phi) else phi
            path[column] = plain * (1.0 - bias[column] * (1.0 - product) / (1.0 - rho - product))
        for k in range(first + columns):
            powers[k] *= factors[k]
    return paths


@kernel
def log_var_paths(
    logs: Floats,
    first: int,
    indices: Floats,
    bias: Floats,
    expected: float,
    rho: float,
    shift: float,
) -> Floats:
    """Return ln(VaR / x_1) + shift for each row of `indices`; NaN where xi is not positive.

    `expected` is n times the tail probability. `bias` scales the second-order term.
    """
    columns = indices.shape[1]
    origin, reach = np.empty(columns), np.empty(columns)
    for column in range(columns):
        origin[column] = logs[first + column] + shift
        reach[column] = math.log((first + column) / expected)
        if bias[column] != 0.0:
            reach[column] += bias[column] * (math.exp(rho * reach[column]) - 1.0) / rho
    paths = np.empty(indices.shape)
    for row in range(indices.shape[0]):
        for column in range(columns):
            xi = indices[row, column]
            value = origin[column] + xi * reach[column]
            paths[row, column] = value if (xi > 0.0) & (xi < math.inf) else math.nan
    return paths


@kernel
def stable_choice(paths: Floats, start: int, decimals: int) -> tuple[int, int, int, int]:
    """Return the row, chosen column, and first and last column of the longest stable run.

    Only columns from `start` count. Negative `decimals` asks, for each row, for the fewest at
    which the rounded path is not constant. Ties go to the first row, run and value. The row is
    -1 when no point is valid. These are Algorithms 4.1 and 4.2 of Gomes et al. (2020).
    """
    best_row, best_first, best_length, best_scale = -1, 0, 0, 1.0
    for row in range(paths.shape[0]):
        scale = 10.0 ** float(decimals) if decimals >= 0 else _separating_scale(paths[row], start)
        previous, length = math.nan, 0
        for column in range(start, paths.shape[1]):
            rounded = np.rint(paths[row, column] * scale)
            length = length + 1 if rounded == previous else 1
            previous = rounded
            if length > best_length and math.isfinite(rounded):
                best_row, best_first = row, column - length + 1
                best_length, best_scale = length, scale
    if best_row < 0:
        return -1, 0, 0, 0
    chosen = _middle_of_mode(paths[best_row], best_first, best_length, 10.0 * best_scale)
    return best_row, chosen, best_first, best_first + best_length - 1


@kernel
def _separating_scale(path: Floats, start: int) -> float:
    low, high = math.inf, -math.inf
    for column in range(start, len(path)):
        if path[column] < low:
            low = path[column]
        if path[column] > high:
            high = path[column]
    scale = 1.0
    for _ in range(_MOST_DECIMALS):
        if np.rint(low * scale) != np.rint(high * scale):
            break
        scale *= 10.0
    return scale


@kernel
def _middle_of_mode(path: Floats, first: int, length: int, scale: float) -> int:
    # One more decimal splits a run into at most 11 values, so all lie within 11 of the first.
    origin = np.rint(path[first] * scale) - 12.0
    counts = np.empty(25)
    for slot in range(25):
        counts[slot] = 0.0
    for column in range(first, first + length):
        counts[int(np.rint(path[column] * scale) - origin)] += 1.0
    mode, most = 0, 0.0
    for column in range(first, first + length):
        slot = int(np.rint(path[column] * scale) - origin)
        if counts[slot] > most:
            mode, most = slot, counts[slot]
    seen = 0.0
    for column in range(first, first + length):
        if int(np.rint(path[column] * scale) - origin) == mode:
            seen += 1.0
            if 2.0 * seen >= most:
                return column
    return first
