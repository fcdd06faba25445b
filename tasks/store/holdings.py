"""The SQL of what holdings files and the instruments file say."""

import datetime
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.outcome import Issue, Severity
from .archive import archive, copy_to_history
from .bulk import as_table, delete, insert, repeated, transposed
from .database import Store

INSTRUMENT_COLUMNS = (
    "symbol",
    "aliases",
    "currency",
    "multiplier",
    "future",
    "proxy",
    "calendar",
    "implied",
)
GROUP = "group "  # before the name of a grouping, among the facts
_STATED: tuple[str, ...] = (
    "date",
    "symbol",
    "value",
    "quantity",
    "price",
    "stated_symbol",
    "account",
)
_STATED += ("local_value", "local_currency", "nav", "origin")
_PARTS = """
    SELECT date::DATE, origin::VARCHAR,
        sum(hash(
            symbol::VARCHAR, CASE WHEN local_value IS NULL THEN value::DOUBLE END, quantity::DOUBLE,
            price::DOUBLE, local_value::DOUBLE, local_currency::VARCHAR, nav::DOUBLE
        )),
        list(DISTINCT coalesce(account::VARCHAR, ''))
    FROM {} GROUP BY ALL ORDER BY 1, 2
"""


class Part(NamedTuple):
    """The lines that one file has for one date. An empty account stands for the whole book."""

    date: datetime.date
    origin: str
    digest: int
    accounts: list[str]


def stored_parts(store: Store, book: str, since: datetime.date = datetime.date.min) -> list[Part]:
    """Return the parts of a book's holdings from a date on, in order."""
    rows = store.rows(_PARTS.format("holdings WHERE book = ? AND date >= ?"), [book, since])
    return list(map(Part._make, rows))


def parts_of(store: Store, rows: Mapping[str, Any]) -> list[Part]:
    """Return the parts of rows that are not stored yet, in order."""
    with as_table(store, "given", {name: rows[name] for name in _STATED}):
        return list(map(Part._make, store.rows(_PARTS.format("given"))))


def _keys(book: str, parts: Sequence[Part]) -> dict[str, Any]:
    return {
        "book": repeated([book], [len(parts)]),
        "date": np.array([each.date for each in parts], "datetime64[D]"),
        "origin": np.array([each.origin for each in parts], object),
    }


def archive_parts(store: Store, run_id: int, book: str, parts: Sequence[Part]) -> None:
    """Move some parts of a book's holdings to the history."""
    archive(store, "holdings", _keys(book, parts), run_id)


def move_parts(store: Store, book: str, moves: Sequence[tuple[Part, str]]) -> None:
    """Record the file in which each of some parts now stands."""
    if moves:
        parts, origins = zip(*moves, strict=True)
        with as_table(store, "moved", _keys(book, parts) | {"target": np.array(origins, object)}):
            store.execute(
                "UPDATE holdings SET origin = target FROM moved WHERE holdings.book = ? "
                "AND holdings.date = moved.date::DATE AND holdings.origin = moved.origin",
                [book],
            )


def add_holdings(store: Store, run_id: int, book: str, rows: Mapping[str, Any]) -> None:
    """Add rows as a file states them."""
    columns = {"book": repeated([book], [len(rows["date"])])} | {
        name: rows[name] for name in _STATED
    }
    insert(store, "holdings", columns, run_id=run_id)


def forget_holdings(store: Store, run_id: int, book: str) -> None:
    """Move a book's holdings to the history, and delete what else its files said."""
    archive(store, "holdings", {"book": repeated([book], [1])}, run_id)
    for table in ("_holdings_facts", "_holdings_issues"):
        store.execute(f"DELETE FROM {table} WHERE book = ?", [book])


class Naming(NamedTuple):
    """A name in a file, and the symbol under which its lines are stored."""

    origin: str
    stated: str
    symbol: str


def namings(store: Store, book: str, names: Collection[str]) -> list[Naming]:
    """Return where a book's files have some names."""
    query = """
        SELECT DISTINCT origin, coalesce(stated_symbol, symbol) AS stated, symbol FROM holdings
        WHERE book = ? AND stated IN (SELECT unnest(?::VARCHAR[]))
    """
    return list(map(Naming._make, store.rows(query, [book, list(names)])))


