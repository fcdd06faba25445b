"""The ways in which prices reach the store. Each is one transaction."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...config._prices import PriceSettings
from ...config.errors import RefusalError
from ..store import Store, Workspace
from ..store import _prices as sql
from ._delivery import clean_series
from ._portfolios import refresh_portfolios
from ._storing import IngestResult, apply_changed_settings, by_symbol, store_deliveries
from .reading import Reading
from .sources import Fetched, fetch_source

_FETCHED = "fetched"


def refresh_derived(store: Store, settings: PriceSettings, run_id: int) -> IngestResult:
    """Bring declared splits, checks, portfolios, shorts and `positions` up to date.

    Writes nothing if nothing has changed.
    """
    with store.transaction():
        result = apply_changed_settings(store, settings, run_id)
        result.include(refresh_portfolios(store, settings, run_id))
    return result


def issue_notes(store: Store, run_id: int) -> list[str]:
    """Return a line for each kind of data issue that a run found, with its newest example."""
    notes = []
    for kind, count, symbol, day, detail in sql.issues_by_kind(store, run_id):
        place = " ".join(str(part) for part in (symbol, day) if part)
        latest = ", the latest" if count > 1 else ""
        notes.append(f"{count:,} {kind}{latest}{': ' + place if place else ''}: {detail}")
    return notes


def store_series(
    store: Store,
    settings: PriceSettings,
    run_id: int,
    series: Mapping[str, tuple[Any, Any]],
    origin: str,
) -> IngestResult:
    """Store each symbol's dates and closes, in any order, with NaN for a missing close."""
    deliveries = []
    for symbol, (days, closes) in series.items():
        days, closes = np.asarray(days, "datetime64[D]"), np.array(closes, np.float64)
        if not symbol or days.ndim != 1 or days.shape != closes.shape or np.isnat(days).any():
            raise RefusalError(f"{origin}: {symbol!r} needs a name, and one date for each close.")
        deliveries.append(clean_series(symbol, days, closes, origin))
    return store_readings(store, settings, run_id, [Reading(origin, deliveries)])


def store_readings(
    store: Store,
    settings: PriceSettings,
    run_id: int,
    readings: Sequence[Reading],
    replace: bool = False,
) -> IngestResult:
    """Store what files hold, later files over earlier. `replace` discards their symbols first."""
    with store.transaction():
        result = _store(store, settings, run_id, readings, replace)
        result.include(refresh_derived(store, settings, run_id))
    result.notes += issue_notes(store, run_id)
    return result


def preview_readings(
    store: Store,
    settings: PriceSettings,
    readings: Sequence[Reading],
    replace: bool = False,
    refusal_only: bool = False,
) -> IngestResult:
    """Return the counts and refusals that storing would give. The store may be read-only.

    With `refusal_only`, stop early if it is plain that not every symbol would be refused.
    """
    if refusal_only:
        deliveries = by_symbol(each for reading in readings for each in reading.deliveries)
        first = dict([next(iter(deliveries.items()))])
        if not store_deliveries(store, settings, None, first, replace).failures:
            return IngestResult()
    return _store(store, settings, None, readings, replace)


def _store(
    store: Store,
    settings: PriceSettings,
    run_id: int | None,
    readings: Sequence[Reading],
    replace: bool = False,
) -> IngestResult:
    deliveries = by_symbol(each for reading in readings for each in reading.deliveries)
    result = store_deliveries(store, settings, run_id, deliveries, replace)
    if run_id is not None:
        issues = [
            issue
            for reading in readings
            if any(each.symbol not in result.failures for each in reading.deliveries)
            for issue in reading.issues
        ]
        sql.add_issues(store, run_id, issues)
    return result


def ingest_sources(
    store: Store, workspace: Workspace, settings: PriceSettings, run_id: int
) -> IngestResult:
    """Fetch and store every configured source. What fails is named, and stops nothing else."""
    marks = sql.load_marks(store, _FETCHED)
    newest = sql.last_dates(store) if settings.sources else {}
    # Fetching is slow and may fail, so it happens before the transaction opens.
    fetched = {
        name: fetch_source(name, settings, workspace.root, marks, newest)
        for name in settings.sources
    }
    result = IngestResult()
    with store.transaction():
        for name, parts in fetched.items():
            result.include(_store_source(store, settings, run_id, name, parts, marks))
        result.include(refresh_derived(store, settings, run_id))
    result.notes += issue_notes(store, run_id)
    return result


def _store_source(
    store: Store,
    settings: PriceSettings,
    run_id: int,
    name: str,
    parts: Sequence[Fetched],
    marks: Mapping[str, str],
) -> IngestResult:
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
    sql.write_marks(store, _FETCHED, done)
    return IngestResult({name: _summarised(name, causes)} if causes else {}, [], stored.counts)


def _summarised(name: str, causes: list[str], most: int = 10) -> str:
    text = " ".join(causes[:most])
    if len(causes) > most:
        text += f" And {len(causes) - most:,} more."
    if " --" in text:
        text += (
            f" (For a source, reading options go in sources.{name}.read, "
            'as date_order = "dmy" for --date-order dmy.)'
        )
    return text
