"""Storing what a book's files say, part by part: the lines that one file has for one date."""

import datetime
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....config import RefusalError
from ...base.outcome import Outcome
from ...store import Store, books as book_sql, holdings as sql
from ...store.bulk import concatenated, rows_of
from ...store.holdings import Part
from ...store.journal import HOLDINGS_CHANGED, note_changes
from ._layout import Context, quoted
from ._reading import HoldingsFile


class FileMark(NamedTuple):
    """A file as it was last read: its state and settings, and its first and last date."""

    state: str
    first: str
    last: str
    bookmark: Sequence[Any] | None = None


def store_files(
    store: Store,
    run_id: int,
    context: Context,
    read: Mapping[str, HoldingsFile],
    files: Collection[str],
    marks: Mapping[str, FileMark],
    seen: Mapping[str, FileMark],
) -> Outcome:
    """Store what files say. A date stays when its file has gone or now has only later dates."""
    book, outcome = context.name, Outcome()
    rows = concatenated(
        [
            file.rows | {"origin": np.full(len(file.rows["date"]), at, object)}
            for at, file in read.items()
        ]
    )
    given = sql.parts_of(store, rows)
    grown = all(file.partial for file in read.values())
    stored = sql.stored_parts(store, book, given[0].date if grown else datetime.date.min)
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
            (each for each in rivals if each.digest == old.digest and each[:3] in new), None
        ):
            moves.append((old, new.pop(same[:3]).origin))
        elif any(_overlap(old, each) for each in rivals) or (
            heir in read
            and not read[heir].partial
            and _covers(seen[heir], marks.get(old.origin), old.date)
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
            distinct = all(stems) and stems[0] != stems[1] and part.accounts == [""]
            joined = f" If they are parts of one book, {context.paste(accounts)}."
            raise RefusalError(
                f"{rival.origin} and {part.origin} give different holdings for {part.date}. Each "
                "date is the whole book, so put that date's holdings into one file, or take the "
                f"older file away.{joined if distinct else ''}"
            )
    return agreed


def _covers(now: FileMark, before: FileMark | None, day: datetime.date) -> bool:
    """Tell whether a day lies within a file, or has been cut from the end of it."""
    last = max(now.last, before.last) if before and before.first == now.first else now.last
    return now.first <= day.isoformat() <= last
