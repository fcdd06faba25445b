"""Reading histories from the store, and bringing it in line with deliveries and settings."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from evtcore import LossSeries

from ....config import PriceSettings, SymbolSettings
from ....config.errors import RefusalError
from ...base.outcome import Outcome
from ...store import Store, books as book_sql, prices as sql
from ...store.desks import desk_sources
from ...store.losses import read_losses
from ...store.prices import PriceRows
from ._changes import CHECKED, DAY_LISTS, DIALECT, Changes
from ._checks import check_history
from ._delivery import CONFIG, UNITS, Delivery, Quoting, Remembered, last_possible_day
from ._history import DERIVED, PriceHistory, update_history

_BATCH = 250
# What is held in memory at once, beside the deliveries themselves.
_BATCH_SYMBOLS, _BATCH_ROWS = 250, 500_000
_UNDECLARED = SymbolSettings()


class StoredHistories:
    """The stored histories, as they stand when this is made."""

    def __init__(self, store: Store) -> None:
        self.store, self.series = store, sql.load_series(store)
        self._dialects = sql.load_marks(store, DIALECT)
        self._day_lists = [sql.load_marks(store, scope) for scope in DAY_LISTS]

    def load(self, symbols: Sequence[str], closes_only: bool = False) -> dict[str, PriceHistory]:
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
            histories[symbol] = PriceHistory(
                self.series[symbol],
                rows,
                losses.get(symbol, LossSeries.empty()),
                corrections,
                json.loads(self._dialects.get(symbol, "{}")),
                *(
                    np.array(own.get(symbol, "").split(), "datetime64[D]")
                    for own in self._day_lists
                ),
            )
        return histories


class PriceMemory:
    """A `Recall` of a store, and of the files read so far. With no store it starts empty."""

    def __init__(self, store: Store | None) -> None:
        self._histories = StoredHistories(store) if store else None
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


def by_symbol(deliveries: Iterable[Delivery]) -> dict[str, list[Delivery]]:
    """Group deliveries, keeping their order."""
    groups: dict[str, list[Delivery]] = {}
    for delivery in deliveries:
        groups.setdefault(delivery.symbol, []).append(delivery)
    return groups


def store_deliveries(
    store: Store,
    settings: PriceSettings,
    run_id: int | None,
    deliveries: Mapping[str, Sequence[Delivery]],
    replace: bool = False,
) -> Outcome:
    """Merge each symbol's deliveries into the store. With no `run_id`, only work out the result.

    A symbol that is refused is left exactly as it was, and named in the result's failures.
    """
    result, histories, marks = Outcome(), StoredHistories(store), sql.load_marks(store, CHECKED)
    books = {*settings.books, *book_sql.stored_books(store)}
    desks = desk_sources(store)
    for batch in _batches(deliveries):
        changes, stored = Changes(), histories.load(batch)
        for symbol in batch:
            given, declared = deliveries[symbol], settings.symbols.get(symbol, _UNDECLARED)
            if given and not any(len(each.dates) + len(each.unusable) for each in given):
                changes.issues += [issue for each in given for issue in each.issues]
                continue
            if given and symbol in books:
                result.failures[symbol] = (
                    f"{given[-1].origin}: {symbol} is the name of a book. Give the prices another "
                    "--symbol. Holdings need no loading: `tailwatch run` reads them."
                )
                continue
            if given and symbol in desks:
                cause = f"{symbol} is the name of a desk. Give the prices another --symbol."
                result.failures[symbol] = f"{given[-1].origin}: {cause}"
                continue
            unbuilt = sql.Series("portfolio") if symbol in settings.portfolios else None
            old = stored.get(symbol, PriceHistory(unbuilt))
            try:
                update = update_history(symbol, old, given, declared, replace)
            except RefusalError as refusal:
                result.failures[symbol] = f"{given[-1].origin if given else CONFIG}: {refusal}"
                continue
            changed = changes.change_history(symbol, old, update)
            if marks.get(symbol) != (mark := _settings_mark(settings, symbol)):
                changes.marks[CHECKED][symbol], changed = mark, True
            if changed:
                changes.checked.append(symbol)
                changes.findings += check_history(
                    symbol, update.history, settings.quality, declared
                )
        if run_id is not None:
            changes.write(store, run_id)
        result.counts += changes.counts
    return result


def _batches(deliveries: Mapping[str, Sequence[Delivery]]) -> Iterator[list[str]]:
    batch: list[str] = []
    rows = 0
    # In order of name, so that a batch is one range of the stored tables.
    for symbol in sorted(deliveries):
        batch.append(symbol)
        rows += sum(len(each.dates) for each in deliveries[symbol])
        if len(batch) == _BATCH_SYMBOLS or rows >= _BATCH_ROWS:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch


def _settings_mark(settings: PriceSettings, symbol: str) -> str:
    declared = settings.symbols.get(symbol, _UNDECLARED)
    # Unused, a key that the first release lacked must leave that release's marks valid.
    keys = {"calendar", "splits", *(["corrections"] if declared.corrections else [])}
    text = settings.quality.model_dump_json() + declared.model_dump_json(include=keys)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def with_changed_settings(store: Store, settings: PriceSettings) -> list[str]:
    """Return the symbols whose splits, corrections or checks have changed in the settings."""
    marks = sql.load_marks(store, CHECKED)
    return [
        symbol
        for symbol, row in sql.load_series(store).items()
        if row.basis not in DERIVED and marks.get(symbol) != _settings_mark(settings, symbol)
    ]


def apply_changed_settings(store: Store, settings: PriceSettings, run_id: int) -> Outcome:
    """Redo the symbols whose settings have changed, and those that hold a row from the future."""
    outdated = with_changed_settings(store, settings)
    if ahead := sql.symbols_dated_after(store, last_possible_day()):
        series = sql.load_series(store)
        outdated += [name for name in ahead if name in series and series[name].basis not in DERIVED]
    if not outdated:
        return Outcome()
    return store_deliveries(store, settings, run_id, dict.fromkeys(outdated, ()))
