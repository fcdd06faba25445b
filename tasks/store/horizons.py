"""The SQL of forecasts over several days."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from evtcore import Status
from evtcore.horizons import REVISION, HorizonForecasts

from .backtests import COLUMNS
from .bulk import OF_SYMBOLS, by_symbol, day_number, insert, offered, repeated
from .database import Store
from .journal import earliest, forget_progress, note_changes

Columns = dict[str, np.ndarray]

# The steps that follow the journal of changes.
FORECASTS, LOSSES, BACKTESTS = "horizon forecasts", "horizon losses", "horizon backtests"
CUT_SHORT = 0  # the revision of work that an error stopped, so that every run tries it again
# What a horizon needs of a one-day fit, besides its status, reason and weights.
FIT_NUMBERS = (
    *("volatility", "mean_loss", "members_used"),
    *("mu", "phi", "omega", "alpha", "gamma", "beta", "delta", "nu", "skew"),
)
_ON_RECORD = ("horizon_forecasts", "horizon_fits")
_STATUSES = [each.name.lower() for each in Status]
_CHOSEN = "symbol IN (SELECT unnest($symbols)) AND symbol BETWEEN $lowest AND $highest"
_RECENT = f"{_CHOSEN} AND as_of >= $since"
_KEYS = f"position, definition_id, {day_number('as_of')} AS day"
_RISKS = "level, var, coalesce(es, 'nan') AS es, coalesce(tail_shape, 'nan') AS tail_shape"


class Extended(NamedTuple):
    """One model's new forecasts over one horizon for one symbol."""

    symbol: str
    model: str
    definition_id: int
    horizon: int
    as_of: np.ndarray
    fit_run_ids: np.ndarray
    revision: int
    forecasts: HorizonForecasts


def _chosen(symbols: Sequence[str]) -> dict[str, object]:
    return {"symbols": list(symbols), "lowest": min(symbols), "highest": max(symbols)}


def _withdraw(
    store: Store, run_id: int, condition: str, parameters: Mapping[str, object], because: str
) -> int:
    """Move the rows that meet a condition to the record, and count the fits among them."""
    for table in _ON_RECORD:
        moved = store.value(
            f"INSERT INTO replaced_{table} BY NAME SELECT *, $run_id AS replaced_by_run_id, "
            f"$because AS replaced_because FROM {table} WHERE {condition}",
            {**parameters, "run_id": run_id, "because": because},
        )
    for table in (*_ON_RECORD, "horizon_backtests", "_horizon_losses"):
        store.execute(f"DELETE FROM {table} WHERE {condition}", parameters)
    return int(moved)


def withdraw_horizons(store: Store, run_id: int, symbols: Sequence[str], because: str) -> None:
    """Move all horizon forecasts of some symbols to the record, and drop their verdicts."""
    if symbols:
        with store.transaction():
            _withdraw(store, run_id, _CHOSEN, _chosen(symbols), because)
            for step in (FORECASTS, LOSSES, BACKTESTS):
                forget_progress(store, step, symbols)


def symbols_in_horizons(store: Store) -> set[str]:
    """Return the symbols that the current tables hold."""
    query = "SELECT symbol FROM horizon_fits UNION SELECT symbol FROM _horizon_losses"
    return {symbol for (symbol,) in store.rows(query)}


def stored_horizons(store: Store) -> set[int]:
    """Return the horizons that the current tables hold."""
    query = "SELECT horizon FROM horizon_fits UNION SELECT horizon FROM _horizon_losses"
    return {horizon for (horizon,) in store.rows(query)}


def withdraw_other_horizons(store: Store, run_id: int, kept: Sequence[int]) -> int:
    """Move every horizon but these to the record, for all symbols, and count the fits."""
    if not (gone := sorted(stored_horizons(store) - set(kept))):
        return 0
    with store.transaction():
        for step in (FORECASTS, LOSSES, BACKTESTS):
            forget_progress(store, step)
        condition = "horizon IN (SELECT unnest($gone))"
        return _withdraw(store, run_id, condition, {"gone": gone}, "horizon removed")


