"""Books of real stocks: the quality of their forecasts, the cost of a large one, and that of many.

python benchmarks/books.py quality
python benchmarks/books.py speed
python benchmarks/books.py many
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import measure, new_workspace, real_stocks, resampled_closes

from evtcore import LossSeries
from evtcore.books import Book, Holdings, Instrument, Market, Quotes
from tailwatch import flows
from tailwatch.config import Settings
from tailwatch.tasks.data.books.windows import forecast_book

MODELS = ("ensemble", "range_ensemble", "historical", "ewma")
LEVELS = np.array([0.95, 0.975, 0.99])
DAYS = 4000
# Holdings, and how many of them are short.
BOOKS = ((20, 0), (10, 0), (5, 0), (20, 6), (10, 4), (6, 3))


def month_ends(days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the last of the days in each month."""
    return pd.DatetimeIndex(days.to_series().groupby(days.to_period("M")).max())


def random_book(closes: pd.DataFrame, held: int, short: int, seed: int) -> Book:
    """Return a book that draws new stocks and values at the end of each month."""
    quotes = {name: Quotes(LossSeries.from_closes(closes.index, closes[name])) for name in closes}
    market = Market([Instrument(name, price=name) for name in closes], quotes)
    random, dated = np.random.default_rng(seed), []
    for day in month_ends(closes.index[-DAYS:]):
        columns = np.sort(random.choice(closes.shape[1], held, replace=False))
        sides = random.permutation(np.where(np.arange(held) < short, -1.0, 1.0))
        values = 1e6 * random.dirichlet(np.full(held, 2.0)) * sides
        dated.append(Holdings(np.datetime64(day.date()), columns, values))
    return Book(market, dated)


def quality() -> None:
    """Print each model's hits at 99%, and its quantile loss over all levels against the others'."""
    closes, known, rows = real_stocks(), Settings().known_models, []
    for seed, (held, short) in enumerate(BOOKS):
        book = random_book(closes, held, short, seed)
        losses = np.concatenate([book.period_losses(p, book.exposures(p)) for p in book.periods])
        days = np.arange(len(losses))
        made = forecast_book(book, {known[name]: days for name in MODELS}, LEVELS.tolist())
        for name in MODELS:
            error = losses[:, None] - made[name].var
            score = np.nanmean(error * (LEVELS - (error < 0)), axis=0)
            failed = np.isnan(error[:, -1]).sum()
            rows.append(
                (f"{held} held, {short} short", name, (error[:, -1] > 0).mean(), failed, *score)
            )
    table = pd.DataFrame(rows, columns=["book", "model", "hits", "failed", *LEVELS])
    table = table.set_index(["model", "book"])
    for other in ("historical", "ewma"):
        ratios = table[LEVELS].div(table.loc[other][LEVELS], level="book") - 1
        table[f"against {other}"], table[f"at 99% against {other}"] = (
            ratios.mean(axis=1),
            ratios[0.99],
        )
    table = table.drop(columns=LEVELS)
    print(f"{len(losses)} days, {book.dates[0]} to {book.dates[-1]}")
    print(table.loc["ensemble"].round(4).to_string())
    print(table.groupby("model").mean().round(4).to_string())


def speed(symbols: int = 500, years: int = 5) -> None:
    """Time a book's backfill, and a night with and without it, with the default models."""
    closes = resampled_closes(symbols, 1002 + 252 * years)
    start = f"[forecast]\nstart = {closes.index[-2].date()}\n"
    random = np.random.default_rng(0)
    holdings = pd.DataFrame(
        [
            (day.date(), symbol, round(value))
            for day in month_ends(closes.index[979:-1])
            for symbol, value in zip(closes, random.normal(2e4, 2e4, symbols), strict=True)
        ],
        columns=["date", "symbol", "value"],
    )
    with tempfile.TemporaryDirectory() as scratch:
        without = new_workspace(Path(scratch) / "without", closes[:-1], start)
        measure(without, "backfill", "--start", str(closes.index[-2].date()))
        closes[-5:].to_csv(without / "new.csv")
        held = Path(shutil.copytree(without, Path(scratch) / "with"))
        holdings.to_csv(held / "holdings.csv", index=False)
        (held / "tailwatch.toml").write_text(
            f'{start}[books.fund]\nholdings = "holdings.csv"\n'
            f"limits = [{{ share_of_value = 0.1 }}]\n"
        )
        print(
            f"backfill of the book, {years} years:", measure(held, "backfill", "--symbol", "fund")
        )
        source = '[sources.new]\nkind = "files"\npath = "new.csv"\n'
        today = f"[health]\nstale_after_weekdays = 100000\n{source}"
        for trial in range(3):
            for folder in (without, held):
                copy = Path(shutil.copytree(folder, Path(scratch) / f"{folder.name}{trial}"))
                with (copy / "tailwatch.toml").open("a") as config:
                    config.write(today)
                print(f"a night {folder.name} the book:", measure(copy, "run"))


def many(years: int = 10, trials: int = 3) -> None:
    """Time a night with 0, 1 and 10 books, each with daily quantities of 20 stocks.

    The flow runs in this process without Prefect's server, whose cost does not depend on the books.
    Only the last month has been forecast, so that the preparation is short.
    """
    # The nights lie within a month, since its end brings every symbol's full backtests.
    closes, random = resampled_closes(20, 1012 + 252 * years)[:-10], np.random.default_rng(0)
    config = (
        f"[forecast]\nstart = {closes.index[-20].date()}\n[execution]\nworkers = 1\n"
        '[health]\nstale_after_weekdays = 100000\n[sources.new]\nkind = "files"\npath = "in"\n'
    )

    def deliver(folder: Path, books: int, days: slice, name: str) -> None:
        (folder / "in").mkdir(parents=True, exist_ok=True)
        closes[days].to_csv(folder / "in" / f"{name}.csv")
        held = closes[1001:][days]
        for book in range(books):
            shares = (1e5 / held * random.uniform(0.98, 1.02, held.shape)).round()
            rows = shares.rename_axis(columns="symbol").stack().rename("quantity")
            (folder / f"fund{book}").mkdir(exist_ok=True)
            rows.to_csv(folder / f"fund{book}" / f"{name}.csv")

    with tempfile.TemporaryDirectory() as scratch:
        for books in (0, 1, 10):
            folder, costs = Path(scratch) / str(books), []
            deliver(folder, books, slice(-trials), "history")
            tables = (
                f'[books.fund{book}]\nholdings = "fund{book}"\nlimits = [{{ var = 1e6 }}]\n'
                for book in range(books)
            )
            (folder / "tailwatch.toml").write_text(config + "".join(tables))
            flows.nightly.fn(folder)
            for day in range(-trials, 0):
                deliver(folder, books, slice(day, day + 1 or None), f"night{-day}")
                began = time.process_time()
                flows.nightly.fn(folder)
                costs.append(time.process_time() - began)
            print(f"a night with {books} books: {np.median(costs):.1f} s CPU", flush=True)


if __name__ == "__main__":
    {"quality": quality, "speed": speed, "many": many}[sys.argv[1]]()
