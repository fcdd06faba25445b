"""What a book of 500 holdings adds to a night, and how long `tailwatch explain` takes.

python benchmarks/explain.py [FOLDER]

The book has five years of monthly holdings in eleven sectors, a limit and two shocks, under the
default models. Nights run in this process, since Prefect's server costs the same with any book.
Only the last days have been forecast, so that the preparation is short. FOLDER keeps the workspace.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from books import month_ends
from harness import measure, resampled_closes

from tailwatch import flows

SYMBOLS, YEARS, NIGHTS = 500, 5, 2


def add_book(folder: Path, closes: pd.DataFrame) -> None:
    """Write the book's holdings, sectors and settings."""
    random, days = np.random.default_rng(0), month_ends(closes.index[979:-25])[:-1]
    values = pd.DataFrame(random.normal(2e4, 2e4, (len(days), SYMBOLS)), days, closes.columns)
    rows = values.round().rename_axis(index="date", columns="symbol").stack().rename("value")
    rows.to_csv(folder / "holdings.csv")
    sectors = pd.Series([f"S{at % 11}" for at in range(SYMBOLS)], closes.columns, name="sector")
    sectors.rename_axis("symbol").to_csv(folder / "instruments.csv")
    with (folder / "tailwatch.toml").open("a") as config:
        config.write(
            '[instruments]\npath = "instruments.csv"\n[books.fund]\nholdings = "holdings.csv"\n'
            "stale_after_weekdays = 100\nlimits = [{ share_of_value = 0.1 }]\n"
            f'shocks = {{ one = {{ "{closes.columns[0]}" = -0.2 }}, group = {{ S1 = -0.3 }} }}\n'
        )


def night(folder: Path, closes: pd.DataFrame) -> float:
    """Deliver some closes, run a night, and return its CPU seconds."""
    closes.to_csv(folder / "in" / f"{closes.index[-1].date()}.csv")
    began = time.process_time()
    flows.nightly.fn(folder)
    return time.process_time() - began


def main(scratch: Path) -> None:
    """Print the costs."""
    # The nights lie within a month, since its end brings every symbol's full backtests.
    closes = resampled_closes(SYMBOLS, 1012 + 252 * YEARS)[:-10]
    without, held = scratch / "without", scratch / "with"
    (without / "in").mkdir(parents=True)
    (without / "tailwatch.toml").write_text(
        f"[forecast]\nstart = {closes.index[-NIGHTS - 1].date()}\n[execution]\nworkers = 1\n"
        '[health]\nstale_after_weekdays = 100000\n[sources.new]\nkind = "files"\npath = "in"\n'
    )
    night(without, closes[:-NIGHTS])
    add_book(Path(shutil.copytree(without, held)), closes)
    flows.nightly.fn(held)
    for day in range(len(closes) - NIGHTS, len(closes)):
        costs = [night(folder, closes[day - 2 : day + 1]) for folder in (without, held)]
        print("a night: {:.1f} s CPU without the book, {:.1f} s with it".format(*costs), flush=True)
    past = str(closes.index[-600].date())
    for options in ([], ["--by", "sector"], ["--date", past], ["--date", past, "--by", "sector"]):
        print("explain", *options, measure(held, "explain", "fund", *options), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path([*sys.argv[1:], temporary][0]))
