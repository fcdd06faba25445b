"""How many sound nights a book's checks stop, and how many damaged ones they let through.

python benchmarks/false_alarms.py FOLDER

FOLDER holds, at any depth, a file NAME.csv of dates and closes for each series named below. Three
funds of real series trade by seeded rules from 2018 to 2020. Each night sees only the closes and
holdings up to its day. The files give quantities alone and no symbol has a `calendar`, which leaves
the checks the least evidence. Nothing is forecast.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import real_stocks

from evtcore import LossSeries
from evtcore.books import Book, Holdings, Instrument, Kind, Market, Quotes
from tailwatch.config import Settings
from tailwatch.tasks.base.outcome import Issue
from tailwatch.tasks.data.books.checks import stale_prices
from tailwatch.tasks.data.books.late_prices import LatePrices
from tailwatch.tasks.data.books.reconciliation import DAYS_OF_OWN_PAST, needs_its_past, unreconciled
from tailwatch.tasks.data.books.valuation import ValuedBook

RATES = {"EUR": ("EURUSD", 1), "JPY": ("USDJPY", -1)}
CURRENCIES = {"DAX": "EUR", "N225": "JPY", "HSI": "HKD", "RELIANCE": "INR"}
FUTURES = ("COPPER_F", "SILVER_F")
_NIGHTS_BETWEEN_DAMAGE = 10


class Fund(NamedTuple):
    """Target weights, by how much they wander each day, and the days between rebalancings."""

    weights: dict[str, float]
    wander: float
    rebalanced: int
    reports_on: str  # holdings come on the days on which this series has a close


def funds(stocks: list[str]) -> dict[str, Fund]:
    """Return the three funds. The rest of each is cash."""
    abroad = {"N225": 0.27, "DAX": 0.2, "HSI": 0.12, "RELIANCE": 0.06, "AAPL": 0.12, "SMH": 0.1}
    macro = {"TLT": 0.4, "XAUUSD": 0.25, "BRENT": -0.15, "BTC": 0.05, "COPPER_F": -0.2}
    return {
        "US stocks": Fund(
            dict(zip(stocks, np.geomspace(0.12, 0.015, 20), strict=True)), 0.03, 21, "AAPL"
        ),
        "global": Fund(abroad | {"BND": 0.1}, 0.01, 63, "AAPL"),
        "long-short macro": Fund(macro | {"SILVER_F": 0.1}, 0.05, 5, "TLT"),
    }


def market_of(names: list[str], closes: dict[str, pd.Series], until: pd.Timestamp) -> Market:
    """Return the instruments and cash, with the closes of the three years up to a day."""
    rates = {name: [RATES[it] for it in [CURRENCIES.get(name)] if it in RATES] for name in names}
    held = [
        Instrument(name, Kind(name in FUTURES), name, None, tuple(rates[name])) for name in names
    ]
    used = {*names, *(symbol for own in rates.values() for symbol, _ in own)}
    recent = {name: closes[name][until - timedelta(1200) : until] for name in used}
    quotes = {name: Quotes(LossSeries.from_closes(it.index, it)) for name, it in recent.items()}
    return Market([*held, Instrument("USD")], quotes)


def trade(fund: Fund, closes: dict[str, pd.Series], seed: int) -> list[Holdings]:
    """Return daily holdings from mid-2017, with rebalancing, flows and changes of holdings."""
    names, random = list(fund.weights), np.random.default_rng(seed)
    days = closes[fund.reports_on]["2017-07":"2020"].index
    dollars = pd.DataFrame({name: closes[name] for name in names}).sort_index().ffill()
    for name in names:
        if rate := RATES.get(CURRENCIES.get(name, "")):
            dollars[name] *= closes[rate[0]].reindex(dollars.index, method="ffill") ** rate[1]
    growth = 1 + dollars.loc[days].pct_change().fillna(0).to_numpy()
    base, funded = np.array(list(fund.weights.values())), ~np.isin(names, FUTURES)
    values, net, tilt, dated = 1e8 * base, 1e8, np.zeros(len(names)), []
    for at, day in enumerate(days):
        net += values @ (growth[at] - 1)
        values, tilt = values * growth[at], 0.98 * tilt + random.normal(0, fund.wander, len(names))
        # Daily flows have heavy tails, and about four times a year a client moves 2 to 12%.
        flow = 0.003 * random.standard_t(3)
        if random.random() < 4 / 250:
            flow += random.choice([-1, 1]) * random.uniform(0.02, 0.12)
        net, values = net * (1 + flow), values * (1 + flow)
        if at % fund.rebalanced == 0:
            weights = base * np.exp(tilt) * (random.random(len(names)) > 0.1 * (len(names) > 10))
            values = net * weights * np.abs(base).sum() / np.abs(weights).sum()
        every = np.append(values, net - values[funded].sum())
        dated.append(Holdings(np.datetime64(day.date()), np.flatnonzero(every), every[every != 0]))
    return dated


def night(market: Market, dated: list[Holdings], settings: Settings) -> Iterator[Issue]:
    """Yield what stops the night of the market's last day."""

    def valued(dates: int) -> ValuedBook:
        rows = dict.fromkeys(("value", "quantity", "price", "close"), np.empty(0))
        rows |= dict.fromkeys(("day", "position"), np.empty(0, np.int64))
        return ValuedBook("fund", "USD", Book(market, dated[-dates:]), rows, np.empty(0), True)

    recent = valued(4)
    prices, day = LatePrices(recent, settings), recent.book.dates[-1].item()
    yield from (late := list(prices.issues(day)))
    stale = map(prices.allowing_for_holidays, stale_prices(recent.book, settings))
    yield from (issue for issue in stale if issue.urgent)
    if needs_its_past(recent, day):
        whole, unpriced = valued(DAYS_OF_OWN_PAST), [day] * len(late)
        yield from (it for _, it in unreconciled(whole, settings.books["fund"], day, unpriced))


