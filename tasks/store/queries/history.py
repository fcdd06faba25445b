"""What the HTML report reads. Histories come in batches of symbols, as arrays."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from ..bulk import OF_SYMBOLS, by_symbol, day_number
from ..database import Store
from ..journal import changes_after, newest_change

_RECENT_DAYS = 30
_ISSUES_PER_SYMBOL = 50

_LOSS = np.dtype([("day", "<i4"), ("start", "<i4"), ("loss", "<f8")])
_FORECAST = np.dtype(
    [
        ("level", "<f8"),
        ("var", "<f8"),
        ("es", "<f8"),
        ("day", "<i4"),
        ("checkable", "?"),
        ("standing_in", "?"),
    ]
)
# The model is its position among those asked for, from 0.
_TAIL = np.dtype([("day", "<i4"), ("threshold", "<f4"), ("xi", "<f4"), ("model", "<i2")])


class History(NamedTuple):
    """Some of one symbol's rows, each table in the order of its `day`, numbered from 1970."""

    losses: np.ndarray
    forecasts: np.ndarray
    tails: np.ndarray


class Mark(NamedTuple):
    """A place in the journal, with the run that tells this database from one that forked off."""

    change_id: int
    run: str


def limit_memory(store: Store) -> None:
    """Keep DuckDB from caching the whole history, which the report reads only once."""
    store.execute("SET threads = 1")
    store.execute("SET memory_limit = '192MB'")


def _by_first_column(rows: list[Any]) -> dict[Any, list[Any]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row[0]].append(row[1:])
    return dict(grouped)


def units(store: Store) -> dict[str, str]:
    """Return the unit of every symbol's losses."""
    return dict(store.rows("SELECT symbol, unit FROM series"))


def money(store: Store, models: Mapping[str, str]) -> dict[str, list[Any]]:
    """Return (level, position value, VaR, ES) of the newest forecasts of valued positions.

    `models` names the model that counts for each symbol.
    """
    if not store.value("SELECT count(*) FROM positions"):
        return {}
    query = """
        SELECT symbol, level, position_value, var_money, es_money FROM latest_forecasts
        WHERE model = ? AND position_value IS NOT NULL
    """
    return _by_first_column(
        [
            row
            for model in set(models.values())
            for row in store.rows(query, [model])
            if models.get(row[0]) == model
        ]
    )


def book_names(store: Store) -> list[str]:
    """Return every book, whether or not it could be valued."""
    query = "SELECT symbol FROM series WHERE basis = 'book' UNION SELECT book FROM book_issues"
    return [name for (name,) in store.rows(query)]


def open_issues(store: Store, last_days: Mapping[str, date | None]) -> dict[str | None, list[Any]]:
    """Return each symbol's unresolved findings as (date, kind, detail, recent, standing, total).

    A finding with no date is recent if it came from the last run that found anything. A standing
    one is among the concerns of health. Those two sorts come first.
    """
    if not store.value("SELECT count(*) FROM data_issues WHERE resolved_run_id IS NULL"):
        return {}
    query = """
        SELECT *, count(*) OVER (PARTITION BY symbol) FROM (
            SELECT symbol, date::VARCHAR AS date, kind, detail,
                coalesce(last_day - found.date <= $recent, run_id = last_run, false) AS recent,
                urgent IS NOT NULL AS standing
            FROM (SELECT *, max(run_id) OVER () AS last_run FROM data_issues) found
            LEFT JOIN _standing_findings USING (symbol, date, kind, detail)
            LEFT JOIN (
                SELECT unnest($symbols::VARCHAR[]) AS symbol, unnest($days::DATE[]) AS last_day
            ) USING (symbol)
            WHERE resolved_run_id IS NULL
        )
        QUALIFY row_number() OVER (
            PARTITION BY symbol ORDER BY recent OR standing DESC, date DESC, kind, detail
        ) <= $most
        ORDER BY symbol, recent OR standing DESC, date DESC, kind, detail
    """
    parameters = {"symbols": list(last_days), "days": list(last_days.values())}
    limits = {"recent": _RECENT_DAYS, "most": _ISSUES_PER_SYMBOL}
    return _by_first_column(store.rows(query, {**parameters, **limits}))


def last_forecasting_run(store: Store) -> int | None:
    """Return the id of the last nightly run or backfill that was not refused."""
    return store.value(
        "SELECT max(run_id) FROM runs WHERE command IN ('run', 'backfill') AND status <> 'refused'"
    )


_RUN = "concat_ws(' ', run_id, started_at, finished_at)"


def present_mark(store: Store) -> Mark:
    """Return how far the journal has come."""
    return Mark(newest_change(store), store.value(f"SELECT arg_max({_RUN}, run_id) FROM runs"))


