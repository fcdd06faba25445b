"""The SQL of books: their holdings, and the tables that are worked out from them."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.outcome import Issue, Severity
from .book_analysis import forget_analysis
from .bulk import as_table, day_number, insert, repeated, transposed
from .database import Store

UNREAD = "unread holdings"
COMPLETE, INCOMPLETE, UNRECONCILED = "complete", "incomplete", "unreconciled"
_BY_DAY = ("exposures", "book_days")
# So many closes that change at once are a history on another scale, and not a wrong price.
_WHOLE_HISTORY = 20
_IN_DATES = "IN (SELECT unnest(?::DATE[]))"


def stored_books(store: Store) -> list[str]:
    """Return the books that the store holds."""
    rows = store.rows("SELECT symbol FROM series WHERE basis = 'book' ORDER BY symbol")
    return [name for (name,) in rows]


def book_definition(store: Store, book: str) -> str | None:
    """Return the settings that a book was last valued with."""
    return store.value("SELECT origin FROM series WHERE basis = 'book' AND symbol = ?", [book])


def ever_held(store: Store, book: str) -> list[str]:
    """Return all that a book holds or has held, in order."""
    rows = store.rows("SELECT DISTINCT symbol FROM holdings WHERE book = ?", [book])
    return sorted(name for (name,) in rows)


def newest_holdings(store: Store) -> dict[str, list[str]]:
    """Return what each book holds on its newest day, or is to hold after it."""
    rows = store.rows(
        """
        SELECT book, list(DISTINCT symbol ORDER BY symbol) FROM holdings
        LEFT JOIN (SELECT book, max(holdings_date) AS since FROM book_days GROUP BY 1) USING (book)
        WHERE (since IS NULL OR date >= since) AND (value <> 0 OR quantity <> 0)
        GROUP BY book
        """
    )
    return dict(rows)


def first_restated(store: Store, book: str, run_id: int) -> datetime.date | None:
    """Return the first date whose holdings a run has added, changed or taken out."""
    return store.value(
        "SELECT least((SELECT min(date) FROM holdings WHERE book = $1 AND run_id = $2), "
        "(SELECT min(date) FROM replaced_holdings WHERE book = $1 AND replaced_by_run_id = $2))",
        [book, run_id],
    )


def first_known_before(store: Store, book: str, run_id: int) -> datetime.date | None:
    """Return the first holdings date that a book had before a run."""
    return store.value(
        "SELECT least((SELECT min(date) FROM holdings WHERE book = $1 AND run_id < $2), "
        "(SELECT min(date) FROM replaced_holdings WHERE book = $1 AND replaced_by_run_id = $2))",
        [book, run_id],
    )


def fix_closes(store: Store, book: str, since: datetime.date) -> list[str]:
    """Give each quantity from a date on the close of its day, as it was before any rescaling.

    A close that is set changes only if that day's price is corrected or first arrives. Returns the
    symbols of which a quantity over a month old was just valued from an adjusted history.
    """
    due = store.execute(
        """
        WITH held AS (
            SELECT rowid, * FROM holdings WHERE book = $book AND quantity <> 0 AND date >= $since
        ), priced AS (
            SELECT held.rowid AS place, held.symbol, held.close AS fixed, prices.date, prices.close,
                value IS NULL AND price IS NULL AS needed
            FROM held ASOF JOIN (
                SELECT symbol, date, close FROM prices WHERE symbol IN (SELECT symbol FROM held)
            ) prices USING (symbol, date)
            WHERE held.close IS DISTINCT FROM prices.close
        ), undone AS (
            SELECT place, priced.symbol, date, fixed, needed,
                close / coalesce(product(factor), 1) AS first
            FROM priced LEFT JOIN restatements
                ON restatements.symbol = priced.symbol AND date BETWEEN first_date AND last_date
            GROUP BY place, priced.symbol, date, fixed, needed, close
        ), past AS (
            SELECT symbol, date, NOT bool_and(alone) AS rescaled,
                arg_max(alone, replaced_run_id) AS corrected
            FROM (
                SELECT *, reason IN ('corrected', 'removed')
                    AND count(*) OVER (PARTITION BY symbol, replaced_run_id) < $many AS alone
                FROM replaced_prices SEMI JOIN priced USING (symbol)
            ) SEMI JOIN priced USING (symbol, date)
            GROUP BY symbol, date
        )
        SELECT place, first AS close, symbol,
            needed AND fixed IS NULL AND basis = 'adjusted'
                AND date + 31 < (SELECT max(date) FROM prices) AS doubtful
        FROM undone LEFT JOIN past USING (symbol, date) JOIN series USING (symbol)
        WHERE fixed IS NULL OR CASE
            WHEN rescaled THEN corrected AND abs(first / fixed - 1) > 1e-3 ELSE first <> fixed
        END
        """,
        {"book": book, "since": since, "many": _WHOLE_HISTORY},
    ).fetchnumpy()
    if len(due["place"]):
        with as_table(store, "due", {name: due[name] for name in ("place", "close")}):
            store.execute(
                "UPDATE holdings SET close = due.close FROM due WHERE holdings.rowid = place"
            )
    return sorted(set(due["symbol"][due["doubtful"].astype(bool)]))


def left_at_old_closes(store: Store, run_id: int, book: str) -> list[str]:
    """Return the symbols whose history a run replaced, while quantities keep the earlier closes."""
    rows = store.rows(
        """
        SELECT DISTINCT symbol FROM (
            SELECT symbol, date FROM replaced_prices
            WHERE replaced_run_id = ? AND reason = 'corrected'
            QUALIFY count(*) OVER (PARTITION BY symbol) >= ?
        )
        JOIN holdings USING (symbol, date) JOIN prices USING (symbol, date)
        WHERE book = ? AND value IS NULL AND price IS NULL
            AND abs(prices.close / holdings.close - 1) > 0.01
        ORDER BY symbol
        """,
        [run_id, _WHOLE_HISTORY, book],
    )
    return [symbol for (symbol,) in rows]


def holdings_date_before(
    store: Store, book: str, since: datetime.date, days: int, dates: int
) -> datetime.date | None:
    """Go back some stored days from a date, then some holdings dates. None if there are fewer."""
    return store.value(
        """
        SELECT DISTINCT holdings_date FROM (
            FROM book_days WHERE book = ? AND as_of < ? ORDER BY as_of DESC OFFSET ?
        ) ORDER BY ALL DESC LIMIT 1 OFFSET ?
        """,
        [book, since, days, dates],
    )


def read_holdings(
    store: Store, book: str, symbols: Sequence[str], since: datetime.date
) -> dict[str, np.ndarray]:
    """Return `day`, `position` in `symbols`, and the numbers of a book's rows, NaN for none."""
    numbers = ", ".join(
        f"coalesce({name}, 'NaN') AS {name}" for name in ("value", "quantity", "price", "close")
    )
    return store.execute(
        f"""
        SELECT {day_number("date")} AS day, position, {numbers} FROM holdings
        JOIN (
            SELECT unnest($symbols::VARCHAR[]) AS symbol,
                generate_subscripts($symbols::VARCHAR[], 1) - 1 AS position
        ) USING (symbol)
        WHERE book = $book AND date >= $since ORDER BY ALL
        """,
        {"book": book, "symbols": list(symbols), "since": since},
    ).fetchnumpy()


