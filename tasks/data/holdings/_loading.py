"""Bringing the stored holdings in line with a book's files."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....config import Book, PriceSettings, ReadOptions, RefusalError
from ...base.hashing import text_hash
from ...base.outcome import Outcome
from ...store import Store, books as book_sql, holdings as sql, prices as price_sql
from ...store.holdings import Fact
from ...store.journal import HOLDINGS_CHANGED, note_causes
from ..prices import expand
from ..tables import naming, refuse_if_too_large
from ._growth import Bookmark, bookmark, read_growth
from ._instruments import aliases_of, completed, price_file_facts, read_instruments
from ._layout import Context, OtherAccountsError
from ._reading import HoldingsFile, read_holdings_file
from ._resolving import cash_currency, rate_scale, route
from ._storing import FileMark, store_files

_READ, _NAMES, _LAYOUTS = "holdings file", "holdings names", "holdings layout"
_READING_KEYS = {"currency", "read", "value_column", "quantity_column", "nav_column", "columns"}
_READING_KEYS |= {"accounts", "short", "repeats", "tables", "date", "nav"}


def _context(
    store: Store | None,
    settings: PriceSettings,
    name: str,
    book: Book,
    instruments: list[dict[str, Any]],
) -> Context:
    shared = settings.ingest.model_dump(include={"date_order", "decimal"}, exclude_unset=True)
    facts = price_file_facts(store, settings) if store else {}
    return Context(
        name,
        book,
        ReadOptions(**shared).overridden_by(book.read),
        settings.limits,
        {each.casefold() for each in settings.books} - {name.casefold()},
        completed(settings.symbols, {row["symbol"]: row for row in instruments}, facts),
        aliases_of(instruments),
        price_sql.load_series(store).keys() - settings.fx.values() if store else (),
        partial(sql.closes_on, store) if store else None,
    )


def try_holdings_file(
    store: Store | None, root: Path, settings: PriceSettings, path: Path, name: str, book: Book
) -> HoldingsFile:
    """Read a file as a run would for a book, which need not be configured. Nothing is written."""
    context = _context(store, settings, name, book, read_instruments(root, settings))
    with naming(str(path)):
        return read_holdings_file(path, replace(context, configured=name in settings.books))


def load_holdings(
    store: Store, root: Path, settings: PriceSettings, run_id: int, book: str
) -> Outcome:
    """Read a book's new and changed files. If one is refused, this stores nothing and raises.

    `settings` are as written, since a file must not be checked against what it said itself.
    """
    pattern = str(settings.books[book].holdings)
    if not (paths := expand(pattern, root)):
        raise RefusalError(f"{pattern}: no file matches. Check books.{book}.holdings.")
    context = _context(store, settings, book, settings.books[book], sql.stored_instruments(store))
    files, marks = {_origin(path, root): path for path in paths}, _marks(store, book)
    how = context.book.model_dump_json(include=_READING_KEYS) + context.options.model_dump_json()
    states = {origin: _state(path, how) for origin, path in files.items()}
    before = json.loads(price_sql.load_marks(store, _NAMES).get(book, '["", {}]'))
    changed = [
        name for name, was in _meanings(context, before[1]).items() if was != before[1][name]
    ]
    namings = sql.namings(store, book, changed) if changed else []
    whole = {each.origin for each in namings} if before[0] == how else files.keys()
    due = [at for at in files if at in whole or at not in marks or marks[at].state != states[at]]
    if not (due or namings):
        return Outcome()
    read, seen = {}, {}
    for origin in due:
        mark = None if origin in whole else marks.get(origin)
        try:
            with naming(origin):
                read[origin], seen[origin] = _read(
                    store, files[origin], origin, context, states[origin], mark
                )
        except OtherAccountsError:
            if len(seen) + 1 == len(files) and not read:
                raise
            seen[origin] = FileMark(states[origin], "", "")
    outcome = store_files(store, run_id, context, read, files, marks, seen) if read else Outcome()
    for each in namings:
        symbol = context.stored_name(each.stated)
        cash = cash_currency(each.symbol, "") is not None and (
            not context.knows(each.stated) or cash_currency(symbol, "") is not None
        )
        if each.origin not in files and symbol != each.symbol and not cash:
            sql.rename(store, run_id, book, each, symbol)
            note_causes(store, {book: HOLDINGS_CHANGED})
    _store_facts(store, book, read, afresh=before[0] != how)
    # Other files may restate the dates of one that is away, so it is read again on its return.
    price_sql.forget_marks(store, _READ, [_key(book, origin) for origin in marks.keys() - files])
    price_sql.write_marks(store, _READ, {_key(book, at): json.dumps(seen[at]) for at in seen})
    price_sql.write_marks(
        store, _NAMES, {book: json.dumps([how, _meanings(context, sql.stated_names(store, book))])}
    )
    outcome.note("reading", _how_read(store, book, read))
    return outcome


def _read(
    store: Store, path: Path, origin: str, context: Context, state: str, mark: FileMark | None
) -> tuple[HoldingsFile, FileMark]:
    """Read a file, or only its end if it has grown since `mark`. Return its new mark too."""
    refuse_if_too_large(path.stat().st_size, context.limits)
    content, place = path.read_bytes(), mark and mark.bookmark and Bookmark(*mark.bookmark)
    grown = read_growth(store, content, path.name, origin, context, place) if place else None
    file = grown or read_holdings_file(path, context)
    first, last = file.rows["date"].min().item(), file.rows["date"].max().item()
    # The closes of its date may yet answer a question, so such a file is read again.
    asks = any(not each.date for each in file.issues)
    waits = asks and not sql.priced_on(store, set(file.rows["symbol"]), last)
    place = bookmark(content, file, place if grown and place else None)
    return file, FileMark(
        "" if waits else state, mark.first if grown and mark else str(first), str(last), place
    )


def _meanings(context: Context, names: Collection[str]) -> dict[str, str]:
    """Return what a reading may depend on for each name. A file is read again if that changes."""
    everything = str(text_hash(repr((sorted(context.priced), sorted(context.aliases.items())))))
    meanings, none_known = {}, not any(map(context.knows, names))
    for name in names:
        own, symbol = context.declared(name), context.stored_name(name)
        # While a name is unknown, another column may turn out to hold the symbols.
        unknown = (
            not context.knows(name)
            and not context.book.unpriced_share
            and " " not in name
            and cash_currency(name, "") is None
        )
        unknown |= none_known
        said = (
            symbol,
            symbol in context.priced,
            own.currency,
            own.multiplier,
            own.future,
            own.proxy,
        )
        meanings[name] = repr((*said, "multiplier" in own.model_fields_set, everything * unknown))
    return meanings


def _store_facts(store: Store, book: str, read: Mapping[str, HoldingsFile], afresh: bool) -> None:
    """Keep the newest word on each symbol. Under new settings, only the files' word counts."""
    stored = {each[1:3]: each for each in sql.holdings_facts(store) if each.book == book}
    reread = (
        {symbol for file in read.values() for symbol in set(file.rows["symbol"])}
        if afresh
        else set()
    )
    facts = {key: each for key, each in stored.items() if each.symbol not in reread}
    for file in read.values():
        last = file.rows["date"].max().item()
        for key, text in file.facts.items():
            if key not in facts or facts[key].date <= last:
                facts[key] = Fact(book, *key, text, last)
    if facts != stored:
        sql.replace_facts(store, book, facts.values())


