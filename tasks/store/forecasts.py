"""Writing and retiring forecasts and their fits."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from evtcore import Forecasts, Status
from evtcore.models import REVISION

from .bulk import OF_SYMBOLS, by_symbol, day_number, insert, offered, repeated
from .database import Store
from .journal import earliest, note_changes
from .latest import summarise_added, summarise_afresh

_STATUSES = [each.name.lower() for each in Status]


class Issued(NamedTuple):
    """One model's new forecasts for one symbol.

    `because` is None on a new day. On a day that was computed to check the stored forecast, it is
    the reason to give if that has to be replaced.
    """

    symbol: str
    model: str
    definition_id: int
    as_of: np.ndarray
    window_hash: np.ndarray
    revision: np.ndarray
    because: np.ndarray
    forecasts: Forecasts

    def take(self, rows: np.ndarray) -> "Issued":
        """Return the days that a mask selects."""
        arrays = (self.as_of, self.window_hash, self.revision, self.because)
        kept = self.forecasts.on(self.forecasts.days[rows])
        return Issued._make((*self[:3], *(array[rows] for array in arrays), kept))


class Outdated(NamedTuple):
    """Stored forecasts that must go to the history, and why."""

    symbol: str
    definition_id: int
    as_of: np.ndarray
    because: str


def stored_fits(
    store: Store, symbols: Sequence[str], definition_ids: Sequence[int], since: date
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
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


def stored_risks(
    store: Store, symbols: Sequence[str], definition_ids: Sequence[int], since: np.datetime64
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Yield each symbol's `definition_id`, `day`, `level`, `var` and `es` from a date on."""
    query = f"""
        SELECT position, definition_id, {day_number("as_of")} AS day, level, var,
            coalesce(es, 'nan') AS es
        FROM forecasts {OF_SYMBOLS} AND as_of >= $since AND list_contains($ids, definition_id)
    """
    return by_symbol(store, query, symbols, ids=list(definition_ids), since=since.item())


def retire(store: Store, outdated: Sequence[Outdated], run_id: int) -> None:
    """Move forecasts and their fits to the history, in one transaction."""
    import pandas as pd

    if not outdated:
        return
    counts = [len(group.as_of) for group in outdated]
    symbols = [group.symbol for group in outdated]
    frame = pd.DataFrame(
        {
            "symbol": repeated(symbols, counts),
            "definition_id": np.repeat([group.definition_id for group in outdated], counts),
            "as_of": _timestamps([group.as_of for group in outdated]),
            "because": repeated([group.because for group in outdated], counts),
        }
    )
    matches = """
        old.symbol = outdated.symbol::VARCHAR AND old.definition_id = outdated.definition_id
        AND old.as_of = outdated.as_of::DATE AND old.symbol BETWEEN ? AND ?
    """
    bounds = [min(symbols), max(symbols)]
    with store.transaction(), store.registered("outdated", frame):
        for table in ("forecasts", "fits"):
            store.execute(
                f"INSERT INTO replaced_{table} BY NAME "
                "SELECT old.*, ? AS replaced_by_run_id, because AS replaced_because "
                f"FROM {table} old, outdated WHERE {matches}",
                [run_id, *bounds],
            )
            store.execute(f"DELETE FROM {table} old USING outdated WHERE {matches}", bounds)
        summarise_afresh(store, set(symbols))
        note_changes(store, "forecasts", _first_days(outdated))


def _first_days(parts: Sequence[Issued] | Sequence[Outdated]) -> dict[str, date]:
    return earliest(*({part.symbol: part.as_of} for part in parts))


