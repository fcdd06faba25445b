"""Pricing trades before they are made. Nothing is written."""

from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from evtcore.books import Book, Holdings
from evtcore.models import Definition

from ....config import RefusalError, Settings
from ...base.arguments import require_known
from ...data.books.checks import book_issues, stale_prices
from ...data.books.valuation import ValuedBook, valued_book
from ...data.books.windows import forecast_book
from ...data.holdings import resolve, with_instruments
from ...data.symbols import headline_for
from ...store import Store, books as sql, prices as price_sql
from ...store.book_analysis import Risk, day_values
from .analysis import contributions
from .limits import limits_with_trades


class WhatIf(NamedTuple):
    """A book before and after some trades, in its currency.

    `risks` has (level, VaR before, after, ES before, after). `holdings` has, at the alert level,
    (symbol, value before, after, part of VaR before, after) of what is traded. `limits` has (name,
    horizon, use before, after).
    """

    as_of: date
    model: str
    currency: str
    risks: list[tuple[Any, ...]]
    holdings: list[tuple[Any, ...]]
    limits: list[tuple[Any, ...]]
    notes: list[str]


def what_if(store: Store, settings: Settings, name: str, trades: Mapping[str, float]) -> WhatIf:
    """Forecast a book's newest day as it is, and with each symbol's value changed by an amount."""
    require_known("book", [name], settings.books)
    settings, series = with_instruments(store, settings), price_sql.load_series(store)
    for symbol in trades:
        if fault := resolve(symbol, name, settings, series).fault:
            raise RefusalError(f"{symbol} {fault.message}.")
    held = valued_book(store, settings, name)
    issues = book_issues(held, settings)
    if not (len(held.book) and held.book.history[-1] and day_values(store, name, date.max)):
        cause = next((each.message for each in issues if each.urgent), "Run `tailwatch run` first.")
        raise RefusalError(f"{name} has no forecast to start from. {cause}")
    as_of, valued = held.book.dates[-1], valued_book(store, settings, name, more=list(trades))
    before = valued.book
    day = int(np.searchsorted(before.dates, as_of, side="right")) - 1
    columns, values = before.exposures_on(day)
    old = np.zeros(len(valued.names))
    old[columns] = values
    traded = np.searchsorted(valued.names, list(trades))
    new = old.copy()
    new[traded] += list(trades.values())
    kept = np.flatnonzero(new)
    earlier = [
        period.holdings
        for period in before.periods
        if period.holdings.date <= as_of or period is before.period_of(day)
    ]
    after = Book(before.market, [*earlier, Holdings(as_of, kept, new[kept])])
    day_after = int(np.searchsorted(after.dates, as_of))
    history = after.history[day_after] if day_after < len(after) else 0
    model = settings.known_models[headline_for(settings, min(before.history[day], history))]
    if min(before.history[day], history) < model.losses_needed:
        first = before.market.history_from
        shortest = valued.names[max([*columns, *kept], key=lambda column: first[column])]
        raise RefusalError(
            f"{shortest} has too little history: {model.name} needs {model.losses_needed + 1} days "
            f'of every holding. Load earlier prices, or add proxy = "SYMBOL" under '
            f'[symbols."{shortest}"].'
        )
    stale_already = {each.symbol for each in stale_prices(before, settings, day)}
    for issue in stale_prices(after, settings, day_after):
        if issue.symbol not in stale_already:
            raise RefusalError(
                f"{issue.symbol} has had no price for over {settings.health.stale_after_weekdays} "
                f"weekdays before {as_of}, so the trade would look too safe. Load newer prices."
            )
    notes = [each.message for each in issues if each.urgent or each.code == "waiting holdings"]
    notes += [each.message for each in sql.stored_issues(store, name) if each.urgent]
    if model.name != (usual := headline_for(settings, before.history[day])):
        notes.append(
            f"what is bought has too little history for {usual}, so both forecasts are by "
            f"{model.name}. A proxy under [symbols] avoids that"
        )
    was, parts_before = _risk(valued, before, day, model, settings, [])
    now, parts_after = _risk(valued, after, day_after, model, settings, notes)
    risks = [(a.level, a.var, b.var, a.es, b.es) for a, b in zip(was, now, strict=True)]
    holdings = [
        (
            symbol,
            old[at].item(),
            new[at].item(),
            parts_before.get(symbol, 0.0),
            parts_after.get(symbol, 0.0),
        )
        for symbol, at in zip(trades, traded, strict=True)
    ]
    by_level = {level: (var, var_after) for level, var, var_after, *_ in risks}
    limits, unchecked = limits_with_trades(store, settings, name, model.name, by_level)
    return WhatIf(
        as_of.item(),
        model.name,
        valued.currency,
        risks,
        holdings,
        limits,
        list(dict.fromkeys(notes + unchecked)),
    )


def _risk(
    valued: ValuedBook,
    book: Book,
    day: int,
    model: Definition,
    settings: Settings,
    notes: list[str],
) -> tuple[list[Risk], dict[str, float]]:
    """Return one day's forecast, and each holding's part of VaR at the alert level."""
    levels = settings.forecast.levels
    made = forecast_book(book, {model: np.array([day])}, levels)[model.name]
    if np.isnan(made.var).any():
        raise RefusalError(f"{model.name} gives no forecast for {valued.name}: {made.reasons[0]}.")
    notes += filter(None, made.reasons)
    shortfalls = [None if np.isnan(es) else es for es in made.es[0].tolist()]
    risks = list(map(Risk, levels, made.var[0].tolist(), shortfalls))
    rows = contributions(valued, book, model, risks, day)
    return risks, {
        row.symbol: row.var_contribution for row in rows if row.level == settings.alert_level
    }
