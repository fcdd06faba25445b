"""The stages that forecast and backtest over several days."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from ..config import Settings
from ..tasks.base.outcome import Outcome
from ..tasks.data.selection import batches, batches_of_work, choose_symbols
from ..tasks.risk import horizons
from ..tasks.risk.forecasting import Request
from ..tasks.store import Workspace, horizons as sql, open_working
from ..tasks.store.losses import loss_counts
from ._batches import forecast_in_batches
from ._runtime.pool import current_workers
from ._runtime.progress import progress
from ._stage import in_groups, stage


def update_horizons(
    workspace: Workspace,
    settings: Settings,
    run_id: int,
    request: Request,
    symbols: Sequence[str] = (),
) -> Outcome:
    """Bring the configured horizons up to date. No symbols means all.

    With none configured it runs no task, and only puts on record any that were there before.
    """
    with open_working(workspace) as store:
        withdrawn = sql.withdraw_other_horizons(store, run_id, settings.forecast.horizons)
        if held := sql.symbols_in_horizons(store):
            # Such as a portfolio that is no longer configured.
            sql.withdraw_horizons(
                store, run_id, sorted(held - loss_counts(store).keys()), "removed"
            )
    outcome = Outcome(counts=+Counter(horizon_fits_withdrawn=withdrawn))
    if settings.forecast.horizons:
        outcome.include(forecast_horizons(workspace, settings, run_id, request, symbols))
        outcome.include(backtest_horizons(workspace, settings, run_id, symbols))
    return outcome


@stage("forecast horizons")
def forecast_horizons(
    workspace: Workspace, settings: Settings, run_id: int, request: Request, symbols: Sequence[str]
) -> Outcome:
    """Extend the requested one-day forecasts to each horizon, committing as it goes."""
    with open_working(workspace) as store:
        counts = choose_symbols(store, workspace, symbols)
        due = horizons.due_forecasts(store, settings, request, counts)
        outcome = forecast_in_batches(
            "Forecasting horizons",
            list(batches_of_work(counts, due)),
            partial(horizons.prepare_jobs, store, settings, run_id, request),
            horizons.compute,
            partial(horizons.save_results, store, settings, run_id),
        )
        # A failure is named after its model, so every symbol is looked at again.
        horizons.mark_extended(store, settings, request, () if outcome.failures else due)
    return outcome


@stage("backtest horizons")
def backtest_horizons(
    workspace: Workspace, settings: Settings, run_id: int, symbols: Sequence[str]
) -> Outcome:
    """Score each horizon on periods that do not overlap. Results that still hold are not redone."""
    outcome = Outcome()
    with open_working(workspace) as store:
        counts = choose_symbols(store, workspace, symbols)
        horizons.update_losses(store, settings, counts)
        due = horizons.due_backtests(store, settings, counts)
        jobs = (
            job
            for batch in batches(due)
            for job in horizons.prepare_backtests(store, settings, batch)
        )
        with progress("Backtesting horizons", len(due)) as advance:
            results = current_workers().map(horizons.score, jobs)
            for group in in_groups(results, lambda _: advance(1)):
                outcome.include(horizons.save_scores(store, settings, run_id, group))
    return outcome
