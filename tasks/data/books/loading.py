"""Bringing the stored holdings in line with a book's files."""

import datetime
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....config import PriceSettings, RefusalError
from ...base.hashing import text_hash
from ...base.outcome import Outcome
from ...store import Store, books as sql, prices as price_sql
from ...store.journal import note_causes
from ..prices import expand
from ..tables import naming
from .reading import read_holdings_file

HOLDINGS_CHANGED = "holdings changed"
_READ = "holdings file"


class _Mark(NamedTuple):
    """A file as it was last read: its state and settings, and its first and last date."""

    state: str
    first: str
    last: str


def load_holdings(
    store: Store, root: Path, settings: PriceSettings, run_id: int, book: str
) -> Outcome:
    """Read a book's new and changed files. If one is refused, this stores nothing and raises.

    A date stays when its file has gone or been written over with later dates. It goes when its
    file no longer has it, and still covers it: see `_covers`.
    """
    pattern = settings.books[book].holdings
    if not (paths := expand(pattern, root)):
        raise RefusalError(f"{pattern}: no file matches. Check books.{book}.holdings.")
    files = {_origin(path, root): path for path in paths}
    marks = _marks(store, book)
    now = {origin: _state(path, settings, book) for origin, path in files.items()}
    outcome, read = Outcome(), {}
    for origin, path in files.items():
        if origin not in marks or marks[origin].state != now[origin]:
            with naming(origin):
                read[origin], notes = read_holdings_file(path, settings, book)
            outcome.note("reading", [f"{origin}: {note}" for note in notes])
    if not read:
        return outcome
    stored = sql.holdings_origins(store, book)
    rows, origins = _one_file_per_date(read)
    changed = sql.differing_dates(store, book, rows)
    for day in sorted(changed & stored.keys()):
        if stored[day] in files and stored[day] not in read:
            raise _given_twice(day, stored[day], origins[day])
    same = origins.keys() - changed
    moved = {day: origins[day] for day in same if stored[day] not in files}
    sql.move_holdings(store, book, moved)
    seen = {
        origin: _Mark(now[origin], str(each["date"].min()), str(each["date"].max()))
        for origin, each in read.items()
    }
    gone = [
        day
        for day, origin in (stored | moved).items()
        if origin in read and day not in origins and _covers(seen[origin], marks.get(origin), day)
    ]
    last = max(stored.keys() - gone | origins.keys())
    if last not in origins and (stored[last] in read or stored[last] not in files):
        message = (
            f"{book}: its newest holdings are still those of {last}, which no file has any more. "
            f"If that date was a mistake, run `tailwatch remove {book}` and then `tailwatch run`."
        )
        outcome.note("holdings", [message])
    replaced = sorted([*gone, *changed & stored.keys()])
    sql.retire_holdings(store, run_id, book, replaced)
    new = np.isin(rows["date"], np.array(sorted(changed), "datetime64[D]"))
    sql.add_holdings(store, run_id, book, {name: column[new] for name, column in rows.items()})
    # Other files may restate the dates of one that is away, so it is read again on its return.
    price_sql.forget_marks(store, _READ, [_key(book, origin) for origin in marks.keys() - files])
    price_sql.write_marks(store, _READ, {_key(book, at): json.dumps(seen[at]) for at in seen})
    newest = max(sql.day_fingerprints(store, book), default=datetime.date.min)
    if any(
        day <= newest + datetime.timedelta(2 * (newest.weekday() == 4)) for day in {*changed, *gone}
    ):
        note_causes(store, {book: HOLDINGS_CHANGED})
    outcome.counts.update(
        holdings_dates_added=len(changed - stored.keys()), holdings_dates_restated=len(replaced)
    )
    return outcome


def forget_books(store: Store, run_id: int, books: Sequence[str]) -> None:
    """Put the holdings of books on record, so that a run reads their files afresh."""
    for book in books:
        price_sql.forget_marks(store, _READ, [_key(book, origin) for origin in _marks(store, book)])
        sql.forget_book(store, run_id, book)


def _covers(now: _Mark, before: _Mark | None, day: datetime.date) -> bool:
    """Tell whether a day lies within a file, or has been cut from the end of it."""
    last = max(now.last, before.last) if before and before.first == now.first else now.last
    return now.first <= day.isoformat() <= last


def _key(book: str, origin: str) -> str:
    return json.dumps([book, origin])


def _marks(store: Store, book: str) -> dict[str, _Mark]:
    """Return what is known of each file that has been read for a book."""
    marks = [(*json.loads(key), text) for key, text in price_sql.load_marks(store, _READ).items()]
    return {origin: _Mark(*json.loads(text)) for own, origin, text in marks if own == book}


def _origin(path: Path, root: Path) -> str:
    return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()


def _state(path: Path, settings: PriceSettings, book: str) -> str:
    with naming(str(path)):
        status = path.stat()
    how = settings.books[book].model_dump_json(
        include={"currency", "read", "value_column", "quantity_column"}
    )
    dialect = (settings.ingest.date_order, settings.ingest.decimal)
    currencies = sorted(
        (name, own.currency) for name, own in settings.symbols.items() if own.currency
    )
    times = (status.st_mtime_ns, status.st_ctime_ns)
    return str(text_hash(json.dumps([status.st_size, times, how, dialect, currencies])))


def _given_twice(day: datetime.date, first: str, second: str) -> RefusalError:
    return RefusalError(
        f"{first} and {second} give different holdings for {day}. Each date is the whole book, so "
        "put that date's holdings into one file, or take the older file away."
    )


def _one_file_per_date(
    read: Mapping[str, Mapping[str, np.ndarray]],
) -> tuple[dict[str, np.ndarray], dict[datetime.date, str]]:
    """Join the rows of files. A date may be in several only if they agree on it."""
    origins: dict[datetime.date, str] = {}
    parts = []
    for origin, rows in read.items():
        own = []
        for day in np.unique(rows["date"]).tolist():
            if origins.setdefault(day, origin) == origin:
                own.append(day)
            elif _on(rows, day) != _on(read[origins[day]], day):
                raise _given_twice(day, origins[day], origin)
        kept = np.isin(rows["date"], np.array(own, "datetime64[D]"))
        parts.append({name: column[kept] for name, column in rows.items()})
        parts[-1]["origin"] = np.full(kept.sum(), origin, dtype=object)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, origins


def _on(rows: Mapping[str, np.ndarray], day: datetime.date) -> list[str]:
    chosen = rows["date"] == np.datetime64(day)
    return sorted(
        map(repr, zip(*(column[chosen].tolist() for column in rows.values()), strict=True))
    )
