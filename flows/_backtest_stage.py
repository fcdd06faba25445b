"""The stage that backtests the one-day forecasts."""

from collections.abc import Callable, Iterator, Sequence

from ..config import Settings
from ..tasks.base.outcome import Outcome
from ..tasks.data.selection import batches, choose_symbols
from ..tasks.monitoring import health
from ..tasks.risk import backtesting
from ..tasks.store import Workspace, open_working
from ..tasks.store.rolling import set_rolling_window
from ._runtime.pool import current_workers
from ._runtime.progress import progress
from ._stage import in_groups, stage


@stage("backtest")
def backtest(
    workspace: Workspace,
    settings: Settings,
    run_id: int,
    scope: backtesting.Scope,
    symbols: Sequence[str] = (),
    check_prices: bool = False,
) -> Outcome:
    """Score the symbols (none means all). A routine night adds its days to the counts.

    It runs the costly tests only for the symbols that have reached a checkpoint or were corrected.
    """
    outcome = Outcome()
    save_counts: Callable[[], Outcome] = Outcome
    with open_working(workspace) as store:
        set_rolling_window(store, settings.backtest.rolling_window)
        due = choose_symbols(store, workspace, symbols)
        if not scope.afresh:
            left, save_counts = backtesting.advance_counts(store, settings, run_id, list(due))
            due = {name: due[name] for name in left}
        if not due:
            return save_counts()
        if check_prices:
            for name, because in health.outdated_symbols(store, settings, due, True).items():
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
            results = current_workers().map(backtesting.renew, jobs())
            for group in in_groups(results, lambda _: advance(1)):
                outcome.include(backtesting.save_scores(store, settings, scope, run_id, group))
    return outcome
