"""The stages of the flows. Each takes plain values, opens the store, and returns its outcome."""

from collections.abc import Mapping, Sequence
from functools import partial

from ..config import RefusalError, Settings
from ..tasks.base.outcome import Outcome
from ..tasks.data import ingest, portfolios
from ..tasks.data.books.update import refresh_books
from ..tasks.data.books.valuation import members_of
from ..tasks.data.selection import batches_of_work, choose_symbols
from ..tasks.monitoring import alerts, health
from ..tasks.risk import forecasting
from ..tasks.risk.books import analysis
from ..tasks.store import Workspace, open_working
from ..tasks.store.alerts import advance_marks
from ..tasks.store.journal import forget_progress
from ..tasks.store.latest import summarise_afresh, summarised_symbols
from ..tasks.store.models import register_models
from ..tasks.store.portfolios import carry_member_findings
from ..tasks.store.runs import Run, finish_run
from ._batches import forecast_in_batches
from ._runtime.pool import current_workers
from ._stage import stage


@stage("fetch {source}")
def fetch_source(workspace: Workspace, settings: Settings, run_id: int, source: str) -> Outcome:
    """Load what is new at one configured source."""
    with open_working(workspace) as store:
        return ingest.ingest_source(store, workspace, settings, run_id, source)


@stage("start afresh")
def start_afresh(workspace: Workspace) -> Outcome:
    """Forget what earlier runs have checked, so that this one checks all history."""
    with open_working(workspace) as store, store.transaction():
        forget_progress(store)
        summarise_afresh(store, summarised_symbols(store))
    return Outcome()


@stage("derive positions")
def derive_positions(workspace: Workspace, settings: Settings, run_id: int) -> Outcome:
    """Bring corrections, splits, portfolios, shorts and books in line with the configuration."""
    with open_working(workspace) as store:
        outcome = ingest.refresh_derived(store, settings, run_id)
        outcome.include(refresh_books(store, settings, run_id, workspace.root))
        outcome.notes += ingest.issue_notes(store, run_id)
    return outcome


@stage("forecast")
def forecast(
    workspace: Workspace,
    settings: Settings,
    run_id: int,
    request: forecasting.Request,
    symbols: Sequence[str] = (),
) -> Outcome:
    """Bring the requested forecasts up to date, committing as it goes. No symbols means all."""
    outcome, workers = Outcome(), current_workers()
    with open_working(workspace) as store:
        counts = choose_symbols(store, workspace, symbols)
        register_models(store, settings, request.models, run_id)
        for symbol, losses in counts.items():
            short = (health.shortfall(settings, model, losses + 1) for model in request.models)
            if reason := next(filter(None, short), None):
                outcome.notes.append(f"too little history: {symbol} {reason}")
        # What a symbol holds when it is first forecast is history, and raises no alert.
        advance_marks(store, [], run_id)
        survey = forecasting.survey_symbols(store, settings, request, counts)
        if survey.doubted:
            made = forecast_in_batches(
                "Forecasting",
                list(batches_of_work(counts, survey.doubted)),
                partial(
                    forecasting.prepare_jobs,
                    store,
                    settings,
                    run_id,
                    request,
                    workers=workers.count,
                ),
                forecasting.compute,
                partial(forecasting.save_results, store, settings, run_id),
            )
            outcome.include(made)
            forecasting.mark_forecast(
                store, settings, request, survey.doubted - made.failures.keys()
            )
        carry_member_findings(store, portfolios.members_of(settings) | members_of(store))
        failed = health.failed_fits(store, settings, request.models[0], request.end)
    outcome.failures |= health.as_failures(each for each in failed if each.symbol in counts)
    return outcome


@stage("analyse books")
def analyse_books(workspace: Workspace, settings: Settings) -> Outcome:
    """Work out each book's contributions, stress losses and use of its limits."""
    with open_working(workspace) as store:
        return analysis.analyse_books(store, settings)


@stage("check health")
def check_health(workspace: Workspace, settings: Settings, run_id: int) -> Outcome:
    """Judge every symbol, and raise the alerts on breaches, zones and stale prices."""
    with open_working(workspace) as store:
        judgement, outcome = health.judge_night(store, settings)
        outcome.include(alerts.raise_market_alerts(store, settings, run_id, judgement))
    return outcome


@stage("send alerts")
def send_alerts(
    workspace: Workspace,
    settings: Settings,
    run_id: int,
    failures: Mapping[str, str],
    status: str = "failed",
) -> Outcome:
    """Raise the alerts on failed runs, and deliver all that are pending."""
    with open_working(workspace) as store:
        outcome = alerts.raise_failure_alerts(store, settings, run_id, failures, status)
        outcome.include(alerts.deliver_alerts(store, settings))
    return outcome


@stage("publish")
def publish(workspace: Workspace, run: Run) -> Outcome:
    """Record the run's outcome and replace tailwatch.duckdb."""
    finish_run(workspace, run)
    return Outcome()


@stage("write report")
def write_report(
    workspace: Workspace, settings: Settings, just_updated: bool, afresh: bool = False
) -> Outcome:
    """Write the HTML report from the published database."""
    from ..tasks.output import report

    try:
        report.write_report(workspace, settings, just_updated, afresh)
    except RefusalError as error:
        return Outcome({"report": str(error)})
    return Outcome()