def retire_stale(
    store: Store, run_id: int, symbols: Sequence[str], method: str, since: date
) -> int:
    """Move to the record what rests on a replaced one-day fit or another method, and count it.

    Only days from a date on are looked at.
    """
    stale = store.execute(
        f"""
        SELECT own.symbol, own.definition_id, own.as_of, horizon, CASE
            WHEN present.run_id IS NULL THEN coalesce(earlier.replaced_because, 'fit replaced')
            WHEN configured_method <> $method THEN 'method changed'
            WHEN own.revision = {CUT_SHORT} THEN 'tried again after an error'
            ELSE 'code revised'
        END AS because
        FROM (FROM horizon_fits WHERE {_RECENT}) own
        LEFT JOIN (FROM fits WHERE {_RECENT}) present
            ON present.symbol = own.symbol AND present.definition_id = own.definition_id
            AND present.as_of = own.as_of AND present.run_id = own.fit_run_id
        LEFT JOIN (FROM replaced_fits WHERE {_RECENT}) earlier
            ON earlier.symbol = own.symbol AND earlier.definition_id = own.definition_id
            AND earlier.as_of = own.as_of AND earlier.run_id = own.fit_run_id
        WHERE present.run_id IS NULL OR configured_method <> $method OR own.revision <> {REVISION}
        """,
        {**_chosen(symbols), "method": method, "since": since},
    ).fetchnumpy()
    if not len(stale["symbol"]):
        return 0
    matches = """
        old.symbol = stale.symbol AND old.definition_id = stale.definition_id
        AND old.as_of = stale.as_of::DATE AND old.horizon = stale.horizon
        AND old.symbol BETWEEN ? AND ?
    """
    bounds = [min(symbols), max(symbols)]
    with store.transaction(), offered(store, "stale", stale):
        for table in _ON_RECORD:
            store.execute(
                f"INSERT INTO replaced_{table} BY NAME "
                "SELECT old.*, ? AS replaced_by_run_id, because AS replaced_because "
                f"FROM {table} old, stale WHERE {matches}",
                [run_id, *bounds],
            )
            store.execute(f"DELETE FROM {table} old USING stale WHERE {matches}", bounds)
        first = store.rows("SELECT symbol, min(as_of)::DATE FROM stale GROUP BY symbol")
        note_changes(store, "horizons", dict(first))
    return len(stale["symbol"])


def missing_horizons(
    store: Store,
    symbols: Sequence[str],
    horizons: Sequence[int],
    asked: tuple[Sequence[int], date, date],
    renewable: Sequence[int],
    run_id: int,
    since: date,
) -> Iterator[tuple[str, Columns]]:
    """Yield each symbol's `definition_id`, `day` and `horizon` where a one-day fit lacks one.

    `asked` is definitions and a range of `as_of`. Whatever this run has retired of the `renewable`
    definitions is included wherever it lies. `retired` marks all that it has retired. No day before
    `since` is looked at.
    """
    query = f"""
        SELECT {_KEYS}, horizon, retired IS NOT NULL AS retired
        FROM (
            SELECT symbol, definition_id, as_of, unnest($horizons::INTEGER[]) AS horizon
            FROM fits WHERE {_RECENT}
        ) possible
        ANTI JOIN (FROM horizon_fits WHERE {_RECENT}) present
            USING (symbol, definition_id, as_of, horizon)
        LEFT JOIN (
            SELECT symbol, definition_id, as_of, horizon, true AS retired
            FROM replaced_horizon_fits WHERE replaced_by_run_id = $run_id AND {_CHOSEN}
        ) earlier USING (symbol, definition_id, as_of, horizon)
        {OF_SYMBOLS} AND (
            list_contains($ids::INTEGER[], definition_id) AND as_of BETWEEN $first AND $last
            OR retired AND list_contains($renewable::INTEGER[], definition_id)
        )
    """
    ids, first, last = asked
    return by_symbol(
        store,
        query,
        symbols,
        first=first,
        last=last,
        run_id=run_id,
        since=since,
        horizons=list(horizons),
        ids=list(ids),
        renewable=list(renewable),
    )


