"""Writing and retiring forecasts and their fits."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evtcore import Forecasts, Status

from ._bulk import OF_SYMBOLS, by_symbol, day_number, insert, repeated
from ._database import Store


class Issued(NamedTuple):
    """One model's new forecasts for one symbol."""

    symbol: str
    model: str
    definition_id: int
    as_of: np.ndarray
    window_hash: np.ndarray
    forecasts: Forecasts


class Outdated(NamedTuple):
    """Stored forecasts that must go to the history, and why."""

    symbol: str
    definition_id: int
    as_of: np.ndarray
    because: str


def stored_fits(
    store: Store, symbols: Sequence[str], models: Sequence[str]
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Yield each symbol's `definition_id`, `day` and `window_hash` for these models."""
    query = f"""
        SELECT position, definition_id, {day_number("as_of")} AS day, window_hash
        FROM fits {OF_SYMBOLS}
            AND definition_id IN (
                SELECT definition_id FROM models WHERE list_contains($models::VARCHAR[], model)
            )
    """
    return by_symbol(store, query, symbols, models=list(models))


def stored_var(
    store: Store, symbols: Sequence[str], definition_ids: Sequence[int], since: np.datetime64
) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Yield each symbol's `definition_id`, `day`, `level` and `var` from a date on."""
    query = f"""
        SELECT position, definition_id, {day_number("as_of")} AS day, level, var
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
                f"INSERT INTO replaced_{table} SELECT old.*, ?, because "
                f"FROM {table} old, outdated WHERE {matches}",
                [run_id, *bounds],
            )
            store.execute(f"DELETE FROM {table} old USING outdated WHERE {matches}", bounds)


def _timestamps(dates: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(dates).astype("datetime64[s]")


def _keys(issued: Sequence[Issued], counts: Sequence[int]) -> dict[str, np.ndarray]:
    return {
        "symbol": repeated([part.symbol for part in issued], counts),
        "model": repeated([part.model for part in issued], counts),
        "definition_id": np.repeat([part.definition_id for part in issued], counts),
    }


def write_forecasts(
    store: Store, issued: Sequence[Issued], levels: Sequence[float], run_id: int
) -> None:
    """Append forecasts and their fits in one transaction. A failed day gets only its fit."""
    import pandas as pd

    if not issued:
        return
    results = [part.forecasts for part in issued]
    counts = [len(part.as_of) for part in issued]
    status = np.concatenate([result.status for result in results])
    as_of = _timestamps([part.as_of for part in issued])
    fits = {
        **_keys(issued, counts),
        "as_of": as_of,
        "status": pd.Categorical.from_codes(status, [each.name.lower() for each in Status]),
        "reason": np.concatenate([result.reasons for result in results]),
        "window_hash": np.concatenate([part.window_hash for part in issued]),
    }
    kinds = {name: column.dtype for result in results for name, column in result.details.items()}
    for name, kind in kinds.items():
        absent = np.full(max(counts), None if kind == np.dtype(object) else np.nan)
        fits[name] = np.concatenate(
            [result.details.get(name, absent[: len(result.days)]) for result in results]
        )
    made = status != Status.FAILED
    made_counts = [len(levels) * int((result.status != Status.FAILED).sum()) for result in results]
    forecasts = {
        **_keys(issued, made_counts),
        "as_of": np.repeat(as_of[made], len(levels)),
        "level": np.tile(levels, int(made.sum())),
    }
    for name in ("var", "es", "tail_shape"):
        forecasts[name] = np.concatenate([getattr(result, name) for result in results])[
            made
        ].ravel()
    with store.transaction():
        insert(store, "fits", fits, run_id=run_id)
        insert(store, "forecasts", forecasts, run_id=run_id)
