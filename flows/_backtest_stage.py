"""The stage that backtests the one-day forecasts."""

from collections.abc import Callable, Iterator, Mapping

from ..config import Settings
from ..tasks.base.outcome import Outcome
from ..tasks.data.symbols import Symbol
from ..tasks.monitoring import health
from ..tasks.risk import backtesting
from ..tasks.risk.backtesting import horizons
from ..tasks.risk.steps import batches
from ..tasks.store import Store
from ..tasks.store.rolling import set_rolling_window
from ._runtime.progress import progress
from ._runtime.workers import Workers
from ._steps import in_groups


def backtest_horizons(
    store: Store, settings: Settings, run_id: int, symbols: Mapping[str, Symbol], workers: Workers
) -> Outcome:
    """Score each horizon on periods that do not overlap. Results that still hold are not redone."""
    outcome, counts = Outcome(), {name: each.history_length for name, each in symbols.items()}
    horizons.update_losses(store, settings, counts)
    due = horizons.due_backtests(store, settings, counts)
    jobs = (
        job for batch in batches(due) for job in horizons.prepare_backtests(store, settings, batch)
    )
    with progress("Backtesting horizons", len(due)) as advance:
        for group in in_groups(workers.map(horizons.score, jobs), lambda _: advance(1)):
            outcome.include(horizons.save_scores(store, settings, run_id, group))
    return outcome


def backtest(
    store: Store,
    settings: Settings,
    run_id: int,
    symbols: Mapping[str, Symbol],
    workers: Workers,
    scope: backtesting.Scope,
    check_prices: bool,
) -> Outcome:
    """Score the symbols (none means all). A routine night adds its days to the counts.

    It runs the costly tests only for the symbols that have reached a checkpoint or were corrected.
    """
    outcome = Outcome()
    save_counts: Callable[[], Outcome] = Outcome
    set_rolling_window(store, settings.backtest.rolling_window)
    due = {name: each.history_length for name, each in symbols.items()}
    if not scope.afresh:
        left, save_counts = backtesting.advance_counts(store, settings, run_id, list(due))
        due = {name: due[name] for name in left}
    if not due:
        return save_counts()
    if check_prices:
        for name, because in health.outdated_symbols(store, settings, symbols, True).items():
            del due[name]
            outcome.failures[name] = (
                f"not backtested, since its forecasts no longer hold ({because}). Renew them "
                "with `tailwatch run`, or score them as they are with --as-issued."
            )
    # Simulated p-values for every model are not among the routine results, so are always due.
    if scope.afresh and not (scope.narrowed or scope.confidence_sets):
        due = {name: due[name] for name in backtesting.symbols_behind(store, settings, [*due])}

    def jobs() -> Iterator[backtesting.BacktestJob]:
        for batch in batches(due):
            yield from backtesting.prepare_backtests(store, settings, batch, scope)
        outcome.include(save_counts())  # while the workers score the last of them

    with progress("Backtesting", len(due)) as advance:
        results = workers.map(backtesting.renew, jobs())
        for group in in_groups(results, lambda _: advance(1)):
            outcome.include(backtesting.save_scores(store, settings, scope, run_id, group))
    return outcome