def damaged(
    names: list[str], closes: dict[str, pd.Series], dated: list[Holdings], day: pd.Timestamp
) -> Iterator[tuple[str, Market, list[Holdings]]]:
    """Yield a night with each kind of damage: to the largest half of its lines, or to one."""
    newest, market = dated[-1], market_of(names, closes, day)
    order = np.argsort(-np.abs(newest.values[:-1]))
    largest = [names[at] for at in newest.columns[order[: len(order) // 2]]]
    late = {name: closes[name][: day - timedelta(1)] for name in largest}
    repeated = {name: pd.concat([it, pd.Series(it.iloc[-1], [day])]) for name, it in late.items()}
    yield "late", market_of(names, closes | late, day), dated
    yield "repeated", market_of(names, closes | repeated, day), dated
    half = slice(len(newest.columns) // 2)
    cut = newest._replace(columns=newest.columns[half], values=newest.values[half])
    yield "cut off", market, [*dated[:-1], cut]
    tenfold = newest.values * np.where(
        np.arange(len(newest.values)) == order[len(order) // 2], 10, 1
    )
    yield "middle line tenfold", market, [*dated[:-1], newest._replace(values=tenfold)]


def replay(title: str, fund: Fund, closes: dict[str, pd.Series], seed: int) -> None:
    """Print each stopped night of a fund, and the counts."""
    names, dated, counts = list(fund.weights), trade(fund, closes, seed), Counter[str]()
    symbols = {name: {"currency": CURRENCIES[name]} for name in CURRENCIES}
    settings = Settings.model_validate({"books": {"fund": {"holdings": "-"}}, "symbols": symbols})
    for day in pd.bdate_range("2018", "2020-12-31"):
        known = [each for each in dated if each.date <= np.datetime64(day.date())]
        if not any(day in closes[name].index for name in names):
            continue
        counts["nights"] += 1
        if issue := next(night(market_of(names, closes, day), known, settings), None):
            counts[f"stopped as {issue.code}"] += 1
            print(f"  {day.date()} {issue.message[:150]}")
        elif (
            counts["nights"] % _NIGHTS_BETWEEN_DAMAGE == 0 and day in closes[fund.reports_on].index
        ):
            counts["damaged nights"] += 1
            for kind, market, held in damaged(names, closes, known, day):
                counts[f"{kind} caught"] += any(night(market, held, settings))
    print(f"{title}:", ", ".join(f"{name} {count}" for name, count in counts.items()), flush=True)


def main(folder: Path) -> None:
    """Replay the three funds."""
    stocks = real_stocks()
    every = funds(list(stocks))
    closes = {name: stocks[name] for name in stocks}
    wanted = {name for fund in every.values() for name in fund.weights}
    for name in (wanted | {symbol for symbol, _ in RATES.values()}) - closes.keys():
        closes[name] = pd.read_csv(
            next(folder.rglob(f"{name}.csv")), index_col=0, parse_dates=True
        ).close
    for seed, (title, fund) in enumerate(every.items()):
        replay(title, fund, closes, seed)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
