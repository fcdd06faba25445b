"""Backtesting horizons: the one-day tests, on periods laid end to end in the place of days."""

import json
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from evtcore import LossSeries
from evtcore.backtests import BACKTESTS, REGULATORY_TESTS
from evtcore.horizons import end_to_end, horizon_losses

from ....config import Settings
from ...base.outcome import Outcome
from ...data.books.valuation import held_losses
from ...store import Store, books as book_sql, horizons as sql
from ...store.journal import ALL_HISTORY, due, forget_progress, mark_done
from ...store.losses import read_losses
from ...store.models import definition_names, uncheckable_definitions
from ..steps import batches
from ._scope import Scope
from ._scoring import BacktestJob, score as score_one


class ScoringJob(NamedTuple):
    """One symbol's backtests by horizon."""

    symbol: str
    horizons: dict[int, BacktestJob]


class Scores(NamedTuple):
    """A job's results as columns of `horizon_backtests`, and any traceback."""

    symbol: str
    parts: list[sql.Columns]
    error: str


def _periods(store: Store, settings: Settings, symbol: str, series: LossSeries) -> sql.Columns:
    parts, is_book = [], symbol in settings.books and symbol in book_sql.stored_books(store)
    for horizon in settings.forecast.horizons:
        # The stored losses of a book that traded are those of other holdings from day to day.
        as_of, target, loss = (
            held_losses(store, settings, symbol, horizon)
            if is_book
            else horizon_losses(series, horizon)
        )
        parts.append((as_of, np.full(len(loss), horizon), target, loss, end_to_end(as_of, target)))
    names = ("as_of", "horizon", "target_date", "loss", "tested")
    return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))


def update_losses(store: Store, settings: Settings, counts: Mapping[str, int]) -> None:
    """Bring the symbols' losses over each horizon up to date."""
    symbols = sorted(counts.keys() & sql.symbols_with_horizons(store))
    basis = json.dumps(settings.forecast.horizons)
    changed = due(store, sql.LOSSES, basis, ["prices"], symbols)
    # A book's period ends on prices of what it has since sold, which its own journal lacks.
    changed |= {name: ALL_HISTORY for name in book_sql.stored_books(store) if name in symbols}
    for since in set(changed.values()):
        for batch in batches({name: counts[name] for name in changed if changed[name] == since}):
            losses = read_losses(store, batch)
            periods = {name: _periods(store, settings, name, losses[name]) for name in batch}
            with store.transaction():
                forget_progress(store, sql.BACKTESTS, sql.set_horizon_losses(store, periods, since))
                mark_done(store, sql.LOSSES, basis, batch)


def _basis(settings: Settings) -> str:
    models = [list(settings.active_models), settings.headline, settings.benchmark]
    tests = [(test.name, test.revision) for test in BACKTESTS]
    return json.dumps([models, settings.forecast.levels, tests, version("tailwatch")])


def due_backtests(store: Store, settings: Settings, counts: Mapping[str, int]) -> dict[str, int]:
    """Return the symbols for which a tested period, or the forecast of one, has changed."""
    symbols = sorted(counts.keys() & sql.symbols_with_horizons(store))
    changed = due(store, sql.BACKTESTS, _basis(settings), ["horizons"], symbols)
    last = sql.last_tested_days(store) if changed else {}
    return {
        name: counts[name]
        for name, since in changed.items()
        if since <= last.get(name, ALL_HISTORY)
    }


def prepare_backtests(store: Store, settings: Settings, symbols: Sequence[str]) -> list[ScoringJob]:
    """Read what these symbols' backtests need."""
    scope, periods = Scope.routine(settings), dict(sql.tested_periods(store, symbols))
    shared = (definition_names(store), uncheckable_definitions(store), settings.plugins)
    jobs = []
    for symbol, forecasts, fit_columns in sql.tested_forecasts(store, symbols):
        jobs.append(ScoringJob(symbol, {}))
        for horizon in settings.forecast.horizons:
            tested, own_forecasts, own_fits = (
                {name: column[each["horizon"] == horizon] for name, column in each.items()}
                for each in (periods[symbol], forecasts, fit_columns)
            )
            ends, starts = (tested[key].astype("datetime64[D]") for key in ("target_date", "as_of"))
            series = LossSeries(ends, tested["loss"], starts)
            jobs[-1].horizons[horizon] = BacktestJob(
                symbol, scope, series, own_forecasts, own_fits, *shared
            )
    return jobs


def score(job: ScoringJob) -> Scores:
    """Run the tests of one symbol, less the supervisors' rules, which are for 250 single days."""
    parts, error = [], ""
    for horizon, each in job.horizons.items():
        scored = score_one(each)
        kept = ~np.isin(scored.columns["test"], REGULATORY_TESTS)
        columns = {name: column[kept] for name, column in scored.columns.items()}
        parts.append({**columns, "horizon": np.full(kept.sum(), horizon)})
        error = error or scored.error
    return Scores(job.symbol, parts, error)


def save_scores(store: Store, settings: Settings, run_id: int, scored: Sequence[Scores]) -> Outcome:
    """Commit results. A symbol that met an error stays due."""
    symbols = [each.symbol for each in scored]
    errors = {each.symbol: each.error for each in scored if each.error}
    with store.transaction():
        parts = [part for each in scored for part in each.parts]
        sql.replace_horizon_backtests(store, symbols, parts, run_id)
        mark_done(store, sql.BACKTESTS, _basis(settings), symbols - errors.keys())
        forget_progress(store, sql.BACKTESTS, errors)
    causes = {
        name: f"horizon backtests: {t.strip().splitlines()[-1]}" for name, t in errors.items()
    }
    return Outcome(causes, tracebacks=list(errors.values()))
