"""Loading the files that a user names: read them all, try them, then store them in one run."""

import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import duckdb
import numpy as np

from ....config import PriceSettings, ReadOptions, Settings
from ....config.errors import RefusalError, RunStoppedError
from ...base.outcome import Outcome
from ...store import Store, Workspace, open_working
from ...store.database import published_or_empty
from ...store.runs import recorded_run
from ..books.update import refresh_books
from ..prices import PriceMemory, by_symbol, expand, last_possible_day, store_deliveries
from ..prices.reading import Reading, read_prices
from ._loading import reading_notes, store_readings

_SHOWN_AS = {
    "returns": "Returns are shown as log-losses: positive when money was lost.",
    "pnl": "Profits are shown as losses: positive when money was lost.",
}
# How DuckDB words it when the error is of another class, as it is in a commit or checkpoint.
_SIGNS = ("out of memory", "allocate", "bad_alloc", "failed to pin")


class Loaded(NamedTuple):
    """What one file gave for one symbol."""

    file: str
    symbol: str
    kept: int
    dropped: int
    first_date: datetime.date | None = None
    first: float | None = None
    last_date: datetime.date | None = None
    last: float | None = None


@dataclass
class Ingested(Outcome):
    """The outcome of loading files. `facts` says, for each file, how it was read."""

    facts: dict[str, dict[str, str]] = field(default_factory=dict)
    loaded: list[Loaded] = field(default_factory=list)


def ingest_files(
    workspace: Workspace,
    settings: Settings,
    patterns: Sequence[str],
    options: ReadOptions,
    replace: bool = False,
    dry_run: bool = False,
) -> Ingested:
    """Load files, folders or patterns, with `options` laid over those of the settings.

    What cannot be loaded is named in the result's failures. If nothing can, this raises
    RefusalError and leaves not even a run behind.
    """
    options, result = settings.ingest.overridden_by(options), Ingested()
    with within_memory():
        with published_or_empty(workspace) as store:
            memory = PriceMemory(None if replace else store)
            readings = _read_all(patterns, options, settings, memory, result.failures)
            del memory
            stored = _tried(store, settings, readings, replace, in_full=dry_run)
        symbols = {each.symbol for reading in readings for each in reading.deliveries}
        if symbols <= stored.failures.keys():
            raise RefusalError("\n".join((result.failures | stored.failures).values()))
        if dry_run:
            stored.issues = []
            stored.note("reading", [*reading_notes(readings), *_found_while_reading(readings)])
        else:
            given = {"files": patterns, "replace": replace} | options.model_dump(exclude_unset=True)
            wait = settings.execution.lock_wait_seconds
            with recorded_run(workspace, "ingest", given, wait) as run:
                # Once more here, so that the run is recorded as refused and with this cause.
                with within_memory(), open_working(workspace) as store:
                    stored = store_readings(store, settings, run.run_id, readings, replace)
                    stored.include(refresh_books(store, settings, run.run_id))
                # A portfolio whose other members are still to be loaded is no fault of these files.
                for name in sorted(stored.failures.keys() - symbols):
                    stored.note("not built", [f"{name}: {stored.failures.pop(name)}"])
                run.counts.update(stored.counts)
                run.issues = stored.issues = run.issues + stored.issues
                run.failures |= result.failures | stored.failures
    result.facts = {reading.origin: reading.facts for reading in readings}
    result.loaded = [row for row in _loaded(readings) if row.symbol not in stored.failures]
    bases = {each.basis for reading in readings for each in reading.deliveries}
    result.note("reading", [note for basis, note in _SHOWN_AS.items() if basis in bases])
    result.include(stored)
    return result


def _read_all(
    patterns: Sequence[str],
    options: ReadOptions,
    settings: PriceSettings,
    memory: PriceMemory,
    failures: dict[str, str],
) -> list[Reading]:
    paths, readings = [], []
    for pattern in patterns:
        try:
            if not (found := expand(pattern, Path())):
                raise RefusalError(f"{pattern}: no CSV or other price file matches.")
            paths += found
        except RefusalError as refusal:
            failures[pattern] = str(refusal)
    taken = 0.0
    for path in dict.fromkeys(paths):
        try:
            reading = read_prices(
                path, options, settings.limits, recall=memory, megabytes_taken=taken
            )
        except RefusalError as refusal:
            failures[str(path)] = _for_validate(path, options, settings) or str(refusal)
            continue
        memory.learn(reading.deliveries)
        readings.append(reading)
        taken += reading.megabytes
        advice = reading.refused and _for_validate(path, options, settings)
        for symbol, cause in reading.refused.items():
            failures[f"{path} ({symbol})"] = advice or f"{path}: {cause}"
    return readings


def _for_validate(path: Path, options: ReadOptions, settings: PriceSettings) -> str | None:
    """Say what to do with a file of forecasts, unless the user is after one of its columns."""
    from ..supplied import holds_forecasts  # SciPy is slow to import, and seldom needed here

    if options.values != "prices" or not holds_forecasts(path, options, settings.limits):
        return None
    return (
        f"{path}: it holds VaR and P&L, not prices. Backtest it with `tailwatch validate`, or load "
        "its P&L alone with --values pnl and --price-column."
    )


def _tried(
    store: Store, settings: PriceSettings, readings: Sequence[Reading], replace: bool, in_full: bool
) -> Outcome:
    """Return what storing would give; unless `in_full`, nothing once a symbol is seen to load."""
    deliveries = by_symbol(each for reading in readings for each in reading.deliveries)
    first = dict(list(deliveries.items())[:1])
    if not (in_full or store_deliveries(store, settings, None, first, replace).failures):
        return Outcome()
    return store_deliveries(store, settings, None, deliveries, replace)


def _found_while_reading(readings: Sequence[Reading]) -> list[str]:
    counts = Counter(issue.code for reading in readings for issue in reading.issues)
    for reading in readings:
        for each in reading.deliveries:
            counts.update(issue.code for issue in each.issues)
            counts["future_date"] += len(each.dates) - _come(each.dates)
    return [f"{count:,} {kind}" for kind, count in counts.items() if count]


def _come(dates: np.ndarray) -> int:
    return int((dates <= np.datetime64(last_possible_day())).sum())


def _loaded(readings: Sequence[Reading]) -> Iterator[Loaded]:
    for reading in readings:
        # A row with no date belongs to no symbol, unless the file has only one.
        strays = reading.stray_rows if len(reading.deliveries) == 1 else 0
        for each in reading.deliveries:
            kept = _come(each.dates)
            dropped = reading.rows[each.symbol] - kept + strays
            rows = (0, kept - 1) if kept else ()
            ends = [column[row].item() for row in rows for column in (each.dates, each.values)]
            yield Loaded(reading.origin, each.symbol, kept, dropped, *ends)


@contextmanager
def within_memory() -> Iterator[None]:
    """Refuse if the block runs out of memory."""
    try:
        yield
    except (MemoryError, duckdb.Error, RunStoppedError) as error:
        text = str(error).lower()
        if not isinstance(error, MemoryError) and not any(sign in text for sign in _SIGNS):
            raise
        # Only DuckDB's own limit is reported with the amount in use.
        limit = " Or set TAILWATCH_DATABASE_MEMORY higher, as 1GB." if " used)" in text else ""
        raise RefusalError(
            "there was not enough memory to load these files. Nothing that was stored is lost. "
            f"Load them again, fewer or smaller ones at a time, or free some memory.{limit}"
        ) from None