def changes_since(store: Store, mark: Mark) -> dict[str, date] | None:
    """Return the date from which each symbol has changed, or None if the mark is not of this past.

    The journal's numbers recur in a database that was restored or replaced, and an empty journal
    says nothing of what an earlier release wrote.
    """
    is_ours = store.value(
        f"SELECT EXISTS (FROM runs WHERE {_RUN} = $run) "
        "AND EXISTS (FROM _changes WHERE change_id = $change_id)",
        mark._asdict(),
    )
    return changes_after(store, mark.change_id, ["prices", "forecasts"]) if is_ours else None


def read_histories(
    store: Store,
    symbols: Sequence[str],
    since: date,
    models: tuple[str, str | None],
    tail_models: Sequence[str],
) -> Iterator[History]:
    """Yield each symbol's rows from a date on. `models` are the leader and any stand-in."""
    losses = by_symbol(
        store,
        f"""
        SELECT position, {day_number("date")} AS day, loss,
            {day_number("coalesce(previous_date, date - 1)")} AS start
        FROM losses {OF_SYMBOLS} AND date >= $since
        """,
        symbols,
        since=since,
    )
    # Definitions are numbers, which are much quicker to match than names.
    known = store.rows("SELECT definition_id, model, backtestable FROM models")

    def among(names: Collection[str | None], checkable: bool = False) -> str:
        ids = [id_ for id_, name, tested in known if name in names and (tested or not checkable)]
        return f"definition_id IN ({', '.join(map(str, [-1, *ids]))})"

    forecasts = by_symbol(
        store,
        f"""
        SELECT position, {day_number("as_of")} AS day, level, var, coalesce(es, 'NaN') AS es,
            {among(models, checkable=True)} AS checkable, {among(models[1:])} AS standing_in
        FROM forecasts {OF_SYMBOLS} AND as_of >= $since AND {among(models)}
        """,
        symbols,
        since=since,
    )
    places = (f"WHEN {among([name])} THEN {place}" for place, name in enumerate(tail_models))
    tails = by_symbol(
        store,
        f"""
        SELECT position, {day_number("as_of")} AS day, CASE {" ".join(places)} END AS model,
            coalesce(threshold, 'NaN')::FLOAT AS threshold, coalesce(xi, 'NaN')::FLOAT AS xi
        FROM fits {OF_SYMBOLS} AND as_of >= $since AND {among(tail_models)}
        """,
        symbols,
        since=since,
    )
    for (_, loss), (_, forecast), (_, tail) in zip(losses, forecasts, tails, strict=True):
        yield History(_by_day(loss, _LOSS), _by_day(forecast, _FORECAST), _by_day(tail, _TAIL))


def _by_day(columns: Mapping[str, np.ndarray], kind: np.dtype) -> np.ndarray:
    order = np.argsort(columns["day"], kind="stable")
    rows = np.empty(len(order), kind)
    for name, column in columns.items():
        rows[name] = column[order]
    return rows


def verdict_signatures(store: Store) -> dict[str, list[Any]]:
    """Return, by symbol, what changes with any of its backtests, which the journal leaves out."""
    query = "SELECT symbol, count(*), max(run_id) FROM backtests GROUP BY symbol"
    return _by_first_column(store.rows(query))


def verdicts_as_json(
    store: Store,
    symbols: Sequence[str],
    leader: str,
    models: Sequence[str],
    tests_of_all_models: Sequence[str],
) -> dict[str, str]:
    """Return each symbol's tests of the leader, and some tests of the other `models`.

    A row is model, level, test, n, hits, statistic, p, verdict, reason, missing and last date.
    """
    rows = store.rows(
        f"""
        SELECT symbol, '[' || string_agg(json_array(
            model, level, test, n, hits, if(isfinite(statistic), statistic, NULL),
            coalesce(finite_sample_p_value, p_value), verdict, reason, missing, last_date
        ), ',') || ']'
        FROM backtests {OF_SYMBOLS} AND list_contains($models, model)
            AND (model = $leader OR list_contains($tests, test))
        GROUP BY symbol
        """,
        {
            "symbols": list(symbols),
            "lowest": min(symbols),
            "highest": max(symbols),
            "models": list(models),
            "leader": leader,
            "tests": list(tests_of_all_models),
        },
    )
    return dict(rows)


def traffic_lights(
    store: Store, models: Sequence[str], leaders: Collection[str]
) -> dict[str, list[Any]]:
    """Return each symbol's (model, level, zone, hits, days), in the order of the models.

    Of the models that lead for no symbol, the plainly green ones are left out.
    """
    query = """
        SELECT symbol, model, level, verdict, hits, n FROM backtests
        WHERE test = 'traffic_light' AND verdict IS NOT NULL AND list_contains($models, model)
            AND (verdict <> 'green' OR reason IS NOT NULL OR list_contains($leaders, model))
        ORDER BY list_position($models, model), level
    """
    return _by_first_column(store.rows(query, {"models": list(models), "leaders": list(leaders)}))