def one_day_forecasts(
    store: Store, symbols: Sequence[str], first: date, last: date
) -> Iterator[tuple[str, Columns, Columns]]:
    """Yield each symbol's fits and forecasts in a range. Only a fallback's reason is read."""
    numbers = ", ".join(f"coalesce({name}::DOUBLE, 'nan') AS {name}" for name in FIT_NUMBERS)
    within = f"{OF_SYMBOLS} AND as_of BETWEEN $first AND $last"
    fits = f"""
        SELECT {_KEYS}, run_id, {numbers},
            (list_position({_STATUSES}, status) - 1)::TINYINT AS status,
            coalesce(CASE WHEN status = 'fallback' THEN reason END, '') AS reason,
            coalesce(weights, '') AS weights
        FROM fits {within}
    """
    forecasts = f"SELECT {_KEYS}, {_RISKS} FROM forecasts {within}"
    for (symbol, fit_columns), (_, risks) in zip(
        by_symbol(store, fits, symbols, first=first, last=last),
        by_symbol(store, forecasts, symbols, first=first, last=last),
        strict=True,
    ):
        yield symbol, fit_columns, risks


def write_horizons(
    store: Store, parts: Sequence[Extended], levels: Sequence[float], method: str, run_id: int
) -> Counter[str]:
    """Append forecasts and their fits in one transaction, and count them."""
    import pandas as pd

    if not parts:
        return Counter()
    days = [len(part.as_of) for part in parts]

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(part.forecasts, name) for part in parts])

    keys = {
        "symbol": repeated([part.symbol for part in parts], days),
        "model": repeated([part.model for part in parts], days),
        "definition_id": np.repeat([part.definition_id for part in parts], days),
        "horizon": np.repeat([part.horizon for part in parts], days),
        "as_of": np.concatenate([part.as_of for part in parts]).astype("datetime64[s]"),
    }
    status = joined("status")
    fits = {
        **keys,
        "status": pd.Categorical.from_codes(status, _STATUSES),
        "reason": joined("reasons"),
        "configured_method": repeated([method], [len(status)]),
        "revision": np.repeat([part.revision for part in parts], days),
        "fit_run_id": np.concatenate([part.fit_run_ids for part in parts]),
    }
    made = np.flatnonzero(status != Status.FAILED)
    rows = np.repeat(made, len(levels))
    forecasts = {
        **{name: column[rows] for name, column in keys.items()},
        "level": np.tile(levels, len(made)),
        "method": pd.Categorical(joined("methods"))[rows],
        **{name: joined(name)[made].ravel() for name in ("var", "es", "tail_shape")},
    }
    with store.transaction():
        insert(store, "horizon_fits", fits, run_id=run_id)
        insert(store, "horizon_forecasts", forecasts, run_id=run_id)
        note_changes(store, "horizons", earliest(*({part.symbol: part.as_of} for part in parts)))
    counts = np.bincount(status, minlength=len(Status)).tolist()
    troubled = {f"horizon_fits_{name}": n for name, n in zip(_STATUSES, counts, strict=True)}
    del troubled["horizon_fits_ok"]
    return Counter(horizon_forecasts=len(rows), **troubled)


def symbols_with_horizons(store: Store) -> set[str]:
    """Return the symbols that have one-day fits to extend, or had some when last backtested."""
    query = "SELECT symbol FROM _fit_spans UNION SELECT symbol FROM _progress WHERE step = ?"
    return {symbol for (symbol,) in store.rows(query, [LOSSES])}


def last_tested_days(store: Store) -> dict[str, date]:
    """Return the `as_of` of each symbol's last period that is backtested."""
    query = "SELECT symbol, max(as_of) FROM _horizon_losses WHERE tested GROUP BY symbol"
    return dict(store.rows(query))


