"""Reading, writing and archiving forecasts and their fits, for one day or for a horizon.

They travel as columns with a row per fit: those of its table, with `status` as a number, and
`var`, `es` and `tail_shape` as (fits, levels).
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from evtcore import Status
from evtcore.models import REVISION

from .archive import archive
from .bulk import OF_SYMBOLS, Columns, as_table, by_symbol, day_number, insert
from .database import Store
from .journal import Subject, note_changes
from .latest import rebuild_summaries, summarise_added

STATUSES = [each.name.lower() for each in Status]
FAILED_WITH_ERROR = 0  # the revision of a fit that an error stopped, so that every run retries it
FIT_KEYS = ("symbol", "definition_id", "as_of")
FIGURES = ("var", "es", "tail_shape")
_SAME_FIT = """
    fits.symbol = new.symbol::VARCHAR AND fits.definition_id = new.definition_id
    AND fits.as_of = new.as_of::DATE
"""


class ForecastTables(NamedTuple):
    """A pair of tables, its subject in the journal, and the columns that only `forecasts` has."""

    fits: str
    forecasts: str
    subject: Subject
    keys: tuple[str, ...]
    labels: tuple[str, ...] = ()


ONE_DAY = ForecastTables("fits", "forecasts", "forecasts", FIT_KEYS)
HORIZONS = ForecastTables(
    "horizon_fits", "horizon_forecasts", "horizons", (*FIT_KEYS, "horizon"), ("method",)
)


def stored_fits(
    store: Store, symbols: Sequence[str], definition_ids: Sequence[int], since: date
) -> Iterator[tuple[str, Columns]]:
    """Yield each symbol's `definition_id`, `day`, `window_hash`, `revision` and `reason`.

    Only fits from a date on are read. The reason is empty for a fit of the present revision.
    """
    query = f"""
        SELECT position, definition_id, {day_number("as_of")} AS day, window_hash, revision,
            coalesce(CASE WHEN revision < {REVISION} THEN reason END, '') AS reason
        FROM fits {OF_SYMBOLS} AND as_of >= $since
            AND list_contains($ids::INTEGER[], definition_id)
    """
    return by_symbol(store, query, symbols, ids=list(definition_ids), since=since)


def highest_figures(store: Store, symbol: str, definition_id: int, as_of: np.ndarray) -> np.ndarray:
    """Return the highest VaR or ES at any level on each of some days; 0 where there is none."""
    rows = store.rows(
        "SELECT as_of, max(greatest(var, es)) FROM forecasts "
        "WHERE symbol = ? AND definition_id = ? AND as_of >= ? GROUP BY as_of",
        [symbol, definition_id, as_of.min().item()],
    )
    highest = dict(rows)
    return np.array([highest.get(day, 0.0) for day in as_of.tolist()])


class StoredFigures(NamedTuple):
    """One model's one-day forecasts for one symbol, by rising `as_of`, each as (days, levels)."""

    as_of: np.ndarray
    var: np.ndarray
    es: np.ndarray
    tail_shape: np.ndarray


def stored_figures(
    store: Store,
    symbols: Sequence[str],
    definition_ids: Sequence[int],
    levels: int,
    first: date,
    last: date = date.max,
) -> Iterator[tuple[str, dict[int, StoredFigures]]]:
    """Yield each symbol's forecasts between two dates, by definition."""
    query = f"""
        SELECT position, definition_id, {day_number("as_of")} AS day, level, var,
            coalesce(es, 'nan') AS es, coalesce(tail_shape, 'nan') AS tail_shape
        FROM forecasts {OF_SYMBOLS} AND as_of BETWEEN $first AND $last
            AND list_contains($ids, definition_id)
    """
    ids = list(definition_ids)
    for symbol, columns in by_symbol(store, query, symbols, ids=ids, first=first, last=last):
        order, found = np.lexsort((columns["level"], columns["day"])), {}
        for id_ in ids:
            rows = order[columns["definition_id"][order] == id_]
            as_of = columns["day"][rows[::levels]].astype("datetime64[D]")
            figures = (columns[name][rows].reshape(-1, levels) for name in FIGURES)
            found[id_] = StoredFigures(as_of, *figures)
        yield symbol, found