def _timestamps(dates: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(dates).astype("datetime64[s]")


def _keys(issued: Sequence[Issued], counts: Sequence[int]) -> dict[str, np.ndarray]:
    return {
        "symbol": repeated([part.symbol for part in issued], counts),
        "model": repeated([part.model for part in issued], counts),
        "definition_id": np.repeat([part.definition_id for part in issued], counts),
    }


def _fit_columns(issued: Sequence[Issued]) -> dict[str, np.ndarray]:
    import pandas as pd

    results = [part.forecasts for part in issued]
    status = np.concatenate([result.status for result in results])
    return {
        **_keys(issued, [len(part.as_of) for part in issued]),
        "as_of": _timestamps([part.as_of for part in issued]),
        "status": pd.Categorical.from_codes(status, _STATUSES),
        "reason": np.concatenate([result.reasons for result in results]),
        "window_hash": np.concatenate([part.window_hash for part in issued]),
        "revision": np.concatenate([part.revision for part in issued]),
    }


def confirm_fits(store: Store, issued: Sequence[Issued]) -> None:
    """Give stored fits the status, reason and revision of new ones that have the same numbers."""
    import pandas as pd

    if issued:
        with store.registered("confirmed", pd.DataFrame(_fit_columns(issued))):
            store.execute(
                """
                UPDATE fits SET status = new.status::VARCHAR, reason = new.reason::VARCHAR,
                    revision = new.revision, member_findings = NULL
                FROM confirmed new
                WHERE fits.symbol = new.symbol::VARCHAR AND fits.as_of = new.as_of::DATE
                    AND fits.definition_id = new.definition_id
                """
            )
        summarise_afresh(store, {part.symbol for part in issued})


def clear_fits(store: Store, cleared: Sequence[tuple[str, int, np.ndarray]]) -> None:
    """Raise the revision of each symbol's and definition's fits on days that no fix touches."""
    import pandas as pd

    if not cleared:
        return
    symbols, ids, days = zip(*cleared, strict=True)
    counts = [len(as_of) for as_of in days]
    keys = {"symbol": repeated(symbols, counts), "definition_id": np.repeat(ids, counts)}
    with store.registered("cleared", pd.DataFrame({**keys, "as_of": _timestamps(days)})):
        store.execute(
            f"""
            UPDATE fits SET revision = {REVISION} FROM cleared
            WHERE fits.symbol = cleared.symbol::VARCHAR AND fits.as_of = cleared.as_of::DATE
                AND fits.definition_id = cleared.definition_id
            """
        )
    summarise_afresh(store, set(symbols))


def write_forecasts(
    store: Store, issued: Sequence[Issued], levels: Sequence[float], run_id: int
) -> None:
    """Append forecasts and their fits in one transaction. A failed day gets only its fit."""
    if not issued:
        return
    results, fits = [part.forecasts for part in issued], _fit_columns(issued)
    counts = [len(part.as_of) for part in issued]
    kinds = {name: column.dtype for result in results for name, column in result.details.items()}
    for name, kind in kinds.items():
        absent = np.full(max(counts), None if kind == np.dtype(object) else np.nan)
        fits[name] = np.concatenate(
            [result.details.get(name, absent[: len(result.days)]) for result in results]
        )
    made = np.concatenate([result.status for result in results]) != Status.FAILED
    made_counts = [len(levels) * int((result.status != Status.FAILED).sum()) for result in results]
    forecasts = {
        **_keys(issued, made_counts),
        "as_of": np.repeat(fits["as_of"][made], len(levels)),
        "level": np.tile(levels, int(made.sum())),
    }
    for name in ("var", "es", "tail_shape"):
        forecasts[name] = np.concatenate([getattr(result, name) for result in results])[
            made
        ].ravel()
    with store.transaction():
        insert(store, "fits", fits, run_id=run_id)
        insert(store, "forecasts", forecasts, run_id=run_id)
        note_changes(store, "forecasts", since := _first_days(issued))
        with offered(store, "new_fits", fits), offered(store, "new_forecasts", forecasts):
            typed = "symbol::VARCHAR AS symbol, model::VARCHAR AS model, as_of::DATE AS as_of"
            summarise_added(
                store,
                since,
                f"(SELECT * REPLACE ({typed}, status::VARCHAR AS status, "
                "reason::VARCHAR AS reason) FROM new_fits)",
                f"(SELECT * REPLACE ({typed}), {int(run_id)} AS run_id FROM new_forecasts)",
            )