def set_horizon_losses(store: Store, periods: Mapping[str, Columns], since: date) -> set[str]:
    """Give symbols these `as_of`, `horizon`, `target_date`, `loss` and `tested`.

    Periods that end before a date are known to be stored already. A row that stays the same is
    not written again. Returns the symbols for which a period that is tested came, went or changed.
    """
    parts, chosen = list(periods.values()), {**_chosen(list(periods)), "since": since}
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["symbol"] = repeated(list(periods), [len(part["loss"]) for part in parts])
    recent = columns["target_date"] >= np.datetime64(since)
    columns = {name: column[recent] for name, column in columns.items()}
    columns |= {name: columns[name].astype("datetime64[s]") for name in ("as_of", "target_date")}
    new = """(
        SELECT symbol::VARCHAR AS symbol, as_of::DATE AS as_of, horizon,
            target_date::DATE AS target_date, loss, tested
        FROM periods
    ) new"""
    old = f"""(
        SELECT *, rowid AS place FROM _horizon_losses WHERE {_CHOSEN} AND target_date >= $since
    ) old"""
    keys = ", ".join(columns)
    gone, come = f"{old} ANTI JOIN {new} USING ({keys})", f"{new} ANTI JOIN {old} USING ({keys})"
    with store.transaction(), offered(store, "periods", columns):
        retested = store.rows(
            f"SELECT symbol FROM {gone} WHERE tested UNION SELECT symbol FROM {come} WHERE tested",
            chosen,
        )
        store.execute(
            f"DELETE FROM _horizon_losses WHERE rowid IN (SELECT place FROM {gone})", chosen
        )
        store.execute(f"INSERT INTO _horizon_losses BY NAME FROM {come}", chosen)
    return {symbol for (symbol,) in retested}


def tested_periods(store: Store, symbols: Sequence[str]) -> Iterator[tuple[str, Columns]]:
    """Yield the `horizon`, `as_of`, `target_date` and `loss` of each symbol's tested periods."""
    query = f"""
        SELECT position, horizon, {day_number("as_of")} AS as_of,
            {day_number("target_date")} AS target_date, loss
        FROM _horizon_losses {OF_SYMBOLS} AND tested ORDER BY as_of
    """
    return by_symbol(store, query, symbols)


def tested_forecasts(
    store: Store, symbols: Sequence[str]
) -> Iterator[tuple[str, Columns, Columns]]:
    """Yield each symbol's forecasts and fits for the periods that are backtested."""
    tested = f"""
        SEMI JOIN (FROM _horizon_losses WHERE tested AND {_CHOSEN}) periods
            USING (symbol, as_of, horizon)
    """
    forecasts = f"SELECT {_KEYS}, horizon, {_RISKS} FROM horizon_forecasts {tested} {OF_SYMBOLS}"
    # The tests need only a scale that was known beforehand, not the volatility of the sum itself.
    fits = f"""
        SELECT {_KEYS}, horizon, coalesce(volatility * sqrt(horizon), 'nan') AS volatility
        FROM horizon_fits {tested}
        JOIN (FROM fits WHERE {_CHOSEN}) one_day USING (symbol, definition_id, as_of) {OF_SYMBOLS}
    """
    for (symbol, risks), (_, fit_columns) in zip(
        by_symbol(store, forecasts, symbols), by_symbol(store, fits, symbols), strict=True
    ):
        yield symbol, risks, fit_columns


def replace_horizon_backtests(
    store: Store, symbols: Sequence[str], parts: Sequence[Columns], run_id: int
) -> None:
    """Replace the symbols' results by columns of `backtests` with `horizon`."""
    with store.transaction():
        store.execute(f"DELETE FROM horizon_backtests WHERE {_CHOSEN}", _chosen(symbols))
        columns = {n: np.concatenate([part[n] for part in parts]) for n in (*COLUMNS, "horizon")}
        insert(store, "horizon_backtests", columns, run_id=run_id)
