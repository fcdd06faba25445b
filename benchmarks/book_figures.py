"""Whether a book's figures agree with others that they must agree with.

python benchmarks/book_figures.py contributions   against trades of a quarter of each holding
python benchmarks/book_figures.py jumps           the share of a holding that jumps
python benchmarks/book_figures.py one-holding     20-day VaR against the symbol's own
python benchmarks/book_figures.py rebalanced-short    a kept short against one under [positions]
python benchmarks/book_figures.py simulated       20-day VaR of long/short books by brute force
python benchmarks/book_figures.py reference       a fund of only its reference, in 2008 and 2020
python benchmarks/book_figures.py speed           contributions of 500 holdings
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import measure, new_workspace, real_stocks, resampled_closes

from evtcore import LossSeries
from evtcore.books import (
    Book,
    Holdings,
    Instrument,
    Market,
    Quotes,
    marginal_shares,
    standalone_var,
)
from evtcore.horizons import forecast_horizon
from tailwatch.config import Settings
from tailwatch.notebook import read
from tailwatch.tasks.data.books.windows import forecast_book_horizon

MODELS = Settings().known_models
LEVELS = [0.95, 0.975, 0.99]
DAYS = (
    *("2008-10-15", "2009-03-09", "2011-08-08", "2014-06-02"),
    *("2018-02-05", "2020-03-16", "2020-11-09", "2022-09-13"),
)
LAST = np.array([0])


def book_of(closes: pd.DataFrame, values: np.ndarray) -> Book:
    """Return a book that holds these values of each column at the last close."""
    quotes = {name: Quotes(LossSeries.from_closes(closes.index, closes[name])) for name in closes}
    market = Market([Instrument(name, price=name) for name in closes], quotes)
    return Book(market, [Holdings(market.days[-1], np.arange(len(values)), values)])


def figures(book: Book, horizon: int = 1, model: str = "ensemble") -> np.ndarray:
    """Return the book's VaR at each level, and then its ES."""
    made = forecast_book_horizon(book, MODELS[model], LAST, horizon, LEVELS, "simulation")
    return np.append(made.var, made.es)


