"""The flows. Each returns a RunResult, or raises RunFailedError or RefusalError."""

from datetime import date
from pathlib import Path
from typing import Any

from prefect import flow

from ..config import RefusalError, Settings, load_settings
from ..tasks.base.arguments import require_order
from ..tasks.data.selection import (
    choose_models,
    has_prices,
    require_database,
    require_history,
    require_stored_models,
)
from ..tasks.monitoring.alerts import record_refused_night
from ..tasks.risk.backtesting import Scope
from ..tasks.risk.forecasting import Request
from ..tasks.store import Workspace
from . import _backtest_stage, _stages
from ._artifact import post_summary
from ._frame import flow_run, result_of
from ._horizon_stages import update_horizons
from ._result import RunResult
from ._runtime.pool import worker_pool


def _settings_for_the_night(workspace: Workspace) -> Settings:
    try:
        return load_settings(workspace.root)
    except RefusalError as refusal:
        record_refused_night(workspace, refusal)
        post_summary(workspace, None, None, refusal)
        raise


@flow(name="nightly", persist_result=False)
def nightly(directory: Path | str = ".", full_check: bool = False) -> RunResult:
    """Fetch the configured sources, make every missing forecast, backtest, alert and report.

    Parameters
    ----------
    directory
        The workspace: the folder that holds tailwatch.toml and the database.
    full_check
        Check every stored forecast against the prices and redo every backtest, and not only
        those that the record of changes names.

    Returns
    -------
    RunResult
        The run's number, counts and notes. The results themselves are in the workspace's database.

    Raises
    ------
    RefusalError
        The settings, an argument or the workspace cannot be used.
    RunFailedError
        The run finished and published, but a part of it failed.

    Examples
    --------
    >>> from tailwatch.flows import nightly
    >>> nightly("risk").failures
    {}
    """
    workspace = Workspace.at(directory)
    settings = _settings_for_the_night(workspace)
    if not settings.sources:
        require_database(workspace)
    request = Request(tuple(settings.active_models), settings.forecast.start, renew_all_stale=True)
    with flow_run(workspace, settings, "run", {"full_check": True} if full_check else {}) as run:
        here = (workspace, settings, run.run_id)
        if full_check:
            run.include(_stages.start_afresh(workspace))
        for source in settings.sources:
            run.include(_stages.fetch_source(*here, source))
        run.include(_stages.derive_positions(*here))
        # If a source has failed, a lack of prices is only its effect.
        if has_prices(workspace) or not run.failures:
            with worker_pool(settings):
                run.include(_stages.forecast(*here, request))
                run.include(_backtest_stage.backtest(*here, Scope.routine(settings)))
                run.include(update_horizons(*here, request))
            if settings.books:
                run.include(_stages.analyse_books(workspace, settings))
            if not run.failures:
                require_history(workspace, settings, request.models)
        run.include(_stages.check_health(*here))
        run.include(_stages.send_alerts(*here, run.failures))
        _stages.publish(workspace, run)
        report = _stages.write_report(workspace, settings, just_updated=True, afresh=full_check)
        run.include(report)
        if report.failures:
            run.include(_stages.send_alerts(*here, report.failures))
    return result_of(run)


@flow(name="backfill", persist_result=False)
def backfill(
    directory: Path | str = ".",
    start: date | None = None,
    end: date | None = None,
    symbols: list[str] | None = None,
    models: list[str] | None = None,
    force: bool = False,
) -> RunResult:
    """Make the missing forecasts with `as_of` in a range, then backtest.

    Parameters
    ----------
    directory
        The workspace.
    start, end
        The first and last `as_of`. The default is all history.
    symbols
        The default is every symbol.
    models
        The default is the configured models. An ensemble brings its members with it.
    force
        Whether to recompute the forecasts that are not stale too.

    Returns
    -------
    RunResult
        The run's number, counts and notes. The results themselves are in the workspace's database.

    Raises
    ------
    RefusalError
        The settings, an argument or the workspace cannot be used.
    RunFailedError
        The run finished and published, but a part of it failed.

    Examples
    --------
    >>> from datetime import date
    >>> from tailwatch.flows import backfill
    >>> result = backfill("risk", start=date(2018, 12, 3), symbols=["SP500"], models=["garch_t"])
    >>> result.counts["fits"]
    19
    """
    workspace = Workspace.at(directory)
    settings = load_settings(workspace.root)
    require_order(start, end)
    request = Request(choose_models(settings, models or []), start, end, force)
    require_database(workspace)
    arguments = {"start": start, "end": end, "symbols": symbols, "models": models, "force": force}
    with flow_run(workspace, settings, "backfill", arguments) as run:
        here = (workspace, settings, run.run_id)
        run.include(_stages.derive_positions(*here))
        with worker_pool(settings):
            run.include(_stages.forecast(*here, request, symbols or []))
            run.include(_backtest_stage.backtest(*here, Scope.routine(settings), symbols or []))
            run.include(update_horizons(*here, request, symbols or []))
        if settings.books:
            run.include(_stages.analyse_books(workspace, settings))
        # Refused only now, so that forecasts from a history since cut short are withdrawn.
        require_history(workspace, settings, request.models, symbols or [])
        if run.failures:
            run.include(_stages.send_alerts(*here, run.failures))
        _stages.publish(workspace, run)
    return result_of(run)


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
    narrower question, and go to `requested_backtests` under this run's id.

    Parameters
    ----------
    directory
        The workspace.
    start, end
        The first and last `as_of`. The default is all history.
    symbols
        The default is every symbol.
    models
        Named models get simulated p-values, and are compared only with each other and the
        benchmark.
    as_issued
        Whether to test each forecast as it was first issued, before any price was corrected.
    simulated
        Whether every model gets simulated p-values.

    Returns
    -------
    RunResult
        The run's number, counts and notes. The results themselves are in the workspace's database.

    Raises
    ------
    RefusalError
        The settings, an argument or the workspace cannot be used.
    RunFailedError
        The run finished and published, but a part of it failed.

    Examples
    --------
    >>> from datetime import date
    >>> from tailwatch.flows import backtest
    >>> from tailwatch.notebook import read
    >>> run = backtest("risk", start=date(2018, 12, 17)).run_id
    >>> query = "SELECT max(n) AS days FROM requested_backtests WHERE run_id = ?"
    >>> read("risk", query, [run])
       days
    0     9
    """
    workspace = Workspace.at(directory)
    settings = load_settings(workspace.root)
    require_order(start, end)
    require_database(workspace)
    arguments: dict[str, Any] = {"start": start, "end": end, "symbols": symbols, "models": models}
    arguments.update(as_issued=as_issued, simulated=simulated)
    with flow_run(workspace, settings, "backtest", arguments) as run:
        stored = require_stored_models(workspace, models or [])
        scope = Scope.requested(
            settings, start, end, models, as_issued, stored if simulated else ()
        )
        here = (workspace, settings, run.run_id)
        with worker_pool(settings):
            run.include(
                _backtest_stage.backtest(*here, scope, symbols or [], check_prices=not as_issued)
            )
        _stages.publish(workspace, run)
    return result_of(run)
