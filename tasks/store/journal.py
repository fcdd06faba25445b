"""The journal of what changed from which date, and how far each step has followed it.

Every write of prices, losses or forecasts enters the journal in its own transaction. A step asks
what is `due`, and calls `mark_done` in the transaction that stores its results.
"""

from collections.abc import Collection, Mapping
from datetime import date
from typing import Any, Literal

import numpy as np

from .bulk import insert, offered
from .database import Store

Subject = Literal["prices", "forecasts", "horizons"]
ALL_HISTORY = date.min


def earliest(*parts: Mapping[str, Any]) -> dict[str, date]:
    """Return each symbol's first date in some mappings of symbols to arrays of dates."""
    first: dict[str, date] = {}
    for part in parts:
        for symbol, dates in part.items():
            if len(dates):
                day = np.min(dates).astype("datetime64[D]").item()
                first[symbol] = min(day, first.get(symbol, day))
    return first


def note_changes(store: Store, subject: Subject, since: Mapping[str, date]) -> None:
    """Record that each symbol's rows from a date on were added, changed or deleted."""
    if not since:
        return
    days = np.array(list(since.values()), "datetime64[D]").astype(np.int32)
    with offered(store, "changed", {"symbol": np.array(list(since), dtype=object), "day": days}):
        store.execute(
            "INSERT INTO _changes BY NAME SELECT $id AS change_id, symbol, $subject AS subject, "
            "DATE '1970-01-01' + day AS since FROM changed",
            {"id": newest_change(store) + 1, "subject": subject},
        )


def newest_change(store: Store) -> int:
    """Return the number of the last entry in the journal."""
    return int(store.value("SELECT coalesce(max(change_id), 0) FROM _changes"))


def changes_after(store: Store, change_id: int, subjects: Collection[Subject]) -> dict[str, date]:
    """Return the date from which each symbol has changed since an entry in the journal."""
    rows = store.rows(
        "SELECT symbol, min(since) FROM _changes "
        "WHERE change_id > ? AND list_contains(?, subject) GROUP BY symbol",
        [change_id, list(subjects)],
    )
    return dict(rows)


def due(
    store: Store,
    step: str,
    basis: str | None,
    subjects: Collection[Subject],
    symbols: Collection[str],
) -> dict[str, date]:
    """Return those of the symbols that a step has work for, each with the date that it starts on.

    Rows with an earlier `date`, `as_of` or `target_date` are as the step last saw them. The date is
    ALL_HISTORY if the step has not finished the symbol on this `basis`, which stands for every
    setting and revision of code that its results depend on. None accepts any basis.
    """
    rows = store.rows(
        """
        SELECT done.symbol, min(since)
        FROM (FROM _progress WHERE step = $step AND basis = coalesce($basis, basis)) done
        LEFT JOIN (
            FROM _changes WHERE list_contains($subjects, subject)
                AND change_id > (SELECT min(change_id) FROM _progress WHERE step = $step)
        ) later ON later.symbol = done.symbol AND later.change_id > done.change_id
        GROUP BY done.symbol
        """,
        {"step": step, "basis": basis, "subjects": list(subjects)},
    )
    known = dict(rows)
    return {symbol: since for symbol in symbols if (since := known.get(symbol, ALL_HISTORY))}


def mark_done(store: Store, step: str, basis: str, symbols: Collection[str]) -> None:
    """Record that a step has taken in every change to these symbols so far."""
    if not symbols:
        return
    with store.transaction(), offered(store, "done", {"symbol": np.array([*symbols], object)}):
        store.execute(
            "DELETE FROM _progress WHERE step = ? AND symbol IN (SELECT symbol FROM done)", [step]
        )
        store.execute(
            "INSERT INTO _progress BY NAME "
            "SELECT ? AS step, symbol, ? AS basis, ? AS change_id FROM done",
            [step, basis, newest_change(store)],
        )


def forget_progress(
    store: Store, step: str | None = None, symbols: Collection[str] | None = None
) -> None:
    """Make a step look at the whole of some symbols' history again. None means all."""
    store.execute(
        "DELETE FROM _progress WHERE step = coalesce($step, step) "
        "AND ($symbols::VARCHAR[] IS NULL OR symbol IN (SELECT unnest($symbols::VARCHAR[])))",
        {"step": step, "symbols": None if symbols is None else list(symbols)},
    )


PRICES_CHANGED, PORTFOLIO_CHANGED = "prices changed", "portfolio changed"


def pending_causes(store: Store) -> dict[str, str]:
    """Return the reason of each such symbol."""
    return dict(store.rows("SELECT symbol, because FROM _pending_causes"))


def add_pending_causes(store: Store, causes: Mapping[str, str]) -> None:
    """Note such reasons, in place of earlier ones."""
    clear_pending_causes(store, causes)
    insert(store, "_pending_causes", {"symbol": list(causes), "because": list(causes.values())})


def clear_pending_causes(store: Store, symbols: Collection[str]) -> None:
    """Forget the reasons of symbols whose stale forecasts have been retired."""
    if settled := list(pending_causes(store).keys() & set(symbols)):
        store.execute("DELETE FROM _pending_causes WHERE symbol IN (SELECT unnest(?))", [settled])