def _first_days(store: Store, table: str) -> dict[str, date]:
    return dict(store.rows(f"SELECT symbol::VARCHAR, min(as_of)::DATE FROM {table} GROUP BY 1"))


def archive_forecasts(
    store: Store, tables: ForecastTables, stale: Mapping[str, np.ndarray], run_id: int
) -> int:
    """Move fits and their forecasts to the history, and count the fits.

    `stale` has the tables' keys, and a `reason`.
    """
    if not len(stale.get("symbol", ())):
        return 0
    keys = {name: stale[name] for name in tables.keys}
    with store.transaction(), as_table(store, "stale", keys):
        archive(store, tables.forecasts, keys, run_id, stale["reason"])
        moved = archive(store, tables.fits, keys, run_id, stale["reason"])
        note_changes(store, tables.subject, changed := _first_days(store, "stale"))
        if tables is ONE_DAY:
            rebuild_summaries(store, changed)
    return moved


def confirm_fits(store: Store, fits: Columns) -> None:
    """Give stored fits the caveats and revision of new ones that have the same figures."""
    names = [name for name in ("reason", "revision", "flags", "members_left_out") if name in fits]
    columns = {name: fits[name] for name in (*FIT_KEYS, *names)}
    columns["status"] = np.array(STATUSES, object)[fits["status"]]
    assigned = ", ".join(f"{name} = new.{name}" for name in (*names, "status"))
    _update_fits(store, columns, f"{assigned}, member_findings = NULL")


def mark_unaffected(store: Store, keys: Columns) -> None:
    """Raise the revision of fits that no correction of the code touches."""
    _update_fits(store, keys, f"revision = {REVISION}")


def _update_fits(store: Store, columns: Columns, assignments: str) -> None:
    if len(columns.get("symbol", ())):
        with as_table(store, "new", columns):
            store.execute(f"UPDATE fits SET {assignments} FROM new WHERE {_SAME_FIT}")
        rebuild_summaries(store, set(columns["symbol"]))


def write_forecasts(
    store: Store, tables: ForecastTables, rows: Columns, levels: Sequence[float], run_id: int
) -> Counter[str]:
    """Append fits and their forecasts, and count them by table and by any status but ok.

    A failed day gets only its fit, and a level that was not supplied gets no row.
    """
    import pandas as pd

    if not len(status := rows.get("status", np.empty(0))):
        return Counter()
    # Text that repeats goes far more quickly as categories.
    rows = rows | {name: pd.Categorical(rows[name]) for name in ("symbol", "model", *tables.labels)}
    fits = {name: rows[name] for name in rows if name not in (*FIGURES, *tables.labels)}
    fits["status"] = pd.Categorical.from_codes(status, STATUSES)
    made = (status != Status.FAILED)[:, None] & ~np.isnan(rows["var"])
    each_level, level = np.nonzero(made)
    forecasts = {
        **{name: rows[name][each_level] for name in (*tables.keys, "model", *tables.labels)},
        **{name: rows[name][made] for name in FIGURES},
        "level": np.array(levels)[level],
    }
    with (
        store.transaction(),
        as_table(store, "new_fits", fits),
        as_table(store, "new_forecasts", forecasts),
    ):
        insert(store, tables.fits, fits, run_id=run_id)
        insert(store, tables.forecasts, forecasts, run_id=run_id)
        note_changes(store, tables.subject, changed := _first_days(store, "new_fits"))
        if tables is ONE_DAY:
            typed = "symbol::VARCHAR AS symbol, model::VARCHAR AS model, as_of::DATE AS as_of"
            summarise_added(
                store,
                changed,
                f"(SELECT * REPLACE ({typed}, status::VARCHAR AS status, "
                "reason::VARCHAR AS reason) FROM new_fits)",
                f"(SELECT * REPLACE ({typed}), {run_id:d} AS run_id FROM new_forecasts)",
            )
    counts = Counter({tables.forecasts: len(each_level)})
    if tables is ONE_DAY:
        counts["fits"] = len(status)
    for each in list(Status)[1:]:
        counts[f"{tables.fits}_{STATUSES[each]}"] = int((status == each).sum())
    return counts