def shares_and_trades(closes: pd.DataFrame, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return shares of VaR and ES, (6, holdings): ours, and by trading a quarter of each."""
    book = book_of(closes, values)
    traded = [
        figures(book_of(closes, values + trade)) - figures(book_of(closes, values - trade))
        for trade in np.diag(values / 4)
    ]
    ours = np.vstack(marginal_shares(book, 0, MODELS["ensemble"], LEVELS))
    return ours, (2 * np.array(traded) / figures(book)).T


def contributions(books_a_day: int = 10) -> None:
    """Print each book's largest gap between a contribution and the effect of a trade."""
    stocks, random, gaps, opposed = real_stocks(), np.random.default_rng(2008), {}, []
    for day in DAYS:
        for number in range(books_a_day):
            closes = stocks[:day][-1001:].sample(7, axis=1, random_state=random)
            sides = np.where(np.arange(7) < 2 + number % 2, -1e6, 1e6)
            ours, traded = shares_and_trades(closes, sides * random.dirichlet(np.full(7, 2.0)))
            gaps[day, number] = np.abs(ours - traded).max(axis=1)
            opposed += np.abs(ours - traded)[2, ours[2] * traded[2] < 0].tolist()
    headings = [f"{measure} {level}" for measure in ("VaR", "ES") for level in LEVELS]
    table = pd.DataFrame(gaps, index=headings).T
    print(table.describe(percentiles=[0.5, 0.9]).round(3).to_string())
    print(table["VaR 0.99"].groupby(level=0).agg(["median", "max"]).round(3).to_string())
    print(
        f"opposed signs at 99%: {len(opposed)} of {7 * len(table)}, "
        f"at most {max(opposed):.3f} apart"
    )


def closes_of(returns: np.ndarray) -> pd.DataFrame:
    """Return closes on weekdays that have these simple returns, (days, series)."""
    growth = np.cumprod(np.vstack([np.ones(returns.shape[1]), 1 + returns]), axis=0)
    return pd.DataFrame(100 * growth, pd.bdate_range("2010-01-04", periods=len(growth))).rename(
        columns=str
    )


def jumping_book(seed: int) -> Book:
    """Return equal values of a stock, and of a holding that loses 5% on 1.5% of its days."""
    random = np.random.default_rng(seed)
    jumper = random.normal(0.00075, 0.001, 1000) - 0.05 * (random.permutation(1000) < 15)
    stock = 0.01 * np.sqrt(3 / 5) * random.standard_t(5, 1000)
    return book_of(closes_of(np.column_stack([stock, jumper])), np.full(2, 1e6))


def jumps(samples: int = 100) -> None:
    """Print the jumping holding's share of VaR and ES over many samples."""
    shares = [
        marginal_shares(jumping_book(seed), 0, MODELS["ensemble"], LEVELS)
        for seed in range(samples)
    ]
    table = pd.DataFrame([np.vstack(each)[:, 1] for each in shares])
    print(table.describe(percentiles=[0.1, 0.5]).round(2).to_string())
    print("over 70%:", (table > 0.7).mean().tolist())


def against_the_symbol(closes: pd.DataFrame, side: float, horizon: int = 20) -> np.ndarray:
    """Return a one-holding book's VaR and ES over the symbol's own in money."""
    series = LossSeries.from_closes(closes.index, closes.iloc[:, 0] ** side)
    own = forecast_horizon(series, [MODELS["ensemble"]], horizon, LEVELS, [len(series) - 1])
    in_money = -side * np.expm1(-side * np.append(own["ensemble"].var, own["ensemble"].es))
    return figures(book_of(closes, np.array([side])), horizon) / in_money


def one_holding() -> None:
    """Print how one long or one short compares with its symbol, for each stock and day."""
    stocks = real_stocks()
    for side in (1.0, -1.0):
        ratios = {
            (day, name): against_the_symbol(stocks[:day][-1001:][[name]], side)[2]
            for day in DAYS
            for name in stocks
        }
        table = pd.Series(ratios)
        print(f"side {side:+}: {((table - 1).abs() < 0.1).sum()} of {len(table)} within 10%")
        print(table.groupby(level=0).agg(["min", "median", "max"]).round(3).to_string())


def rebalanced_short() -> None:
    """Print a kept short's 20-day VaR over that of a short that is restored at every close."""
    stocks, ratios = real_stocks(), []
    for day in DAYS:
        for name in stocks.columns[::2]:
            closes = stocks[:day][-1001:][[name]]
            short = (1 - closes[name].pct_change().fillna(0)).cumprod()
            series = LossSeries.from_closes(closes.index, short)
            made = forecast_horizon(series, [MODELS["ensemble"]], 20, LEVELS, [len(series) - 1])
            own, kept = made["ensemble"].var[0, 2], figures(book_of(closes, -np.ones(1)), 20)[2]
            ratios.append(
                {"1 - exp(-v)": kept / -np.expm1(-own), "exp(v) - 1": kept / np.expm1(own)}
            )
    table = pd.DataFrame(ratios)
    print(table.describe().round(2).to_string())
    print("within 10%:", ((table - 1).abs() < 0.1).sum().to_dict())


def known_process(random: np.random.Generator, volatility: float, *shape: int) -> np.ndarray:
    """Draw independent days of simple returns for four stocks, with one factor and t tails."""
    betas, own = np.array([1.3, 0.9, 1.0, 0.7]), np.array([0.9, 0.5, 0.6, 1.2])
    normal = random.normal(size=(*shape, 1)) * betas + random.normal(size=(*shape, 4)) * own
    return volatility * normal * np.sqrt(6 / random.chisquare(8, (*shape, 1)))


def against_brute_force(values: np.ndarray, volatility: float, samples: int) -> np.ndarray:
    """Return the mean forecast of 20-day VaR and ES over the truth, and the same for one day."""
    random = np.random.default_rng(0)
    paths, ratios = known_process(random, volatility, 20, 100_000), []
    books = [
        book_of(closes_of(known_process(random, volatility, 1000)), values) for _ in range(samples)
    ]
    for horizon in (20, 1):
        losses = (1 - (1 + paths[:horizon]).prod(axis=0)) @ values
        var = np.quantile(losses, LEVELS)
        truth = np.append(var, [losses[losses > each].mean() for each in var])
        ratios.append(np.mean([figures(book, horizon) for book in books], axis=0) / truth)
    return np.array(ratios)


def simulated() -> None:
    """Print forecasts over the truth at 99%, for books of known stocks."""
    books = {
        "130/30": [0.7, 0.6, -0.2, -0.1],
        "neutral": [0.5, 0.5, -0.6, -0.4],
        "pair": [0.0, 1.0, -0.9, 0.0],
        "net short": [0.2, 0.1, -0.7, -0.6],
    }
    for volatility in (0.01, 0.04):
        for name, values in books.items():
            held = np.array(values) + 1e-12
            longer, daily = against_brute_force(held, volatility, 20)
            print(
                f"{name}, factor {volatility:.0%} a day: "
                f"20-day VaR {longer[2]:.3f}, ES {longer[5]:.3f}; one-day VaR {daily[2]:.3f}"
            )


def reference() -> None:
    """Print the use of a limit of twice the fund's one holding, at home and abroad."""
    stocks = real_stocks()
    # The ratio of two calm stocks is about as volatile as a floating currency in a crisis.
    closes = pd.DataFrame({"JPM": stocks["JPM"], "FX": (stocks["KO"] / stocks["PEP"]) ** 0.5})
    limits = ", ".join(f'{{ times = 2, reference = "JPM", horizon = {days} }}' for days in (1, 20))
    for year in (2008, 2020):
        config = f'[forecast]\nmodels = ["ensemble"]\nhorizons = [20]\nstart = {year}-01-01\n'
        config += '[fx]\nEURUSD = "FX"\n[symbols.JPM]\ncurrency = "USD"\n'
        for currency in ("USD", "EUR"):
            config += f'[books.{currency}_fund]\nholdings = "holdings.csv"\n'
            config += f'currency = "{currency}"\nlimits = [{limits}]\n'
        with tempfile.TemporaryDirectory() as scratch:
            folder = new_workspace(Path(scratch) / "risk", closes[: str(year)][-1400:], config)
            (folder / "holdings.csv").write_text(f"date,symbol,value\n{year - 1}-12-31,JPM,1e6\n")
            print(year, measure(folder, "backfill", "--start", f"{year}-01-01"))
            uses = "SELECT book, horizon, count(used), min(used), max(used) FROM limit_use"
            print(read(folder, f"{uses} GROUP BY ALL ORDER BY ALL").to_string())
            highest = """
                SELECT symbol, max(var / net_value) AS var, max(es / net_value) AS es
                FROM horizon_forecasts f JOIN book_days d ON book = symbol AND d.as_of = f.as_of
                GROUP BY ALL
            """
            print(read(folder, highest).to_string())


def speed(holdings: int = 500) -> None:
    """Print the processor time of one day's contributions and standalone VaR."""
    values = np.random.default_rng(0).normal(2e4, 2e4, holdings)
    book = book_of(resampled_closes(holdings, 1001), values)
    figures(book, 20)  # loads the kernels
    for function in (marginal_shares, standalone_var):
        start = time.process_time()
        function(book, 0, MODELS["ensemble"], LEVELS)
        print(f"{function.__name__}: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    parts = (contributions, jumps, one_holding, rebalanced_short, simulated, reference, speed)
    {part.__name__.replace("_", "-"): part for part in parts}[sys.argv[1]]()
