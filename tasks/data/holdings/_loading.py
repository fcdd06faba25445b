"""Bringing the stored holdings in line with a book's files."""

import datetime
import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....config import Book, PriceSettings, ReadOptions, RefusalError
from ...base.hashing import text_hash
from ...base.outcome import Outcome
from ...store import Store, books as book_sql, holdings as sql, prices as price_sql
from ...store.bulk import concatenated, rows_of
from ...store.holdings import Fact, Part
from ...store.journal import note_causes, note_changes
from ..prices import expand
from ..tables import naming
from ._instruments import aliases_of, completed, price_file_facts, read_instruments
from ._layout import Context, OtherAccountsError, quoted
from ._reading import HoldingsFile, read_holdings_file
from ._resolving import cash_currency, rate_scale, route

HOLDINGS_CHANGED = "holdings changed"
_READ, _NAMES, _LAYOUTS = "holdings file", "holdings names", "holdings layout"
_READING_KEYS = {"currency", "read", "value_column", "quantity_column", "nav_column", "columns"}
_READING_KEYS |= {"accounts", "short", "repeats", "tables", "date", "nav"}


class _Mark(NamedTuple):
    """A file as it was last read: its state and settings, and its first and last date."""

    state: str
    first: str
    last: str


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
    due = {each.origin for each in namings} | {
        at for at in files if at not in marks or marks[at].state != states[at]
    }
    if not due:
        return Outcome()
    read, seen = {}, {}
    for origin in filter(due.__contains__, files):
        try:
            with naming(origin):
                read[origin] = file = read_holdings_file(files[origin], context)
        except OtherAccountsError:
            if len(seen) + 1 == len(files) and not read:
                raise
            seen[origin] = _Mark(states[origin], "", "")
            continue
        first, last = file.rows["date"].min().item(), file.rows["date"].max().item()
        # The closes of its date may yet answer a question, so such a file is read again.
        waits = any(not each.date for each in file.issues) and not sql.priced_on(
            store, set(file.rows["symbol"]), last
        )
        seen[origin] = _Mark("" if waits else states[origin], str(first), str(last))
    outcome = _store(store, run_id, context, read, files, marks, seen) if read else Outcome()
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


def _meanings(context: Context, names: Collection[str]) -> dict[str, str]:
    """Return what a reading may depend on for each name. A file is read again if that changes."""
    everything = str(text_hash(repr((sorted(context.priced), sorted(context.aliases.items())))))
    meanings = {}
    for name in names:
        own, symbol = context.declared(name), context.stored_name(name)
        # While a name is unknown, another column may turn out to hold the symbols.
        unknown = (
            not context.knows(name)
            and not context.book.unpriced_share
            and " " not in name
            and cash_currency(name, "") is None
        )
        unknown |= not any(map(context.knows, list(names)[:20]))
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


