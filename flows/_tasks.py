"""The steps as Prefect tasks.

None is cached: what needs doing is decided from the store, never from a task's arguments. Large
values pass inside `quote`, which keeps Prefect from walking through them.
"""

from collections.abc import Sequence
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from ..config import RefusalError
from ..tasks import Outcome, alerts, backtesting, forecasting, ingestion
from ..tasks.store import add_requested, finish_run, replace_backtests
from ._session import Session

_step = task(cache_policy=NO_CACHE, persist_result=False)


def unwalked(value: Any) -> Any:
    """Wrap an argument so that Prefect hands it to the task without looking inside."""
    return quote(value)


def _record(session: Session, result: Outcome) -> None:
    run = session.run
    run.failures.update(result.failures)
    run.notes.extend(note for note in result.notes if note not in run.notes)
    run.count({name.replace(" ", "_"): count for name, count in result.counts.items()})


@_step
def fetch_sources(session: Session) -> None:
    """Load every configured source."""
    with session.store() as store:
        workspace, settings, run_id = session.workspace, session.settings, session.run.run_id
        for name in settings.sources:
            _record(session, ingestion.ingest_source(store, workspace, settings, run_id, name))
        _record(session, ingestion.refresh_derived(store, settings, run_id))
        session.run.notes += ingestion.issue_notes(store, run_id)


@_step
def derive_positions(session: Session) -> None:
    """Bring portfolios, short positions and declared splits in line with the configuration."""
    with session.store() as store:
        result = ingestion.refresh_derived(store, session.settings, session.run.run_id)
    _record(session, result)


@_step
def plan_forecasts(session: Session, request: forecasting.Request, symbols: Sequence[str]) -> Any:
    """Retire stale forecasts, and cut what is missing into jobs."""
    with session.store() as store:
        return quote(
            forecasting.prepare_jobs(
                store, session.settings, session.run, request, symbols, session.workers.count
            )
        )


@_step
def save_forecasts(session: Session, results: Sequence[forecasting.JobResult]) -> None:
    """Commit finished jobs."""
    with session.store() as store:
        forecasting.save_results(store, session.settings, session.run, results)


@_step
def read_outcomes(session: Session, scope: backtesting.Scope, symbols: Sequence[str]) -> Any:
    """Read forecasts and losses for the backtests."""
    with session.store() as store:
        return quote(backtesting.prepare_backtests(store, symbols, scope))


@_step
def save_backtests(
    session: Session, scored: Sequence[backtesting.Scored], signatures: dict[str, str] | None
) -> None:
    """Commit results: to `backtests` with their signatures, or else to `requested_backtests`."""
    run, parts = session.run, [each.columns for each in scored]
    run.failures.update({each.symbol: f"backtests: {each.error}" for each in scored if each.error})
    with session.store() as store:
        if signatures is None:
            add_requested(store, parts, run.run_id)
        else:
            done = {each.symbol: "" if each.error else signatures[each.symbol] for each in scored}
            replace_backtests(store, parts, done, run.run_id)
    run.count({"symbols_backtested": len(scored)})


@_step
def send_alerts(session: Session, on_markets: bool) -> None:
    """Raise the new alerts, and deliver all that are pending."""
    if on_markets:
        with session.store() as store:
            alerts.raise_market_alerts(store, session.settings, session.run)
    session.alert_on_failures()


@_step
def publish_database(session: Session) -> None:
    """Record the run's result and replace tailwatch.duckdb."""
    finish_run(session.workspace, session.run)


@_step
def write_report(session: Session) -> None:
    """Write the HTML report from the published database."""
    from ..tasks import report

    try:
        report.write_report(session.workspace, session.settings, just_updated=True)
    except RefusalError as error:
        session.run.failures["report"] = str(error)
        session.alert_on_failures()