def _how_read(store: Store, book: str, read: Mapping[str, HoldingsFile]) -> Iterator[str]:
    """Describe each layout that is new to the book, and give the notes on the last file."""
    known = json.loads(price_sql.load_marks(store, _LAYOUTS).get(book, "[]"))
    for origin, file in read.items():
        roles = [f"{each.heading} as {each.role}" for each in file.columns if each.role != "unused"]
        unused = [each.heading for each in file.columns if each.role == "unused"]
        layout = file.layout
        obvious = all(each.heading == each.role for each in file.columns)
        if layout not in known and not obvious:
            known.append(layout)
            price_sql.write_marks(store, _LAYOUTS, {book: json.dumps(known)})
            said = [
                ", ".join(roles),
                *(f"not used: {', '.join(unused)}" for _ in unused[:1]),
                *file.checks,
            ]
            yield (
                f"{origin} has a layout that is new to {book}, and was read with {'; '.join(said)}."
            )
            yield from (f"{origin}: {note}" for note in file.notes)
    for origin, file in list(read.items())[-1:]:
        yield from (f"{origin}: {note}" for note in file.notes)


def convert_values(store: Store, settings: PriceSettings, run_id: int, book: str) -> None:
    """Convert the values that are stated in other currencies, at each date's stored rate."""
    for currency, days in sql.local_dates(store, book).items():
        legs = route(currency, settings.books[book].currency, settings.fx)
        dates = np.array(days, "datetime64[D]")
        rates = np.full(len(dates), np.nan if legs is None else rate_scale(legs, settings))
        prices = price_sql.load_prices(store, [symbol for symbol, _ in legs or ()], bars=False)
        for symbol, power in legs or ():
            closes = np.append(np.nan, prices[symbol].closes)[
                np.searchsorted(prices[symbol].dates, dates, side="right")
            ]
            rates = rates * closes if power > 0 else rates / closes
        sql.convert_values(store, run_id, book, currency, dates, rates)


def forget_books(store: Store, run_id: int, books: Sequence[str]) -> None:
    """Move the holdings of books to the history, so that a run reads their files from scratch."""
    for book in books:
        price_sql.forget_marks(store, _READ, [_key(book, origin) for origin in _marks(store, book)])
        for scope in (_NAMES, _LAYOUTS):
            price_sql.forget_marks(store, scope, [book])
        sql.forget_holdings(store, run_id, book)
        book_sql.forget_book(store, book)


def _key(book: str, origin: str) -> str:
    return json.dumps([book, origin])


def _marks(store: Store, book: str) -> dict[str, FileMark]:
    """Return what is known of each file that has been read for a book."""
    start = json.dumps([book])[:-1] + ","
    marks = price_sql.load_marks(store, _READ).items()
    return {
        json.loads(key)[1]: FileMark(*json.loads(text))
        for key, text in marks
        if key.startswith(start)
    }


def _origin(path: Path, root: Path) -> str:
    return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()


def _state(path: Path, how: str) -> str:
    with naming(str(path)):
        status = path.stat()
    return str(text_hash(json.dumps([status.st_size, status.st_mtime_ns, status.st_ctime_ns, how])))
