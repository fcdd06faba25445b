"""What the reports read of the record: figures as they were reported, beside those of today."""

import datetime
from datetime import date
from typing import NamedTuple

from ....config import SUPPLIED
from ..database import Store
from ..desks import DAY_ADDED
from ..record.exceptions import LogRow
from ..record.notes import EntryKey, Note
from ..record.reported import MODEL_OF_RECORD

# A vendor that adjusts its history for a dividend moves every figure a little, by rounding.
SMALLEST_RESTATEMENT = 0.01  # as a share of the reported VaR


class Period(NamedTuple):
    """The closes of one symbol from `start` to `end`, at one level."""

    symbol: str
    start: date
    end: date
    level: float


_OWN = "symbol = $symbol AND as_of BETWEEN $start AND $end AND level = $level"
_OF_BOOK = "book = $symbol AND as_of BETWEEN $start AND $end"


class Day(NamedTuple):
    """A close: its loss, and the forecast for the day after, as reported and as now known.

    Without a `run_id` no run reported it, and both sets of figures are today's. `status` and
    `caveat` are those of the day's first run. The figures are of the first that had a full night.
    """

    date: datetime.date
    model: str
    run_id: int | None
    status: str | None
    caveat: str | None
    caught_up: bool | None
    still_provisional: str | None  # why, if the book's day is not complete even now
    net_value: float | None
    var: float | None
    es: float | None
    loss: float | None
    var_now: float | None
    es_now: float | None
    loss_now: float | None
    exists_now: bool
    backtestable: bool


def period_days(store: Store, period: Period, headline: str, fallback: str | None) -> list[Day]:
    """Return the closes in order. Each keeps the model that was reported for it.

    An unreported one takes the model of the report before it, or else of the first, as the
    exception log does. Only where that has no forecast does it take today's.
    """
    first = store.value(
        "SELECT arg_min(model, (as_of, run_id)) FROM reported WHERE symbol = ?", [period.symbol]
    )
    rows = store.rows(
        f"""
        WITH said AS (
            SELECT * REPLACE (
                first(status) OVER runs AS status, first(caveat) OVER runs AS caveat
            )
            FROM reported WHERE {_OWN} AND NOT EXISTS (
                -- That VaR was for the day after the one that has since arrived.
                FROM replaced_fits old
                WHERE old.symbol = $symbol AND old.as_of = reported.as_of
                    AND replaced_because = '{DAY_ADDED}' AND replaced_by_run_id > reported.run_id
            )
            WINDOW runs AS (PARTITION BY as_of ORDER BY run_id)
            QUALIFY row_number() OVER (
                PARTITION BY as_of
                ORDER BY reported.status IN ('missing', 'provisional', 'outdated'), run_id
            ) = 1
        ), made AS (
            SELECT as_of, f.model, var, es, backtestable
            FROM (FROM forecasts WHERE {_OWN}) f JOIN models USING (definition_id)
        ), closes AS (
            SELECT as_of, loss, net_value, state_reason, true AS exists_now
            FROM (SELECT date AS as_of, loss FROM losses WHERE symbol = $symbol)
            FULL JOIN (FROM book_days WHERE book = $symbol) USING (as_of)
            FULL JOIN (SELECT DISTINCT as_of FROM made) USING (as_of)
            WHERE as_of BETWEEN $start AND $end
        ), days AS (
            SELECT as_of, said, closes, coalesce(said.model, best.model, $headline) AS model
            FROM said FULL JOIN closes USING (as_of)
            LEFT JOIN (
                SELECT made.as_of, arg_min(made.model, list_position(
                    [coalesce(led.model, $first), $headline, $fallback], made.model
                )) AS model
                FROM made ASOF LEFT JOIN (FROM {MODEL_OF_RECORD} WHERE symbol = $symbol) led
                    ON made.as_of >= led.as_of
                GROUP BY made.as_of
            ) best USING (as_of)
        )
        SELECT as_of, model, said.run_id, said.status, said.caveat, said.caught_up,
            closes.state_reason,
            coalesce(said.net_value, closes.net_value), if(said.run_id IS NULL, var, said.var),
            if(said.run_id IS NULL, es, said.es), if(said.run_id IS NULL, closes.loss, said.loss),
            var, es, closes.loss, coalesce(closes.exists_now, false), coalesce(backtestable, true)
        FROM days LEFT JOIN made USING (as_of, model) ORDER BY as_of
        """,
        {**period._asdict(), "headline": headline, "fallback": fallback, "first": first},
    )
    return list(map(Day._make, rows))


class Subject(NamedTuple):
    """What a period report is about. Of a removed symbol, only the record is left."""

    name: str
    kind: str
    unit: str
    headline: str
    removed: bool = False


def subjects_on_record(store: Store) -> dict[str, Subject]:
    """Return every reported symbol as it would be once removed."""
    rows = store.rows(
        f"""
        SELECT symbol, CASE
            WHEN bool_or(model = '{SUPPLIED}') THEN 'desk' WHEN count(net_value) > 0 THEN 'book'
            ELSE 'instrument'
        END, arg_max(unit, run_id), arg_max(model, run_id), true
        FROM reported GROUP BY symbol ORDER BY symbol
        """
    )
    return {row[0]: Subject(*row) for row in rows}