class QuantityJump(NamedTuple):
    """A holding's quantity before and on a date."""

    symbol: str
    date: datetime.date
    before: float
    after: float


def quantity_jumps(
    store: Store, book: str, ratios: Sequence[float], since: datetime.date
) -> list[QuantityJump]:
    """Return each symbol's last jump in quantity after a date, by a ratio that its close lacks.

    Only lines that are valued at the close count. The ratios are to three decimals, and one below
    zero stands for a fall by that factor.
    """
    rows = store.rows(
        """
        SELECT symbol, date, before, quantity FROM (
            SELECT symbol, date, quantity, lag(quantity) OVER own AS before,
                lag(date) OVER own AS last_date, lag(close) OVER own / close AS fall
            FROM holdings
            WHERE book = $1 AND date >= $3 AND value IS NULL AND price IS NULL AND close > 0
            WINDOW own AS (PARTITION BY symbol ORDER BY date, quantity)
        )
        WHERE last_date < date AND CASE
            WHEN list_has_any($2, [round(quantity / before, 3), -round(before / quantity, 3)])
                AND quantity * before > 0
            THEN abs(ln(fall)) < abs(ln(fall * before / quantity))
        END
        QUALIFY date = max(date) OVER (PARTITION BY symbol) ORDER BY symbol
        """,
        [book, list(ratios), since],
    )
    return list(map(QuantityJump._make, rows))


