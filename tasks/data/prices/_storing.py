"""Bringing the store in line with deliveries and settings, a batch of symbols at a time."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ....config import PriceSettings, SymbolSettings
from ....config.errors import RefusalError
from ...base.outcome import Outcome
from ...store import Store, books as book_sql, prices as sql
from ._changes import CHECKED, Changes
from ._delivery import CONFIG, Delivery, last_possible_day
from ._history import DERIVED, History, update_history
from ._quality import check_history
from ._stored import Histories

# What is held in memory at once, beside the deliveries themselves.
_BATCH_SYMBOLS, _BATCH_ROWS = 250, 500_000
_UNDECLARED = SymbolSettings()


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
    result, histories, marks = Outcome(), Histories(store), sql.load_marks(store, CHECKED)
    books = {*settings.books, *book_sql.stored_books(store)}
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
            unbuilt = sql.Series("portfolio") if symbol in settings.portfolios else None
            old = stored.get(symbol, History(unbuilt))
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
