"""The tables behind the view `rolling_backtests`."""

from collections.abc import Mapping
from datetime import date
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from evtcore.backtests import rolling_table

from .backtests import COVERAGE
from .bulk import as_table, insert, repeated, transposed
from .database import Store
from .journal import forget_progress


class RollingHits(NamedTuple):
    """A symbol's hits in the rolling window on each of its `days`, which are all from `since` on.

    `counts` has a row for each model and level in `records`, and -1 where no full window ends.
    """

    since: date
    days: np.ndarray
    records: list[tuple[str, float]]
    counts: np.ndarray


def set_rolling_window(store: Store, window: int) -> None:
    """Give the `rolling_backtests` view its window, at every level that any model has had."""
    levels = store.rows(
        "SELECT DISTINCT unnest((definition -> 'levels')::DOUBLE[]) FROM models ORDER BY 1"
    )
    present = store.rows("SELECT DISTINCT n, level FROM _rolling_verdicts ORDER BY level")
    if present == [(window, level) for (level,) in levels]:
        return
    rows = [(level, *row) for (level,) in levels for row in rolling_table(window, level)]
    names = ("level", "hits", "kupiec_statistic", "kupiec_p_value", "zone")
    columns = {name: [row[index] for row in rows] for index, name in enumerate(names)}
    with store.transaction():
        if any(n != window for n, _ in present):
            forget_progress(store, COVERAGE)
        store.execute("DELETE FROM _rolling_verdicts")
        insert(store, "_rolling_verdicts", columns, n=window)


def replace_rolling_hits(store: Store, rolling: Mapping[str, RollingHits]) -> None:
    """Replace each symbol's rows from a date on, in the caller's transaction."""
    first_dates = [part.since for part in rolling.values()]
    store.execute(
        "DELETE FROM _rolling_hits old USING (SELECT unnest(?) AS symbol, unnest(?) AS since) new "
        "WHERE old.symbol = new.symbol AND old.date >= since AND old.date >= ?",
        [list(rolling), first_dates, min(first_dates)],
    )
    parts = {symbol: part for symbol, part in rolling.items() if part.records}
    if not parts:
        return
    slots = _slots(store, {record for part in parts.values() for record in part.records})
    sizes = [len(part.days) for part in parts.values()]
    counts = np.full((len(slots), sum(sizes)), -1, np.int16)
    for part, end in zip(parts.values(), accumulate(sizes), strict=True):
        counts[[slots[record] for record in part.records], end - len(part.days) : end] = part.counts
    columns = {
        "symbol": repeated(list(parts), sizes),
        "day": np.concatenate([part.days for part in parts.values()]).astype("datetime64[s]"),
        "has_window": counts.max(axis=0) >= 0,
        **{f"slot_{number}": row for number, row in enumerate(counts)},
    }
    listed = ", ".join(f"nullif(slot_{number}, -1)" for number in range(len(slots)))
    with as_table(store, "counted", columns):
        store.execute(
            "INSERT INTO _rolling_hits (symbol, date, counts) "
            f"SELECT symbol, day::DATE, [{listed}] FROM counted WHERE has_window"
        )


def _slots(store: Store, records: set[tuple[str, float]]) -> dict[tuple[str, float], int]:
    """Return the place, from 0, of every model and level, having given one to each new record."""
    known = store.rows("SELECT model, level FROM _rolling_slots ORDER BY slot")
    new = enumerate(sorted(records.difference(known)), len(known) + 1)
    rows = [(slot, *record) for slot, record in new]
    insert(store, "_rolling_slots", transposed(["slot", "model", "level"], rows))
    return {record: place for place, record in enumerate([*known, *(row[1:] for row in rows)])}
