"""The two long stages, which stream symbols through the workers and commit as they go."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from ..tasks import backtesting, forecasting
from ..tasks.health import shortfall, with_changed_prices
from ..tasks.selection import batches, choose_symbols
from ..tasks.store import (
    advance_marks,
    caught_up,
    failures_on_last_day,
    register_models,
    set_rolling_window,
    stored_signatures,
)
from . import _tasks
from ._progress import progress
from ._session import Session

_Result = TypeVar("_Result")
_SECONDS_BETWEEN_COMMITS = 3.0


def _in_groups(
    results: Iterable[_Result], seen: Callable[[_Result], None]
) -> Iterator[list[_Result]]:
    """Gather results for a few seconds at a time: few enough writes, and little to lose."""
    group, since = [], time.monotonic()
    for result in results:
        seen(result)
        group.append(result)
        if time.monotonic() - since > _SECONDS_BETWEEN_COMMITS:
            yield group
            group, since = [], time.monotonic()
    if group:
        yield group


def forecast_stage(
    session: Session, request: forecasting.Request, symbols: Sequence[str]
) -> dict[str, int]:
    """Bring the requested forecasts up to date; no symbols means all. Return their lengths."""
    settings, run = session.settings, session.run
    with session.store() as store:
        counts = choose_symbols(store, session.workspace, symbols)
        register_models(store, settings, request.models, run.run_id)
        set_rolling_window(store, settings.backtest.rolling_window)
    for symbol, losses in counts.items():
        shortfalls = (shortfall(settings, model, losses + 1) for model in request.models)
        if reason := next(filter(None, shortfalls), None):
            run.notes.append(f"too little history: {symbol} {reason}")
    with progress("Forecasting", len(counts)) as advance:

        def jobs() -> Iterator[forecasting.Job]:
            for batch in batches(counts):
                planned = _tasks.plan_forecasts(session, request, batch).unquote()
                advance(len(batch) - sum(piece.share for job in planned for piece in job.pieces))
                yield from planned

        results = session.workers.map(forecasting.compute, jobs())
        for group in _in_groups(results, lambda result: advance(result.progress)):
            _tasks.save_forecasts(session, _tasks.unwalked(group))
    lead = request.models[0]
    with session.store() as store:
        for symbol, day, reason in failures_on_last_day(store, lead, request.end):
            if symbol in counts and symbol not in settings.health.retired:
                run.failures[symbol] = (
                    f"no {lead} forecast as of {day}: {reason}. To stop this failing the run, "
                    "list the symbol under health.retired."
                )
    return counts


def mark_history(session: Session) -> None:
    """Keep the nightly run from alerting on days that a backfill has covered."""
    with session.store() as store:
        headline, run_id = session.settings.headline, session.run.run_id
        advance_marks(store, caught_up(store, headline, run_id), run_id)


def backtest_stage(
    session: Session,
    scope: backtesting.Scope,
    symbols: Sequence[str],
    whole_history: bool = True,
    check_prices: bool = False,
) -> None:
    """Score the symbols (none means all). Routine results that still hold are not redone."""
    settings = session.settings
    with session.store() as store:
        counts = choose_symbols(store, session.workspace, symbols)
        set_rolling_window(store, settings.backtest.rolling_window)
        signatures = backtesting.signatures(store, settings)
        done = stored_signatures(store) if scope == backtesting.Scope.routine(settings) else {}
        due = {name: n for name, n in counts.items() if signatures.get(name) != done.get(name)}
        for name in sorted(with_changed_prices(store, settings, due)) if check_prices else ():
            del due[name]
            session.run.failures[name] = (
                "not backtested, since its prices were corrected after its forecasts were made. "
                "Renew them with `tailwatch run`, or score them as they are with --as-issued."
            )
    jobs = (
        job
        for batch in batches(due)
        for job in _tasks.read_outcomes(session, scope, batch).unquote()
    )
    with progress("Backtesting", len(due)) as advance:
        results = session.workers.map(backtesting.score, jobs)
        for group in _in_groups(results, lambda _: advance(1)):
            _tasks.save_backtests(
                session,
                _tasks.unwalked(group),
                _tasks.unwalked(signatures if whole_history else None),
            )
