"""The writer's steps around the scoring of whole histories: read them, and save the results."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evtcore import LossSeries

from ....config import Settings
from ...base.outcome import Outcome
from ...data.portfolios import earlier_losses
from ...data.symbols import headline_for
from ...store import Store
from ...store.backtests import add_requested, read_for_backtests
from ...store.losses import read_losses
from ...store.missing_days import read_lost_days
from ...store.models import definition_names, uncheckable_definitions
from ._keeping import Ledger
from ._renewal import Renewed
from ._scope import Scope
from ._scoring import BacktestJob


def prepare_backtests(
    store: Store, settings: Settings, symbols: Sequence[str], scope: Scope
) -> list[BacktestJob]:
    """Read what these symbols' backtests need."""
    losses, lost = read_losses(store, symbols), read_lost_days(store, symbols)
    names, uncheckable = definition_names(store), uncheckable_definitions(store)
    jobs = [
        BacktestJob(
            symbol,
            _with_stand_in(scope, settings, losses[symbol]),
            losses[symbol],
            forecasts,
            fits,
            names,
            uncheckable,
            settings.plugins,
            lost[symbol],
        )
        for symbol, forecasts, fits in read_for_backtests(store, symbols, scope.as_issued)
    ]
    if scope.as_issued:
        return [_as_then_held(job, earlier_losses(store, job.symbol)) for job in jobs]
    return jobs


def _with_stand_in(scope: Scope, settings: Settings, series: LossSeries) -> Scope:
    """Simulate for the model that leads a series too short for the headline, in its place."""
    leader = headline_for(settings, len(series.losses))
    if settings.headline not in scope.simulated or leader in scope.simulated:
        return scope
    return replace(scope, simulated=(*scope.simulated, leader))


def _as_then_held(job: BacktestJob, earlier: Sequence[tuple[int, LossSeries]]) -> BacktestJob:
    """Give each day the loss of the portfolio that its first forecast was made for.

    A model that forecast the day only later, for other weights, goes without it.
    """
    if not earlier or not len(job.fits["day"]):
        return job
    ends, versions = [end for end, _ in earlier], [*(each for _, each in earlier), job.series]
    days, place = np.unique(job.fits["day"], return_inverse=True)
    held = np.full(len(days), len(ends))
    np.minimum.at(held, place, np.searchsorted(ends, job.fits["run_id"], side="right"))

    def made_for_it(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        own = np.searchsorted(ends, columns["run_id"], side="right")
        kept = own == held[np.searchsorted(days, columns["day"])]
        return {name: column[kept] for name, column in columns.items()}

    parts = [
        series.take(np.isin(series.start_dates.astype(np.int64), days[held == number]))
        for number, series in enumerate(versions)
    ]
    dates, losses, starts = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("dates", "losses", "start_dates")
    )
    series = LossSeries(dates, losses, starts, job.series.unit).take(np.argsort(starts))
    return job._replace(
        series=series, forecasts=made_for_it(job.forecasts), fits=made_for_it(job.fits)
    )


def save_scores(
    store: Store, settings: Settings, scope: Scope, run_id: int, scored: Sequence[Renewed]
) -> Outcome:
    """Commit results: to `backtests` with the symbols' states, or else to `requested_backtests`."""
    if scope.narrowed:
        add_requested(store, [each.columns for each in scored], run_id)
    else:
        ledger = Ledger(store, settings, [each.symbol for each in scored])
        ledger.save_renewed(scored, run_id, with_counts=not scope.afresh)
    errors = {each.symbol: each.error for each in scored if each.error}
    return Outcome(
        {name: f"backtests: {trace.strip().splitlines()[-1]}" for name, trace in errors.items()},
        counts=Counter(symbols_backtested=len(scored), symbols_given_every_test=len(scored)),
        tracebacks=list(errors.values()),
    )