def day_fingerprints(
    store: Store, book: str, since: datetime.date = datetime.date.min
) -> dict[datetime.date, int]:
    """Return the fingerprint of each stored day of a book from a date on."""
    query = "SELECT as_of, fingerprint FROM book_days WHERE book = ? AND as_of >= ?"
    return dict(store.rows(query, [book, since]))


def delete_days(store: Store, book: str, dates: Sequence[datetime.date]) -> None:
    """Delete some days of a book from `exposures` and `book_days`."""
    for table in _BY_DAY if dates else ():
        store.execute(f"DELETE FROM {table} WHERE book = ? AND as_of {_IN_DATES}", [book, dates])


def add_days(
    store: Store,
    book: str,
    days: Sequence[Mapping[str, Any]],
    as_of: np.ndarray,
    held: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
) -> None:
    """Add rows of `book_days`, and their `exposures`. `held` is names, and places in them."""
    import pandas as pd

    if not days:
        return
    columns = transposed(list(days[0]), (list(row.values()) for row in days))
    columns["fingerprint"] = columns["fingerprint"].astype(np.uint64)
    symbols = pd.Categorical.from_codes(held[1], pd.Index(held[0], dtype=object))
    exposures = {"as_of": as_of, "symbol": symbols, "value": values}
    for table, rows in (("book_days", columns), ("exposures", exposures)):
        insert(store, table, {"book": repeated([book], [len(rows["as_of"])]), **rows})


class DayState(NamedTuple):
    """The `state` and `state_reason` of a row of `book_days`."""

    state: str = COMPLETE
    reason: str | None = None


def provisional_days(
    store: Store, book: str, since: datetime.date
) -> dict[datetime.date, DayState]:
    """Return a book's days from a date on that are not complete."""
    query = "SELECT as_of, state, state_reason FROM book_days WHERE book = ? AND as_of >= ?"
    rows = store.rows(f"{query} AND state <> ?", [book, since, COMPLETE])
    return {day: DayState(*state) for day, *state in rows}


def set_states(
    store: Store, book: str, since: datetime.date, states: Mapping[datetime.date, DayState]
) -> datetime.date | None:
    """Make these the only provisional days from a date on. Return the first that has changed."""
    stored = provisional_days(store, book, since)
    changed = sorted(day for day in {*stored, *states} if stored.get(day) != states.get(day))
    if changed:
        store.execute(
            "UPDATE book_days SET state = new.state, state_reason = new.reason "
            "FROM (SELECT unnest(?) AS day, unnest(?) AS state, unnest(?::VARCHAR[]) AS reason) "
            "new WHERE book = ? AND as_of = new.day",
            [
                changed,
                *map(list, zip(*(states.get(it, DayState()) for it in changed), strict=True)),
                book,
            ],
        )
    return min(changed, default=None)


def stored_issues(store: Store, book: str) -> list[Issue]:
    """Return a book's rows of `book_issues`."""
    query = "SELECT kind, detail, symbol, date, share, urgent FROM book_issues WHERE book = ?"
    return [
        Issue(*words, share=share, severity=Severity.URGENT if urgent else Severity.WARNING)
        for *words, share, urgent in store.rows(query, [book])
    ]


def replace_issues(store: Store, book: str, issues: Sequence[Issue]) -> None:
    """Make a book's rows of `book_issues` exactly these. Nothing is written if they are."""
    was, now = (
        dict.fromkeys(
            (book, it.symbol, it.code, it.share, it.message, it.urgent, it.date) for it in each
        )
        for each in (stored_issues(store, book), issues)
    )
    if was != now:
        store.execute("DELETE FROM book_issues WHERE book = ?", [book])
        names = ["book", "symbol", "kind", "share", "detail", "urgent", "date"]
        insert(store, "book_issues", transposed(names, now))


def forget_book(store: Store, book: str) -> None:
    """Delete all that was worked out from a book's holdings."""
    for table in ("book_issues", *_BY_DAY):
        store.execute(f"DELETE FROM {table} WHERE book = ?", [book])
    forget_analysis(store, book)
