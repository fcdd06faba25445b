"""Compare the compiled solver with arch's optimiser on real and awkward windows.

python benchmarks/solver.py [FILE]...

Files are as for forecast_quality.py. With none, it uses the real stocks of harness.py.
"""

import itertools
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
from forecast_quality import read_series
from harness import real_stocks
from threadpoolctl import threadpool_limits

from evtcore import Filter
from evtcore.filters._arch_model import ArchModel
from evtcore.filters._interface import ALPHA, BETA, GAMMA


def awkward(real: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield flat windows, and real ones with a crash, scattered stale days or a stale run."""
    random = np.random.default_rng(1)
    for _ in range(30):
        crash, stale, frozen = (real[index].copy() for index in random.integers(len(real), size=3))
        crash[random.integers(1000)] = -random.uniform(10, 40) * crash.std()
        stale[random.random(1000) < random.uniform(0.1, 0.6)] = 0.0
        start = random.integers(960)
        frozen[start + 30] = frozen[start : start + 31].sum()
        frozen[start : start + 30] = 0.0
        yield from (random.standard_normal(1000), random.standard_t(3, 1000), crash, stale, frozen)


def compare(model: ArchModel, window: np.ndarray) -> dict[str, float]:
    """Fit one window both ways."""
    returns, began = window / window.std(), time.process_time()
    ours, between = model.fit_compiled(returns), time.process_time()
    theirs, ended = model.fit_with_arch(returns), time.process_time()
    # arch may overstep its own constraints by its tolerance, and gain by it.
    lawful = theirs.parameters.copy()
    lawful[GAMMA] = np.maximum(lawful[GAMMA], -lawful[ALPHA])
    lawful[BETA] = min(lawful[BETA], 1 - lawful[ALPHA] - 0.5 * np.nan_to_num(lawful[GAMMA]))
    lawful_value = model.build(returns).fix(model.in_arch_order(lawful)).loglikelihood
    compared = not ours.problem and not theirs.problem
    return {
        "windows": 1,
        "handed to arch": bool(ours.problem),
        "0.01 below arch": compared and ours.log_likelihood < theirs.log_likelihood - 0.01,
        "... within its constraints": compared and ours.log_likelihood < lawful_value - 0.01,
        "0.01 above arch": compared and ours.log_likelihood > theirs.log_likelihood + 0.01,
        "ms": 1e3 * (between - began),
        "arch ms": 1e3 * (ended - between),
    }


def main() -> None:
    """Print counts and mean times per model and kind of window."""
    if files := sys.argv[1:]:
        returns = [-series.losses for _, _, series in read_series(files, closes_only=True)]
    else:
        returns = list(np.diff(np.log(real_stocks().to_numpy().T)))
    real = [each[end - 1000 : end] for each in returns for end in range(1000, len(each), 1000)]
    rows = []
    for volatility, distribution in itertools.product(("garch", "gjr", "tarch"), ("normal", "t")):
        model = ArchModel(Filter(volatility, distribution))
        compare(model, real[0])
        for kind, windows in (("real", real), ("awkward", awkward(real))):
            name = {"kind": kind, "model": f"{volatility} {distribution}"}
            rows += [name | compare(model, window) for window in windows]
    table = pd.DataFrame(rows)
    summary = dict.fromkeys(table.columns[2:], "sum") | {"ms": "mean", "arch ms": "mean"}
    print(table.groupby(["kind", "model"]).agg(summary).round(2).to_string())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
