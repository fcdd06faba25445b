"""Reading histories back from the store: to update them, and to help read their next files."""

import json
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from evtcore import LossSeries

from ...store import Store, prices as sql
from ...store.losses import read_losses
from ...store.prices import PriceRows
from ._changes import DIALECT, FUTURE
from ._delivery import UNITS, Delivery, Remembered
from ._history import DERIVED, History
from ._remedies import Quoting

_BATCH = 250


class Histories:
    """The stored histories, as they stand when this is made."""

    def __init__(self, store: Store) -> None:
        self.store, self.series = store, sql.load_series(store)
        self._dialects, self._future = sql.load_marks(store, DIALECT), sql.load_marks(store, FUTURE)

    def load(self, symbols: Sequence[str], closes_only: bool = False) -> dict[str, History]:
        """Return the history of each of these symbols that is stored.

        `closes_only` leaves out the bars, and the losses that follow from the closes.
        """
        store, known = self.store, [symbol for symbol in symbols if symbol in self.series]
        as_losses = [name for name in known if Quoting(self.series[name].basis).stored_as_losses]
        losses = read_losses(store, as_losses if closes_only else known, ["split_ratio"])
        prices = sql.load_prices(store, known, bars=not closes_only)
        unusable = sql.load_unusable(store, known)
        for symbol in as_losses:
            series = losses[symbol]
            prices[symbol] = PriceRows(series.dates, series.losses, series.losses)
        histories = {}
        for symbol, corrections in sql.load_corrections(store, known).items():
            rows = prices[symbol]
            if len(unusable[symbol].dates):
                rows = PriceRows.end_to_end([rows, unusable[symbol]])
                rows = rows.take(np.argsort(rows.dates))
            histories[symbol] = History(
                self.series[symbol],
                rows,
                losses.get(symbol, LossSeries.empty()),
                corrections,
                json.loads(self._dialects.get(symbol, "{}")),
                np.array(self._future.get(symbol, "").split(), "datetime64[D]"),
            )
        return histories


class Memory:
    """A `Recall` of a store, and of the files read so far. With no store it starts empty."""

    def __init__(self, store: Store | None) -> None:
        self._histories = Histories(store) if store else None
        series = self._histories.series if self._histories else {}
        self._unread = {symbol for symbol, row in series.items() if row.basis not in DERIVED}
        self._known: dict[str, Remembered] = {}

    def __call__(self, symbols: Sequence[str] | None) -> Mapping[str, Remembered]:
        """Return what is known of some symbols, or of all."""
        wanted = sorted(self._unread if symbols is None else self._unread.intersection(symbols))
        for start in range(0, len(wanted), _BATCH):
            assert self._histories is not None
            batch = self._histories.load(wanted[start : start + _BATCH], closes_only=True)
            for symbol, history in batch.items():
                basis, column, origin, _ = self._histories.series[symbol]
                dates, values, *_ = history.delivered
                if basis not in UNITS:
                    dates, values = dates[values > 0], values[values > 0]
                self._known[symbol] = Remembered(
                    history.dialect, basis, column, origin, dates, values
                )
        self._unread.difference_update(wanted)
        names = self._known if symbols is None else symbols
        return {symbol: self._known[symbol] for symbol in names if symbol in self._known}

    def learn(self, deliveries: Iterable[Delivery]) -> None:
        """Remember new symbols and later days, which help to read the short files that follow."""
        for each in deliveries:
            if len(each.dates) and each.symbol not in self._unread:
                remembered = Remembered(
                    each.dialect, each.basis, each.column, each.origin, each.dates, each.values
                )
                known = self._known.setdefault(each.symbol, remembered)
                if known is not remembered and known.basis == each.basis and len(known.dates):
                    later = each.dates > known.dates[-1]
                    self._known[each.symbol] = known._replace(
                        dialect=each.dialect,
                        dates=np.append(known.dates, each.dates[later]),
                        values=np.append(known.values, each.values[later]),
                    )
