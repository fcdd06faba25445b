"""Time whole `tailwatch backfill` commands beside the plain loop.

python benchmarks/speed.py [--symbols 20] [--days 8000]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import measure, new_workspace, resampled_closes, warm_up
from plain_loop import WINDOW, forecast_day
from threadpoolctl import threadpool_limits

LOOP_DAYS_PER_SYMBOL = 50


def main() -> None:
    """Print each configuration's cost, and how many times less CPU it takes than the loop."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=20)
    parser.add_argument("--days", type=int, default=8000)
    arguments = parser.parse_args()
    closes = resampled_closes(arguments.symbols, arguments.days)
    forecast_days = arguments.symbols * (arguments.days - WINDOW)

    # The whole loop would take most of an hour, so it runs on evenly spaced days. One BLAS thread,
    # since idle ones would add to its CPU time and flatter us.
    sample = np.linspace(WINDOW - 1, arguments.days - 2, LOOP_DAYS_PER_SYMBOL).astype(int)
    began = time.process_time()
    with threadpool_limits(1):
        for losses in -np.diff(np.log(closes.to_numpy().T)):
            for day in sample:
                forecast_day(losses, day)
    loop = (time.process_time() - began) / (arguments.symbols * len(sample))
    print(f"plain loop: {1e3 * loop:.2f} ms CPU per day", flush=True)

    with tempfile.TemporaryDirectory() as scratch:
        warm_up(Path(scratch, "warm"))
        for title, models in (("garch_evt", 'models = ["garch_evt"]'), ("default models", "")):
            walls = []
            for workers in (1, 2):
                config = f"[forecast]\n{models}\n[execution]\nworkers = {workers}"
                folder = new_workspace(Path(scratch, f"{title} {workers}"), closes, config)
                cost = measure(folder, "backfill")
                walls.append(cost.wall)
                per_day = cost.cpu / forecast_days
                print(
                    f"{title}, {workers} workers: {cost}; {1e3 * per_day:.3f} ms per day, "
                    f"{loop / per_day:.1f} times the loop",
                    flush=True,
                )
            print(f"{title}: two workers are {walls[0] / walls[1]:.2f} times one", flush=True)


if __name__ == "__main__":
    main()
