"""The figures that desks' files supply, and the exceptions and verdicts that follow from them."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from ...config import SUPPLIED
from .bulk import Columns, as_table, day_number, delete, insert, transposed
from .database import Store
from .journal import note_changes

RESTATED = "restated"
DAY_ADDED = "day added"  # a late day takes the place of the one that followed a forecast's `as_of`
# The level of each desk's alerts and exception log: the alert level, if the desk supplies it.
WATCHED = f"""(
    SELECT symbol, if(symbol IN (
        SELECT symbol FROM backtests
        WHERE model = '{SUPPLIED}' AND test = 'traffic_light' AND level = $level
    ), $level, level) AS level
    FROM desk_verdicts
) watched"""
_REREAD = "settings changed"
_SAME_FIGURE = """
    old.symbol = new.symbol AND old.date = new.date AND old.figure = new.figure
    AND old.level IS NOT DISTINCT FROM new.level
"""
_SAME_EXCEPTION = "symbol, date, level, pnl, missing"
_DESKS_PER_READ = 40
# A file that has lost a few rows had at most this many times as many days before.
_MOST_DAYS_BEFORE = 1.25


def desk_sources(store: Store) -> dict[str, str]:
    """Return each desk with its key under [desks]."""
    return dict(
        store.rows("SELECT symbol, origin FROM series WHERE basis = 'desk' ORDER BY symbol")
    )


def register_supplied(store: Store, levels: Collection[float], run_id: int) -> int:
    """Return the id of the definition of the supplied forecasts, which now has these levels too."""
    rows = store.rows("SELECT definition_id, definition FROM models WHERE NOT computed")
    known = json.loads(rows[0][1])["levels"] if rows else []
    text = json.dumps({"levels": sorted({*known, *levels})})
    if rows:
        store.execute("UPDATE models SET definition = ? WHERE NOT computed", [text])
        return int(rows[0][0])
    return int(
        store.value(
            "INSERT INTO models BY NAME "
            "SELECT coalesce(max(definition_id), 0) + 1 AS definition_id, "
            "? AS model, ? AS definition, ? AS run_id, true AS active, false AS headline, "
            "true AS backtestable, false AS computed FROM models RETURNING definition_id",
            [SUPPLIED, text, run_id],
        )
    )


class FileCover(NamedTuple):
    """A file's place in the order of arrival, and the span and number of a desk's days in it."""

    origin: str
    symbol: str
    sequence: int
    first: date
    last: date
    days: int
    reread: bool  # it is the same file, read with other settings


def merge_figures(
    store: Store,
    run_id: int,
    figures: Mapping[str, Any],
    files: Sequence[FileCover],
    sequences: Mapping[str, int],
) -> int:
    """Lay some files' figures over those stored, keep the replaced ones, and count the new days.

    `figures` has the columns of `desk_figures`, no figure twice, and `fills`, which marks those
    that are stored only where there is none. A file that came later by `sequences` is never
    overruled. What a file gave earlier within its span, and now lacks, is removed, unless it lacks
    so many days that it is another delivery under the same name.
    """
    order = transposed(["origin", "sequence"], sequences.items())
    recent = f"old.date >= DATE '{min(each.first for each in files)}'"
    with (
        store.transaction(),
        as_table(store, "given", figures),
        as_table(store, "covers", transposed(FileCover._fields, files)),
        as_table(store, "arrivals", order),
    ):
        new = """(
            SELECT * REPLACE (symbol::VARCHAR AS symbol, date::DATE AS date,
                figure::VARCHAR AS figure, origin::VARCHAR AS origin)
            FROM given
        ) new"""
        covered = f"""
            SELECT old.rowid AS place, symbol, origin, date, figure, level, days, reread
            FROM desk_figures old JOIN covers USING (symbol, origin)
            WHERE {recent} AND date BETWEEN first::DATE AND last::DATE
        """
        store.execute(
            f"""
            CREATE OR REPLACE TEMP TABLE _touched AS
            SELECT old.rowid AS place, old.symbol, old.date, new.origin, new.reading,
                CASE
                    WHEN old.value IS NOT DISTINCT FROM new.value THEN NULL
                    ELSE if(reread::BOOLEAN, '{_REREAD}', '{RESTATED}')
                END AS because
            FROM desk_figures old JOIN {new} ON {_SAME_FIGURE}
            JOIN covers ON covers.origin = new.origin AND covers.symbol = new.symbol
            LEFT JOIN arrivals ON arrivals.origin = old.origin
            WHERE {recent} AND NOT fills AND coalesce(arrivals.sequence, 0) <= covers.sequence
                AND (old.value, old.origin, old.reading)
                    IS DISTINCT FROM (new.value, new.origin, new.reading)
            UNION ALL
            SELECT place, old.symbol, old.date, NULL, NULL,
                if(reread::BOOLEAN, '{_REREAD}', 'removed')
            FROM ({covered}) old
            SEMI JOIN (
                SELECT symbol, origin FROM ({covered}) GROUP BY symbol, origin, days
                HAVING count(DISTINCT date) <= {_MOST_DAYS_BEFORE} * days
            ) USING (symbol, origin)
            ANTI JOIN {new} ON {_SAME_FIGURE}
            """
        )
        store.execute(
            f"""
            INSERT INTO replaced_desk_figures BY NAME
            SELECT old.* EXCLUDE (reading), {run_id:d} AS replaced_by_run_id,
                because AS replaced_because
            FROM desk_figures old JOIN _touched ON old.rowid = place WHERE because IS NOT NULL;
            UPDATE desk_figures old SET origin = new.origin, reading = new.reading
            FROM _touched new WHERE old.rowid = place AND because IS NULL;
            DELETE FROM desk_figures
            WHERE rowid IN (SELECT place FROM _touched WHERE because IS NOT NULL)
            """
        )
        added = store.value(
            f"""
            SELECT count(*) FROM (SELECT DISTINCT symbol, date FROM {new})
            ANTI JOIN (SELECT symbol, date FROM desk_figures old WHERE {recent})
                USING (symbol, date)
            ANTI JOIN _touched USING (symbol, date)
            """
        )
        store.execute(
            f"""
            INSERT INTO desk_figures BY NAME SELECT * EXCLUDE (fills), {run_id:d} AS run_id
            FROM {new} ANTI JOIN (FROM desk_figures old WHERE {recent}) old ON {_SAME_FIGURE}
            """
        )
        changed = store.rows(
            f"SELECT symbol, min(date) FROM (SELECT symbol, date FROM _touched UNION ALL "
            f"SELECT symbol, date FROM desk_figures WHERE run_id = {run_id:d}) GROUP BY symbol"
        )
        note_changes(store, "inputs", dict(changed))
        store.execute("DROP TABLE temp._touched")
    return int(added)


class Restatement(NamedTuple):
    """The days of a desk whose figures a run replaced or removed."""

    symbol: str
    days: int
    first: date
    last: date


def restatements(store: Store, run_id: int) -> list[Restatement]:
    """Return what a run has restated. Filling an empty cell is no restatement."""
    rows = store.rows(
        "SELECT symbol, count(DISTINCT date), min(date), max(date) FROM replaced_desk_figures "
        "WHERE replaced_by_run_id = ? AND replaced_because <> ? AND value IS NOT NULL "
        "GROUP BY symbol ORDER BY symbol",
        [run_id, _REREAD],
    )
    return list(map(Restatement._make, rows))


def add_readings(store: Store, descriptions: Mapping[int, str]) -> None:
    """Keep the descriptions of how files were read, unless they are known."""
    known = {reading for (reading,) in store.rows("SELECT reading FROM _desk_readings")}
    new = [(key, text) for key, text in descriptions.items() if key not in known]
    insert(store, "_desk_readings", transposed(["reading", "description"], new))


class Figure(NamedTuple):
    """One figure of a desk on rising dates, with NaN for an empty cell."""

    name: str
    level: float | None
    dates: np.ndarray
    values: np.ndarray


def read_figures(store: Store, desks: Sequence[str], until: date) -> Iterator[tuple[str, Figure]]:
    """Yield the figures of some desks, which are given in order, up to a date."""
    for start in range(0, len(desks), _DESKS_PER_READ):
        batch = list(desks[start : start + _DESKS_PER_READ])
        found = store.execute(
            f"""
            SELECT symbol, figure, coalesce(level, 0), list({day_number("date")}),
                list(coalesce(value, 'nan'))
            FROM desk_figures
            WHERE symbol IN (SELECT unnest(?)) AND symbol BETWEEN ? AND ? AND date <= ?
            GROUP BY ALL ORDER BY 1, 2, 3
            """,
            [batch, min(batch), max(batch), until],
        ).fetchnumpy()
        for symbol, name, level, days, values in zip(*found.values(), strict=True):
            order = np.argsort(days, kind="stable")
            dates = np.asarray(days)[order].astype("datetime64[D]")
            yield symbol, Figure(name, float(level) or None, dates, np.asarray(values)[order])


def read_readings(
    store: Store, desks: Sequence[str], until: date
) -> dict[tuple[str, float], list[tuple[date, str]]]:
    """Return, by desk and level, each description of a reading after the last day that it gave."""
    rows = store.rows(
        """
        SELECT symbol, level, last, description FROM (
            SELECT symbol, level, reading, max(date) AS last FROM desk_figures
            WHERE figure = 'var' AND symbol IN (SELECT unnest(?)) AND date <= ? GROUP BY ALL
        ) JOIN _desk_readings USING (reading) ORDER BY last
        """,
        [list(desks), until],
    )
    readings: dict[tuple[str, float], list[tuple[date, str]]] = {}
    for symbol, level, last, description in rows:
        readings.setdefault((symbol, level), []).append((last, description))
    return readings


def forget_desks(store: Store, run_id: int, desks: Collection[str]) -> None:
    """Move the figures of desks to the history, and drop their exceptions."""
    keys = transposed(["symbol"], zip(desks))
    store.execute(
        "INSERT INTO replaced_desk_figures BY NAME SELECT * EXCLUDE (reading), "
        "? AS replaced_by_run_id, 'removed' AS replaced_because FROM desk_figures "
        "WHERE symbol IN (SELECT unnest(?::VARCHAR[]))",
        [run_id, list(desks)],
    )
    for table in ("desk_figures", "desk_exceptions"):
        delete(store, table, keys)


class DeskException(NamedTuple):
    """A row of `desk_exceptions`."""

    symbol: str
    date: date
    level: float
    pnl: str
    missing: bool
    loss: float | None
    var: float | None
    es: float | None


def set_exceptions(
    store: Store, run_id: int, levels: Mapping[str, Collection[float]], found: Columns
) -> list[DeskException]:
    """Make `found` the exceptions of desks that have these levels; return the removed breaches.

    Those of a level that is no longer tested, or of a P&L that has been named since, just go.
    """
    new = "(SELECT * REPLACE (date::DATE AS date) FROM found) new"
    same = " AND ".join(f"old.{key} = new.{key}" for key in _SAME_EXCEPTION.split(", "))
    with store.transaction(), as_table(store, "found", found):
        gone = store.rows(
            f"DELETE FROM desk_exceptions old WHERE symbol IN (SELECT unnest(?)) "
            f"AND NOT EXISTS (FROM {new} WHERE {same}) RETURNING *",
            [list(levels)],
        )
        renamed = set(found["symbol"][found["pnl"] != ""]) if gone else set()
        gone = [
            row for row in gone if row[2] in levels[row[0]] and (row[3] or row[0] not in renamed)
        ]
        columns = transposed([*DeskException._fields, "run_id"], gone)
        insert(store, "removed_desk_exceptions", columns, removed_by_run_id=run_id)
        store.execute(
            f"""
            UPDATE desk_exceptions old SET loss = new.loss, var = new.var, es = new.es FROM {new}
            WHERE {same}
                AND (old.loss, old.var, old.es) IS DISTINCT FROM (new.loss, new.var, new.es);
            INSERT INTO desk_exceptions BY NAME SELECT *, {run_id:d} AS run_id
            FROM {new} ANTI JOIN desk_exceptions USING ({_SAME_EXCEPTION})
            """
        )
    removed = (DeskException(*row[:-1]) for row in sorted(gone, key=lambda row: row[:4]))
    return [each for each in removed if not each.missing]


def breaches_restated_away(
    store: Store, until: date = date.max
) -> dict[tuple[str, float], list[date]]:
    """Return, by desk and level, the days on which a breach was removed and has not come back."""
    rows = store.rows(
        "SELECT symbol, level, list(DISTINCT date) FROM removed_desk_exceptions "
        "ANTI JOIN desk_exceptions USING (symbol, date, level, pnl) "
        "WHERE NOT missing AND date <= ? GROUP BY ALL",
        [until],
    )
    return {(symbol, level): days for symbol, level, days in rows}


class DeskVerdict(NamedTuple):
    """A row of `desk_verdicts`, whose comments describe the fields."""

    symbol: str
    last_date: date | None
    verdict: str
    level: float
    days: int
    exceptions: int
    missing: int
    frtb_multiplier: float | None
    frtb_desk: str | None
    attribution: str | None
    conclusive: bool
    rule: str | None
    reason: str
    warnings: str | None
    pnl: str
    restated_away: int


def read_verdicts(store: Store) -> dict[str, DeskVerdict]:
    """Return each desk's present verdict."""
    rows = store.rows("SELECT * EXCLUDE (run_id) FROM desk_verdicts ORDER BY symbol")
    return {row[0]: DeskVerdict(*row) for row in rows}


def add_verdicts(store: Store, run_id: int, verdicts: Sequence[DeskVerdict]) -> None:
    """Add the verdicts that differ from the present ones."""
    known = read_verdicts(store)
    new = [each for each in verdicts if each != known.get(each.symbol)]
    insert(store, "desk_verdict_history", transposed(DeskVerdict._fields, new), run_id=run_id)
