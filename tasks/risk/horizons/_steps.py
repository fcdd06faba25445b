"""The writer's two steps around the computing: prepare jobs, and save their results."""

import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from evtcore import Forecasts, Status
from evtcore.horizons import REVISION

from ....config import Settings
from ...base.outcome import Outcome
from ...store import Store, horizons as sql
from ...store.journal import due, mark_done
from ...store.models import definition_ids
from ..forecasting import Inputs, Request, bundled, days_within, read_recent_inputs
from ._jobs import Job, JobResult, Piece, Wanted

# A job is a second or two of the default models.
_MOST_DAYS = 1024


def _basis(store: Store, settings: Settings, request: Request) -> str:
    ids, forecast = definition_ids(store, settings), settings.forecast
    asked = sorted(ids[name] for name in request.models), request.start, request.end
    return json.dumps([asked, forecast.horizons, forecast.horizon_method, REVISION], default=str)


def due_forecasts(
    store: Store, settings: Settings, request: Request, symbols: Collection[str]
) -> dict[str, date]:
    """Return the symbols whose horizons may be stale or missing, and from which `as_of`."""
    # The step's own writes count too: a run that did not finish may have had other settings.
    basis = _basis(store, settings, request)
    return due(store, sql.FORECASTS, basis, ["forecasts", "horizons"], symbols)


def mark_extended(
    store: Store, settings: Settings, request: Request, symbols: Collection[str]
) -> None:
    """Record that the requested horizons of these symbols are complete."""
    mark_done(store, sql.FORECASTS, _basis(store, settings, request), symbols)


def prepare_jobs(
    store: Store, settings: Settings, run_id: int, request: Request, symbols: Sequence[str]
) -> tuple[list[Job], Outcome]:
    """Move these symbols' stale horizon forecasts to the history, and return the work left.

    The one-day forecasts must be up to date: each is extended as it is stored.
    """
    forecast, ids = settings.forecast, definition_ids(store, settings)
    since = min(due_forecasts(store, settings, request, symbols).values(), default=date.max)
    retired = sql.retire_stale(store, run_id, symbols, forecast.horizon_method, since)
    asked = (
        [ids[name] for name in request.models],
        request.start or date.min,
        request.end or date.max,
    )
    renewable = list(ids.values()) if request.renew_all_stale else []
    found = sql.missing_horizons(store, symbols, forecast.horizons, asked, renewable, run_id, since)
    missing = {symbol: rows for symbol, rows in found if len(rows["day"])}
    replaced = sum(int(rows["retired"].sum()) for rows in missing.values())
    counts = Counter(horizon_fits_replaced=replaced, horizon_fits_withdrawn=retired - replaced)
    levels, plugins = tuple(forecast.levels), tuple(settings.plugins)
    jobs = [
        Job(levels, forecast.horizon_method, ids, plugins, pieces)
        for pieces in bundled(_pieces(store, settings, ids, missing), _MOST_DAYS)
    ]
    return jobs, Outcome(counts=+counts)


def _pieces(
    store: Store, settings: Settings, ids: Mapping[str, int], missing: Mapping[str, sql.Columns]
) -> Iterator[tuple[Piece, int]]:
    if not missing:
        return
    dates = np.concatenate([rows["day"] for rows in missing.values()]).astype("datetime64[D]")
    known = [settings.known_models[name] for name in ids]
    inputs = read_recent_inputs(store, settings, list(missing), known, dates.min().item())
    stored = sql.one_day_forecasts(store, list(missing), dates.min().item(), dates.max().item())
    for symbol, fits, risks in stored:
        rows, own = missing[symbol], inputs[symbol]
        positions = _positions(own, rows["day"])
        wanted: Wanted = {horizon: {} for horizon in settings.forecast.horizons}
        for horizon, models in wanted.items():
            for name, id_ in ids.items():
                due = (rows["horizon"] == horizon) & (rows["definition_id"] == id_)
                if due.any():
                    models[settings.known_models[name]] = np.sort(positions[due])
        one_day = {
            name: _as_forecasts(own, fits, risks, id_, len(settings.forecast.levels))
            for name, id_ in ids.items()
        }
        every = _all_days(wanted)
        for days in np.array_split(every, -(-len(every) // _MOST_DAYS)):
            first, last = int(days[0]), int(days[-1])
            # Cutting off the future here means that nothing can look ahead.
            past, share = own.until(last), len(days) / len(every)
            within = {horizon: days_within(each, first, last) for horizon, each in wanted.items()}
            yield Piece(symbol, past, within, _between(one_day, first, last), share), len(days)


def _between(one_day: Mapping[str, Forecasts], first: int, last: int) -> dict[str, Forecasts]:
    """Keep the forecasts from one position to another."""
    return {
        name: made.on(made.days[(made.days >= first) & (made.days <= last)])
        for name, made in one_day.items()
    }


def _all_days(wanted: Wanted) -> np.ndarray:
    """Return the rising positions at which anything is wanted."""
    return np.unique(np.concatenate([at for models in wanted.values() for at in models.values()]))


def _positions(inputs: Inputs, day_numbers: np.ndarray) -> np.ndarray:
    return np.searchsorted(inputs.series.dates, day_numbers.astype("datetime64[D]"))


def _as_forecasts(
    inputs: Inputs, fits: sql.Columns, risks: sql.Columns, definition_id: int, levels: int
) -> Forecasts:
    """Rebuild one model's one-day forecasts. Their details include the `run_id` of each fit."""
    rows = np.flatnonzero(fits["definition_id"] == definition_id)
    rows = rows[np.argsort(fits["day"][rows])]
    own = np.flatnonzero(risks["definition_id"] == definition_id)
    own = own[np.lexsort((risks["level"][own], risks["day"][own]))]
    status, figures = fits["status"][rows], np.full((3, len(rows), levels), np.nan)
    for figure, name in zip(figures, ("var", "es", "tail_shape"), strict=True):
        figure[status != Status.FAILED] = risks[name][own].reshape(-1, levels)
    var, es, shape = figures
    details = {name: fits[name][rows] for name in (*sql.FIT_NUMBERS, "weights", "run_id")}
    days = _positions(inputs, fits["day"][rows])
    return Forecasts(days, var, es, shape, status, fits["reason"][rows], details)


def save_results(
    store: Store, settings: Settings, run_id: int, results: Sequence[JobResult]
) -> Outcome:
    """Commit finished jobs, and count how their fits ended."""
    parts, forecast = [part for result in results for part in result.extended], settings.forecast
    counts = sql.write_horizons(store, parts, forecast.levels, forecast.horizon_method, run_id)
    outcome = Outcome(counts=counts)
    for result in results:
        outcome.include(result.outcome)
    return outcome
