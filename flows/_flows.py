"""The flows. Each returns a RunResult, or raises RunFailedError or RefusalError."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from prefect import flow

from ..config import load_settings
from ..tasks.backtesting import Scope, is_narrowed
from ..tasks.forecasting import Request
from ..tasks.selection import (
    choose_models,
    require_database,
    require_history,
    require_order,
    require_stored_models,
)
from ..tasks.store import Workspace, loss_counts
from . import _tasks
from ._result import RunResult
from ._session import open_session
from ._stages import backtest_stage, forecast_stage, mark_history


@flow(name="nightly", persist_result=False)
def nightly(directory: Path | str = ".") -> RunResult:
    """Fetch the configured sources, make every missing forecast, backtest, alert and report."""
    workspace = Workspace.at(directory)
    settings = load_settings(workspace.root)
    if not settings.sources:
        require_database(workspace)
    request = Request(tuple(settings.active_models), settings.forecast.start, renew_all_stale=True)
    with open_session(workspace, settings, "run", {}) as session:
        # One connection stays open so that those of the tasks share it and cost nothing.
        with session.store() as store:
            _tasks.fetch_sources(session)
            _tasks.derive_positions(session)
            # If a source has failed, a lack of prices is only its effect.
            if loss_counts(store) or not session.run.failures:
                counts = forecast_stage(session, request, [])
                backtest_stage(session, Scope.routine(settings), [])
                if not session.run.failures:
                    require_history(settings, request.models, counts)
            session.release_workers()
            _tasks.send_alerts(session, on_markets=True)
        _tasks.publish_database(session)
        _tasks.write_report(session)
    return session.conclude()


@flow(name="backfill", persist_result=False)
def backfill(
    directory: Path | str = ".",
    start: date | None = None,
    end: date | None = None,
    symbols: list[str] | None = None,
    models: list[str] | None = None,
    force: bool = False,
) -> RunResult:
    """Make the missing forecasts with `as_of` in a range (default: all history), then backtest.

    An ensemble brings its members with it. `force` recomputes forecasts that are not stale too.
    """
    workspace = Workspace.at(directory)
    settings = load_settings(workspace.root)
    require_order(start, end)
    request = Request(choose_models(settings, models or []), start, end, force)
    require_database(workspace)
    arguments = {"start": start, "end": end, "symbols": symbols, "models": models, "force": force}
    with open_session(workspace, settings, "backfill", arguments) as session:
        with session.store():
            _tasks.derive_positions(session)
            counts = forecast_stage(session, request, symbols or [])
            mark_history(session)
            backtest_stage(session, Scope.routine(settings), symbols or [])
            # Refused only now, so that forecasts from a history since cut short are withdrawn.
            require_history(settings, request.models, counts)
            if session.run.failures:
                _tasks.send_alerts(session, on_markets=False)
        _tasks.publish_database(session)
    return session.conclude()


@flow(name="backtest", persist_result=False)
def backtest(
    directory: Path | str = ".",
    start: date | None = None,
    end: date | None = None,
    symbols: list[str] | None = None,
    models: list[str] | None = None,
    as_issued: bool = False,
    simulated: bool = False,
) -> RunResult:
    """Test the stored forecasts.

    Results go to `backtests`. With a range of `as_of`, `models` or `as_issued` they answer a
    narrower question, and go to `requested_backtests` under this run's id. Named models get
    simulated p-values and are compared only with each other and the benchmark; `simulated` gives
    those p-values to every model.
    """
    workspace = Workspace.at(directory)
    settings = load_settings(workspace.root)
    require_order(start, end)
    require_database(workspace)
    arguments: dict[str, Any] = {"start": start, "end": end, "symbols": symbols, "models": models}
    arguments.update(as_issued=as_issued, simulated=simulated)
    scope = replace(Scope.routine(settings), start=start, end=end, as_issued=as_issued)
    with open_session(workspace, settings, "backtest", arguments) as session:
        with session.store() as store:
            stored = require_stored_models(store, models or [])
            if simulated:
                scope = replace(scope, simulated=stored, confidence_sets=True)
            if models:
                named = tuple(models)
                scope = replace(scope, scored=named, simulated=named, confidence_sets=True)
                scope = replace(scope, compared=(*named, settings.benchmark))
            whole_history = not is_narrowed(start, end, models, as_issued)
            backtest_stage(session, scope, symbols or [], whole_history, check_prices=not as_issued)
        _tasks.publish_database(session)
    return session.conclude()
