"""The Anderson-Darling test of a GPD fitted by maximum likelihood, with tabulated p-values.

Fitting makes A² far smaller than for a known distribution (Choulakian and Stephens 2001), by an
amount that depends on xi and, in small samples, on their size. `_simulate_table` makes the table.

At xi = 0 the 5% point is 0.97, against 2.49 for a known distribution. The table covers 10 to 1,000
excesses and xi from -1 to 2.5, and is extrapolated below p = 0.001. R's eva measures excesses from
the smallest of them, so its statistic and critical values are a little larger.
"""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._compile import Floats, kernel
from ..gpd import anderson_darling, maximise_likelihood

TABLE_FILE = Path(__file__).with_name("anderson_darling.csv")
# StrongStop takes the logarithm of p.
_SMALLEST_P = 1e-300


class CriticalValues(NamedTuple):
    """Critical values of A² by (size, fitted shape, p-value), with its three ascending axes."""

    log_sizes: Floats
    shapes: Floats
    log_odds: Floats  # ln((1 - p)/p)
    critical: Floats


@cache
def load_table() -> CriticalValues:
    """Read the table that ships with the package."""
    lines = TABLE_FILE.read_text(encoding="utf-8").splitlines()
    header, *rows = (line.split(",") for line in lines if not line.startswith("#"))
    p_values, cells = np.array(header[2:], dtype=np.float64), np.array(rows, dtype=np.float64)
    sizes, shapes = np.unique(cells[:, 0]), np.unique(cells[:, 1])
    critical = cells[:, 2:].reshape(sizes.size, shapes.size, p_values.size).copy()
    return CriticalValues(np.log(sizes), shapes, np.log((1.0 - p_values) / p_values), critical)


@kernel
def fitted_statistic(excesses: Floats) -> tuple[float, float]:
    """Return the maximum-likelihood xi and its A², for ascending, unit-mean excesses."""
    xi, sigma, _, on_bound = maximise_likelihood(excesses)
    # A fit on the bound ends at the largest excess, which would make A² infinite however
    # well the distribution fits. The others are then tested against it.
    tested = excesses.size - 1 if on_bound else excesses.size
    return xi, anderson_darling(excesses[:tested], xi, sigma)


@kernel
def _locate(axis: Floats, value: float) -> tuple[int, float]:
    """Return the cell of an axis and the fraction across it, held at the ends of the axis."""
    cell = 0
    while cell < axis.size - 2 and axis[cell + 1] < value:
        cell += 1
    fraction = (value - axis[cell]) / (axis[cell + 1] - axis[cell])
    return cell, 0.0 if fraction < 0.0 else 1.0 if fraction > 1.0 else fraction


@kernel
def table_p_value(
    statistic: float,
    xi: float,
    size: int,
    log_sizes: Floats,
    shapes: Floats,
    log_odds: Floats,
    critical: Floats,
) -> float:
    """Return the chance of a larger A², strictly between 0 and 1."""
    if not statistic < math.inf:
        return _SMALLEST_P
    row, down = _locate(log_sizes, math.log(size))
    column, across = _locate(shapes, xi)
    values = np.empty(log_odds.size)
    for i in range(log_odds.size):
        smaller = (1.0 - across) * critical[row, column, i] + across * critical[row, column + 1, i]
        larger = (1.0 - across) * critical[row + 1, column, i]
        larger += across * critical[row + 1, column + 1, i]
        values[i] = (1.0 - down) * smaller + down * larger
    lower, _ = _locate(values, statistic)
    upper = lower + 1
    if statistic > values[upper]:
        # Past the table ln p falls linearly in A². Several columns steady the slope.
        lower = upper - 3
    slope = (log_odds[upper] - log_odds[lower]) / (values[upper] - values[lower])
    p_value = 1.0 / (1.0 + math.exp(log_odds[upper] + slope * (statistic - values[upper])))
    return p_value if p_value > _SMALLEST_P else _SMALLEST_P
