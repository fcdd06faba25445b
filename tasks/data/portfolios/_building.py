"""Building portfolios and shorts, which may hold each other, from the stored symbols."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from evtcore import LossSeries
from evtcore.books import Quotes

from ....config import Portfolio, PriceSettings, RefusalError
from ...store import Store, prices as sql
from ...store.losses import read_losses
from ...store.portfolios import replaced_portfolios
from ..prices import DERIVED
from ._combining import combined_losses

Definitions = Mapping[str, Portfolio]


def definitions_of(settings: PriceSettings) -> dict[str, Portfolio]:
    """Return every portfolio, and every short as the portfolio with the one weight -1."""
    return settings.portfolios | {
        f"{name}:short": Portfolio(weights={name: -1.0}, start=position.start)
        for name, position in settings.positions.items()
        if position.side == "short"
    }


def nested(name: str, definitions: Definitions) -> dict[str, Portfolio]:
    """Return the definition of a portfolio and of those within it; none for any other symbol."""
    found, waiting = {}, [name]
    while waiting:
        if (each := waiting.pop()) in definitions and each not in found:
            found[each] = definitions[each]
            waiting += definitions[each].weights
    return found


def members_of(settings: PriceSettings) -> dict[str, list[str]]:
    """Return the instruments in each portfolio and short, however deep they lie."""
    definitions = definitions_of(settings)
    return {
        name: sorted(
            {member for each in nested(name, definitions).values() for member in each.weights}
            - definitions.keys()
        )
        for name in definitions
    }


def read_quotes(store: Store, symbols: Sequence[str]) -> dict[str, Quotes]:
    """Return each symbol's losses, with the closes of zero or less that they skip."""
    quotes = {name: Quotes(series) for name, series in read_losses(store, symbols).items()}
    skipped = sql.load_unusable(store, symbols)
    affected = [name for name, rows in skipped.items() if len(rows.dates) and len(quotes[name][0])]
    for name, prices in sql.load_prices(store, affected).items():
        rows = skipped[name].take(skipped[name].dates > prices.dates[0])
        before = prices.closes[np.searchsorted(prices.dates, rows.dates) - 1]
        quotes[name] = Quotes(quotes[name].series, rows.dates, rows.closes / before)
    return quotes


class Builder:
    """Builds each of some definitions once, from the losses of the `loaded` symbols."""

    def __init__(self, store: Store, definitions: Definitions, loaded: Collection[str]) -> None:
        self.definitions = definitions
        held = {name for each in definitions.values() for name in each.weights if name in loaded}
        quotes = read_quotes(store, sorted(held))
        self.built = {name: each for name, each in quotes.items() if len(each.series)}

    def build(self, name: str, within: tuple[str, ...] = ()) -> Quotes:
        """Return a symbol's losses, or raise RefusalError with the cause."""
        if name in within:
            raise RefusalError(f"{name} contains itself. Take it out of its own weights.")
        if name not in self.built:
            if name not in self.definitions:
                raise RefusalError(f"{name} has no prices. Load them, or correct the name.")
            portfolio = self.definitions[name]
            parts = {member: self.build(member, (*within, name)) for member in portfolio.weights}
            self.built[name] = Quotes(combined_losses(portfolio, parts))
        return self.built[name]


def earlier_losses(store: Store, symbol: str) -> list[tuple[int, LossSeries]]:
    """Return what a portfolio's losses are, at today's prices, under each earlier definition.

    Each follows the run that ended it. One that is unknown or cannot be built has no losses.
    """
    versions = []
    for run_id, texts in replaced_portfolios(store, symbol):
        loaded = [name for name, row in sql.load_series(store).items() if row.basis not in DERIVED]
        definitions = {name: Portfolio(**each) for name, each in (texts or {}).items()}
        try:
            versions.append((run_id, Builder(store, definitions, loaded).build(symbol).series))
        except RefusalError:
            versions.append((run_id, LossSeries.empty()))
    return versions