def stated_names(store: Store, book: str) -> list[str]:
    """Return every name that a book's files have had."""
    query = "SELECT DISTINCT coalesce(stated_symbol, symbol) FROM holdings WHERE book = ?"
    return sorted(name for (name,) in store.rows(query, [book]))


def rename(store: Store, run_id: int, book: str, old: Naming, symbol: str) -> None:
    """Store a file's lines of one name under another symbol, and keep them as they were too."""
    keys = transposed(["book", "origin", "symbol"], [(book, old.origin, old.symbol)])
    copy_to_history(store, "holdings", keys, run_id)
    store.execute(
        "UPDATE holdings SET symbol = $1, stated_symbol = nullif($2, $1), close = NULL, run_id = "
        "$3 WHERE book = $4 AND origin = $5 AND coalesce(stated_symbol, symbol) = $2",
        [symbol, old.stated, run_id, book, old.origin],
    )


def local_dates(store: Store, book: str) -> dict[str, list[datetime.date]]:
    """Return the dates on which a book has values in each other currency."""
    query = """
        SELECT local_currency, list(DISTINCT date) FROM holdings
        WHERE book = ? AND local_currency IS NOT NULL GROUP BY 1
    """
    return dict(store.rows(query, [book]))


def convert_values(
    store: Store, run_id: int, book: str, currency: str, dates: np.ndarray, rates: np.ndarray
) -> None:
    """Set the values that are stated in a currency by its rate on each date; NaN for none."""
    with as_table(store, "rates", {"day": dates, "rate": rates}):
        store.execute(
            "UPDATE holdings SET value = local_value * rate, run_id = ? FROM rates "
            "WHERE book = ? AND local_currency = ? AND date = day::DATE "
            "AND value IS DISTINCT FROM local_value * rate",
            [run_id, book, currency],
        )


def unconverted_currencies(store: Store, book: str) -> dict[str, datetime.date]:
    """Return the last date on which values in each currency have no rate."""
    query = """
        SELECT local_currency, max(date) FROM holdings
        WHERE book = ? AND local_currency IS NOT NULL AND value IS NULL GROUP BY 1 ORDER BY 1
    """
    return dict(store.rows(query, [book]))