def _store(
    store: Store,
    run_id: int,
    context: Context,
    read: Mapping[str, HoldingsFile],
    files: Collection[str],
    marks: Mapping[str, _Mark],
    seen: Mapping[str, _Mark],
) -> Outcome:
    """Store what files say. A date stays when its file has gone or now has only later dates."""
    book, outcome = context.name, Outcome()
    rows = concatenated(
        [
            file.rows | {"origin": np.full(len(file.rows["date"]), at, object)}
            for at, file in read.items()
        ]
    )
    rows["quantity"] = np.where(rows["by_value"], np.nan, rows["quantity"])
    stored, given = sql.stored_parts(store, book), sql.parts_of(store, rows)
    wanted = _agreed_parts(
        [each for each in stored if each.origin in files and each.origin not in read] + given,
        context,
    )
    new = {each[:3]: each for own in wanted.values() for each in own if each.origin in read}
    # A file that has some dates of one that is away is its successor, as after a renaming.
    heirs = {
        old.origin: each.origin
        for old in stored
        if old.origin not in files
        for each in wanted.get(old.date, ())
        if each.origin in read and _overlap(old, each)
    }
    gone, moves = [], []
    for old in stored:
        if new.pop(old[:3], None) or (old.origin in files and old.origin not in read):
            continue
        rivals, heir = wanted.get(old.date, []), heirs.get(old.origin, old.origin)
        if same := next(
            (each for each in rivals if each.digest == old.digest and new.pop(each[:3], None)), None
        ):
            moves.append((old, same.origin))
        elif any(_overlap(old, each) for each in rivals) or (
            heir in read and _covers(seen[heir], marks.get(old.origin), old.date)
        ):
            gone.append(old)
    sql.archive_parts(store, run_id, book, gone)
    sql.move_parts(store, book, moves)
    added = np.zeros(len(rows["date"]), bool)
    dates, start = defaultdict(list), 0
    for part in new.values():
        dates[part.origin].append(part.date)
    for origin, file in read.items():
        own = slice(start, start := start + len(file.rows["date"]))
        added[own] = np.isin(file.rows["date"], np.array(dates[origin], "datetime64[D]"))
    sql.add_holdings(store, run_id, book, rows_of(rows, added))
    sql.replace_file_issues(store, book, given, {at: file.issues for at, file in read.items()})
    archived = {each[:2] for each in gone}
    last = max([*(each for each in stored if each[:2] not in archived), *given])
    if last.date not in wanted:
        message = (
            f"{book}: its newest holdings are still those of {last.date}, which no file has any "
            f"more. If that date was a mistake, run `tailwatch remove {book}` and then `tailwatch "
            "run`."
        )
        outcome.note("holdings", [message])
    known, changed = {each.date for each in stored}, {each.date for each in (*new.values(), *gone)}
    newest = max(book_sql.day_fingerprints(store, book), default=datetime.date.min)
    if any(day <= newest + datetime.timedelta(2 * (newest.weekday() == 4)) for day in changed):
        # A weekend's holdings are those of Friday's close.
        first = min(changed) - datetime.timedelta(max(min(changed).weekday() - 4, 0))
        note_changes(store, "inputs", {book: first}, HOLDINGS_CHANGED)
    outcome.counts.update(
        holdings_dates_added=len(changed - known), holdings_dates_restated=len(changed & known)
    )
    return outcome


def _overlap(one: Part, other: Part) -> bool:
    return "" in (*one.accounts, *other.accounts) or not set(one.accounts).isdisjoint(
        other.accounts
    )


def _agreed_parts(parts: Sequence[Part], context: Context) -> dict[datetime.date, list[Part]]:
    """Sort parts by date. Two files may have the same account on a date only if they agree."""
    agreed: dict[datetime.date, list[Part]] = {}
    for part in parts:
        own = agreed.setdefault(part.date, [])
        if not (rival := next((each for each in own if _overlap(each, part)), None)):
            own.append(part)
        elif rival.digest != part.digest:
            stems = [
                re.sub(r"[\W_]*\d[\d._-]{5,}", "", Path(each.origin).stem).strip("_- ")
                for each in (rival, part)
            ]
            accounts = f"accounts = [{', '.join(map(quoted, stems))}]"
            joined = f" If they are parts of one book, {context.paste(accounts)}."
            raise RefusalError(
                f"{rival.origin} and {part.origin} give different holdings for {part.date}. Each "
                "date is the whole book, so put that date's holdings into one file, or take the "
                "older file "
                f"away.{joined * (all(stems) and stems[0] != stems[1] and part.accounts == [''])}"
            )
    return agreed


def _covers(now: _Mark, before: _Mark | None, day: datetime.date) -> bool:
    """Tell whether a day lies within a file, or has been cut from the end of it."""
    last = max(now.last, before.last) if before and before.first == now.first else now.last
    return now.first <= day.isoformat() <= last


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
        layout = str(text_hash(repr([each[:2] for each in file.columns if each.reason != "empty"])))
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


def _marks(store: Store, book: str) -> dict[str, _Mark]:
    """Return what is known of each file that has been read for a book."""
    start = json.dumps([book])[:-1] + ","
    marks = price_sql.load_marks(store, _READ).items()
    return {
        json.loads(key)[1]: _Mark(*json.loads(text)) for key, text in marks if key.startswith(start)
    }


def _origin(path: Path, root: Path) -> str:
    return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()


def _state(path: Path, how: str) -> str:
    with naming(str(path)):
        status = path.stat()
    return str(text_hash(json.dumps([status.st_size, status.st_mtime_ns, status.st_ctime_ns, how])))
