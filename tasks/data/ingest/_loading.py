"""The ways in which prices reach the store. Each is one transaction."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ....config import PriceSettings
from ....config.errors import RefusalError
from ...base.outcome import Issue, Outcome
from ...store import Store, Workspace, prices as sql
from ...store.data_issues import add_issues, issues_by_kind
from ..portfolios import refresh_portfolios
from ..prices import (
    PriceMemory,
    apply_changed_settings,
    by_symbol,
    clean_series,
    last_possible_day,
    store_deliveries,
)
from ..prices.reading import Reading
from ..prices.sources import Fetched, fetch_source
from ..tables import option_hint

FETCHED = "fetched"
_MOST_CAUSES = 10


def refresh_derived(store: Store, settings: PriceSettings, run_id: int) -> Outcome:
    """Bring splits, corrections, checks, portfolios, shorts and `positions` up to date.

    Writes nothing if nothing has changed.
    """
    with store.transaction():
        result = apply_changed_settings(store, settings, run_id)
        result.include(refresh_portfolios(store, settings, run_id))
    return result


def issue_notes(store: Store, run_id: int) -> list[str]:
    """Return a line for each kind of data issue that a run found, with its newest example."""
    notes = []
    for kind, count, symbol, day, detail in issues_by_kind(store, run_id):
        place = " ".join(str(part) for part in (symbol, day) if part)
        latest = ", the latest" if count > 1 else ""
        notes.append(f"{count:,} {kind}{latest}{': ' + place if place else ''}: {detail}")
    return notes


def store_series(
    store: Store,
    settings: PriceSettings,
    run_id: int,
    series: Mapping[str, tuple[Any, ...]],
    origin: str,
) -> Outcome:
    """Store each symbol's dates and closes, in any order, with NaN for a missing close.

    A third array may give each day's open, high and low.
    """
    deliveries = []
    for symbol, (days, closes, *rest) in series.items():
        days, closes = np.asarray(days, "datetime64[D]"), np.array(closes, np.float64)
        if not symbol or days.ndim != 1 or days.shape != closes.shape or np.isnat(days).any():
            raise RefusalError(f"{origin}: {symbol!r} needs a name, and one date for each close.")
        bars = np.array(rest[0], np.float64).reshape(len(days), 3) if rest else None
        deliveries.append(clean_series(symbol, days, closes, origin, bars=bars))
    return store_readings(store, settings, run_id, [Reading(origin, deliveries)])


def store_readings(
    store: Store,
    settings: PriceSettings,
    run_id: int,
    readings: Sequence[Reading],
    replace: bool = False,
) -> Outcome:
    """Store what files hold, later files over earlier. `replace` discards their symbols first."""
    with store.transaction():
        result = _store(store, settings, run_id, readings, replace)
        result.include(refresh_derived(store, settings, run_id))
    result.note("data issues", issue_notes(store, run_id))
    return result


def reading_notes(readings: Iterable[Reading]) -> list[str]:
    """Return what the reader has to say, once for all the files of which it says the same."""
    origins: dict[str, list[str]] = {}
    for reading in readings:
        for note in reading.notes:
            origins.setdefault(note, []).append(reading.origin)
    return [
        f"{first}{f' and {len(others):,} more' if others else ''}: {note}"
        for note, (first, *others) in origins.items()
    ]


def _store(
    store: Store,
    settings: PriceSettings,
    run_id: int,
    readings: Sequence[Reading],
    replace: bool = False,
) -> Outcome:
    deliveries = by_symbol(each for reading in readings for each in reading.deliveries)
    result = store_deliveries(store, settings, run_id, deliveries, replace)
    issues = [
        issue
        for reading in readings
        if any(each.symbol not in result.failures for each in reading.deliveries)
        for issue in reading.issues
    ]
    add_issues(store, run_id, issues)
    result.note("reading", reading_notes(readings))
    return result


def ingest_source(
    store: Store, workspace: Workspace, settings: PriceSettings, run_id: int, name: str
) -> Outcome:
    """Fetch and store one configured source. What fails is named, and stops nothing else."""
    marks = sql.load_marks(store, FETCHED)
    # Fetching is slow and may fail, so it happens before the transaction opens.
    newest = sql.last_dates(store, until=last_possible_day())
    parts = fetch_source(name, settings, workspace.root, marks, newest, PriceMemory(store))
    with store.transaction():
        return _store_source(store, settings, run_id, name, parts, marks)


def _store_source(
    store: Store,
    settings: PriceSettings,
    run_id: int,
    name: str,
    parts: Sequence[Fetched],
    marks: Mapping[str, str],
) -> Outcome:
    stored = _store(store, settings, run_id, [part.reading for part in parts if part.reading])
    causes = [part.failure for part in parts if part.failure] + list(stored.failures.values())
    done = {}
    for part in parts:
        reading = part.reading or Reading("")
        causes += [f"{reading.origin}: {cause}" for cause in reading.refused.values()]
        # What failed stays unmarked, so that it is tried, and reported, again.
        whole = not reading.refused and all(
            each.symbol not in stored.failures for each in reading.deliveries
        )
        if whole and part.mark and marks.get(part.key) != part.mark:
            done[part.key] = part.mark
    sql.write_marks(store, FETCHED, done)
    cause = " ".join(causes[:_MOST_CAUSES])
    if len(causes) > _MOST_CAUSES:
        cause += f" And {len(causes) - _MOST_CAUSES:,} more."
    refused = (part.needs_option or (part.reading and part.reading.refused) for part in parts)
    if stored.failures or any(refused):
        cause += option_hint(f"sources.{name}.read")
    return Outcome(
        {name: cause} if causes else {},
        stored.issues + [Issue("source", note) for part in parts for note in part.notes],
        stored.counts,
        [part.traceback for part in parts if part.traceback],
    )
