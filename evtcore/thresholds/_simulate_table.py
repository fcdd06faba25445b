"""Simulate the table of Anderson-Darling critical values that the stop rules read.

Run `python -m evtcore.thresholds._simulate_table` to write the shipped table from scratch.
"""

import argparse
from pathlib import Path

import numpy as np

from .._compile import Floats
from ..gpd import quantiles
from ._anderson_darling import TABLE_FILE, fitted_statistic

SEED = 2001
REPLICATIONS = 40_000
SIZES = (10, 15, 20, 30, 50, 100, 250, 1000)
SHAPES = (-1.0, -0.999, -0.8, -0.6, -0.45, -0.3, -0.15, 0.0, 0.15, 0.3, 0.5, 0.75, 1.0, 1.5, 2.5)
P_VALUES = (
    *(0.999, 0.995, 0.99, 0.975, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15),
    *(0.1, 0.075, 0.05, 0.025, 0.01, 0.005, 0.0025, 0.001),
)


def critical_values(size: int, replications: int) -> Floats:
    """Return the A² exceeded with each of `P_VALUES`, in one row for each of `SHAPES`.

    The table is read at the fitted xi, so a row comes from the `replications` samples whose
    fitted xi is nearest to it. Rows by true xi would reject only half as often as they should
    in samples of 30.
    """
    generator = np.random.default_rng([SEED, size])
    # True shapes are as dense as the rows, and run past the last row.
    knots = np.array([*SHAPES, SHAPES[-1] + 1.0])
    places = generator.uniform(0, knots.size - 1, replications * knots.size)
    results = np.empty((places.size, 2))
    for i, xi in enumerate(np.interp(places, np.arange(knots.size), knots)):
        sample = quantiles(np.sort(generator.standard_exponential(size)), xi, 1.0)
        results[i] = fitted_statistic(sample / sample.mean())
    # Fits on the bound have a statistic of their own, and the first row to themselves.
    on_bound = results[:, 0] == -1.0
    fitted, statistics = results[~on_bound].T
    groups = [results[on_bound, 1]]
    groups += [statistics[np.argsort(np.abs(fitted - xi))[:replications]] for xi in SHAPES[1:]]
    return np.array([np.quantile(group, 1.0 - np.array(P_VALUES)) for group in groups])


def write_table(path: Path, replications: int) -> None:
    """Simulate every row, then write the CSV file."""
    lines = [
        "# Anderson-Darling critical values for a GPD fitted by maximum likelihood, by p-value.",
        f"# Made by python -m evtcore.thresholds._simulate_table --replications {replications}",
        ",".join(["size", "xi", *map(str, P_VALUES)]),
    ]
    for size in SIZES:
        for xi, values in zip(SHAPES, critical_values(size, replications), strict=True):
            lines.append(",".join([str(size), str(xi), *(f"{value:.4f}" for value in values)]))
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=REPLICATIONS)
    parser.add_argument("--output", type=Path, default=TABLE_FILE)
    arguments = parser.parse_args()
    write_table(arguments.output, arguments.replications)