def closes_on(store: Store, symbols: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Return each symbol's close on its date or in the week before, and NaN if it has none."""
    wanted = {"place": np.arange(len(dates)), "symbol": symbols, "day": dates}
    with as_table(store, "wanted", wanted):
        rows = store.rows(
            """
            SELECT place, arg_max(close, date) FROM wanted JOIN prices USING (symbol)
            WHERE date BETWEEN day::DATE - 7 AND day::DATE AND date BETWEEN ?::DATE - 7 AND ?
            GROUP BY place
            """,
            [dates.min().item(), dates.max().item()],
        )
    closes = np.full(len(dates), np.nan)
    closes[[place for place, _ in rows]] = [close for _, close in rows]
    return closes


def priced_on(store: Store, symbols: Collection[str], day: datetime.date) -> bool:
    """Tell whether any of some symbols has a close as late as a day."""
    query = "FROM prices WHERE date >= ? AND symbol IN (SELECT unnest(?::VARCHAR[])) LIMIT 1"
    return bool(store.rows(query, [day, list(symbols)]))


def net_asset_values(
    store: Store, book: str, since: datetime.date
) -> dict[datetime.date, list[float]]:
    """Return those of each date's accounts, for the dates on which every line has one."""
    query = """
        SELECT date, list(nav ORDER BY nav) FROM (
            SELECT DISTINCT date, account, nav FROM holdings WHERE book = ? AND date >= ?
        ) GROUP BY date HAVING count(nav) = count(*)
    """
    return dict(store.rows(query, [book, since]))


def replace_file_issues(
    store: Store, book: str, parts: Sequence[Part], issues: Mapping[str, Sequence[Issue]]
) -> None:
    """Replace the issues of some files, for the parts that they now have."""
    delete(store, "_holdings_issues", _keys(book, parts))
    store.execute(
        "DELETE FROM _holdings_issues WHERE book = ? AND date IS NULL "
        "AND origin IN (SELECT unnest(?::VARCHAR[]))",
        [book, list(issues)],
    )
    rows = [
        (book, origin, each.date, each.code, each.share, each.message, each.urgent)
        for origin, own in issues.items()
        for each in own
    ]
    names = ["book", "origin", "date", "kind", "share", "detail", "urgent"]
    insert(store, "_holdings_issues", transposed(names, rows))


def file_issues(store: Store, book: str) -> list[Issue]:
    """Return the issues of the stored holdings. One of a whole file has its last as `last_date`."""
    if not store.rows("FROM _holdings_issues WHERE book = ? LIMIT 1", [book]):
        return []
    rows = store.rows(
        """
        SELECT kind, detail, issue.date, max(held.date), share, origin, urgent
        FROM _holdings_issues issue
        JOIN (SELECT DISTINCT book, origin, date FROM holdings WHERE book = ?) held
            USING (book, origin)
        WHERE issue.date IS NULL OR issue.date = held.date GROUP BY ALL ORDER BY 4, share DESC, 2
        """,
        [book],
    )
    return [
        Issue(
            code,
            detail,
            None,
            day,
            last_date=last,
            share=share,
            origin=origin,
            severity=Severity.URGENT if urgent else Severity.WARNING,
        )
        for code, detail, day, last, share, origin, urgent in rows
    ]


class Fact(NamedTuple):
    """What a book's files last said of a symbol."""

    book: str
    symbol: str
    fact: str
    text: str
    date: datetime.date


def holdings_facts(store: Store, groups: bool = True) -> list[Fact]:
    """Return what the holdings files say of symbols, the newest last."""
    query = (
        "FROM _holdings_facts WHERE ? OR NOT starts_with(fact, ?) ORDER BY date, book, symbol, fact"
    )
    return list(map(Fact._make, store.rows(query, [groups, GROUP])))


def replace_facts(store: Store, book: str, facts: Iterable[Fact]) -> None:
    """Make these all that a book's files say of symbols."""
    store.execute("DELETE FROM _holdings_facts WHERE book = ?", [book])
    insert(store, "_holdings_facts", transposed(Fact._fields, facts))


def stored_instruments(store: Store) -> list[dict[str, Any]]:
    """Return the rows of `instruments`, by column, without the empty cells."""
    found = store.execute("FROM instruments ORDER BY symbol")
    names = [column[0] for column in found.description]
    pairs = (zip(names, row, strict=True) for row in found.fetchall())
    return [{name: cell for name, cell in row if cell is not None} for row in pairs]


def replace_instruments(store: Store, rows: Sequence[Mapping[str, Any]]) -> None:
    """Make `instruments` hold these rows, with a column for each further key that they have."""
    further = [*dict.fromkeys(key for row in rows for key in row if key not in INSTRUMENT_COLUMNS)]
    present = [column[0] for column in store.execute("FROM instruments LIMIT 0").description]
    for name in sorted({*further} ^ {*present[len(INSTRUMENT_COLUMNS) :]}):
        column = '"' + name.replace('"', '""') + '"'
        if name in further:
            store.execute(f"ALTER TABLE instruments ADD COLUMN {column} VARCHAR")
            store.execute(f"COMMENT ON COLUMN instruments.{column} IS 'A grouping'")
        else:
            store.execute(f"ALTER TABLE instruments DROP COLUMN {column}")
    store.execute("DELETE FROM instruments")
    names = [*INSTRUMENT_COLUMNS, *further]
    insert(store, "instruments", transposed(names, (map(row.get, names) for row in rows)))  # type: ignore[misc]


def replace_groups(store: Store, groups: Mapping[tuple[str, str], str]) -> None:
    """Make `symbol_groups` hold these names, by symbol and grouping, unless it does."""
    rows = {(*key, name) for key, name in groups.items()}
    if rows != set(store.rows("FROM symbol_groups")):
        store.execute("DELETE FROM symbol_groups")
        insert(store, "symbol_groups", transposed(["symbol", "grouping", "name"], sorted(rows)))