def last_close(store: Store, symbol: str) -> date | None:
    """Return the newest day on which a symbol has a loss, a value or a report."""
    return store.value(
        "SELECT greatest((SELECT max(date) FROM losses WHERE symbol = $symbol), "
        "(SELECT max(as_of) FROM book_days WHERE book = $symbol), "
        "(SELECT max(as_of) FROM reported WHERE symbol = $symbol))",
        {"symbol": symbol},
    )


class LimitDay(NamedTuple):
    """A limit at one close: as it then stood if it was `reported`, and otherwise as it is today."""

    date: datetime.date
    name: str
    horizon: int
    level: float
    var: float | None
    allowed: float | None
    used: float | None
    note: str | None
    reported: bool


def period_limits(store: Store, period: Period) -> list[LimitDay]:
    """Return each day's first check of each limit. One that was later raised keeps its verdict."""
    columns = "as_of, name, horizon, level, var, allowed, used, note"
    rows = store.rows(
        f"""
        SELECT {columns}, true FROM reported_limits WHERE {_OF_BOOK}
        QUALIFY row_number() OVER (
            PARTITION BY as_of, name, horizon, level ORDER BY used IS NULL, run_id
        ) = 1
        UNION ALL
        SELECT {columns}, false FROM limit_use
        WHERE {_OF_BOOK} AND as_of NOT IN (SELECT as_of FROM reported WHERE symbol = $symbol)
        ORDER BY 1, 2, 3, 4
        """,
        {"symbol": period.symbol, "start": period.start, "end": period.end},
    )
    return list(map(LimitDay._make, rows))


class StressRange(NamedTuple):
    """The losses of a book's holdings in one scenario, over the `days` that were analysed."""

    scenario: str
    days: int
    least: float | None
    mean: float | None
    greatest: float | None
    last: float | None
    note: str | None


def period_stress(store: Store, period: Period) -> list[StressRange]:
    """Return every scenario, the worst first."""
    rows = store.rows(
        f"""
        SELECT scenario, count(loss), min(loss), avg(loss), max(loss), arg_max_null(loss, as_of),
            arg_max_null(note, as_of)
        FROM (SELECT DISTINCT as_of, scenario, loss, note FROM stress_history WHERE {_OF_BOOK})
        GROUP BY scenario ORDER BY max(loss) DESC, scenario
        """,
        {"symbol": period.symbol, "start": period.start, "end": period.end},
    )
    return list(map(StressRange._make, rows))


def period_notes(store: Store, period: Period) -> list[Note]:
    """Return what people and corrections have added to the period's entries, oldest first."""
    rows = store.rows(
        f"SELECT {', '.join((*EntryKey._fields, *Note._fields[1:]))} FROM exception_notes "
        "WHERE symbol = ? AND date BETWEEN ? AND ? ORDER BY added_at, action",
        [period.symbol, period.start, period.end],
    )
    width = len(EntryKey._fields)
    return [Note(EntryKey(*row[:width]), *row[width:]) for row in rows]


def open_entries(store: Store, symbols: list[str]) -> list[LogRow]:
    """Return the unsigned entries of some symbols, and any other with a note, the newest first."""
    rows = store.rows(
        f"SELECT {', '.join(LogRow._fields)} FROM exceptions WHERE state = 'unsigned' "
        "AND (list_contains(?::VARCHAR[], symbol) OR note IS NOT NULL) "
        "ORDER BY date DESC, symbol, kind, name, horizon, level",
        [symbols],
    )
    return list(map(LogRow._make, rows))


class Restatement(NamedTuple):
    """A row of `restated`."""

    symbol: str
    as_of: date
    reported_loss: float | None
    loss: float | None
    reported_var: float | None
    var: float | None
    cause: str


def first_day_loaded_lately(store: Store, nights: int) -> date | None:
    """Return the earliest day whose loss was stored or corrected during the last nightly runs."""
    first_run = store.value(
        "SELECT coalesce(max(run_id), 0) FROM runs WHERE command = 'run' AND run_id NOT IN "
        "(SELECT run_id FROM runs WHERE command = 'run' ORDER BY run_id DESC LIMIT ?)",
        [nights],
    )
    return store.value("SELECT min(date) FROM losses WHERE run_id > ?", [first_run])


def restatements(
    store: Store, level: float, start: date, end: date, symbol: str | None = None
) -> list[Restatement]:
    """Return each day's first reported figures that have since changed by a visible amount.

    Removing a symbol restates nothing.
    """
    moved = " OR ".join(
        f"coalesce(abs({name} - reported_{name}) >= $smallest * abs(coalesce(reported_var, 0)), "
        f"reported_{name} IS NOT NULL)"
        for name in ("var", "loss")
    )
    # As a constant, the first reported day lets DuckDB skip the forecasts before it.
    start = max(start, store.value("SELECT min(as_of) FROM reported") or date.max)
    rows = store.rows(
        f"""
        SELECT {", ".join(Restatement._fields)} FROM restated
        WHERE symbol = coalesce($symbol, symbol) AND as_of BETWEEN $start AND $end
            AND level = $level AND ({moved}) AND symbol IN (SELECT DISTINCT symbol FROM losses)
        QUALIFY row_number() OVER (PARTITION BY symbol, as_of ORDER BY run_id) = 1
        ORDER BY as_of, symbol
        """,
        {
            "symbol": symbol,
            "start": start,
            "end": end,
            "level": level,
            "smallest": SMALLEST_RESTATEMENT,
        },
    )
    return list(map(Restatement._make, rows))
