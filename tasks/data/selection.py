"""Choosing the symbols and models that a command works on, and dividing them into batches."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from ...config import RefusalError, Settings, with_members
from ..base.arguments import require_known
from ..store import Store, Workspace, open_working
from ..store.journal import ALL_HISTORY
from ..store.losses import loss_counts
from ..store.models import forecast_models

# About 20 ten-year histories. Their forecasts fit in some 100 MB, however many symbols there are.
_BATCH_DAYS = 50_000
_BATCH_SYMBOLS = 200
# A window of losses takes about as much memory as this many days of forecasts.
_DAYS_FOR_A_WINDOW = 100


def _no_prices(workspace: Workspace) -> RefusalError:
    return RefusalError(
        f"there are no prices in {workspace.root}. Load some with `tailwatch ingest FILE`, "
        "configure a source, or name the workspace with --dir."
    )


def require_database(workspace: Workspace) -> None:
    """Refuse a folder that holds no workspace, before anything is created in it."""
    if not (workspace.published.exists() or workspace.working.exists()):
        raise _no_prices(workspace)


def choose_symbols(store: Store, workspace: Workspace, asked: Sequence[str]) -> dict[str, int]:
    """Return the number of losses of each symbol asked for; none means all."""
    counts = loss_counts(store)
    if not counts:
        raise _no_prices(workspace)
    require_known("symbol", asked, counts)
    return {symbol: counts[symbol] for symbol in sorted(set(asked))} or counts


def choose_models(settings: Settings, asked: Sequence[str]) -> tuple[str, ...]:
    """Return the models asked for with their members; none means all that are active."""
    require_known("model", asked, settings.known_models)
    return tuple(with_members(list(asked), settings.known_models) or settings.active_models)


def has_prices(workspace: Workspace) -> bool:
    """Tell whether the working database holds any symbol."""
    with open_working(workspace) as store:
        return bool(loss_counts(store))


def require_stored_models(workspace: Workspace, asked: Sequence[str]) -> tuple[str, ...]:
    """Return the models that have forecasts, refusing a request for any other."""
    with open_working(workspace) as store:
        stored = forecast_models(store)
    if not stored:
        raise RefusalError("there are no forecasts to backtest yet. Run `tailwatch backfill`.")
    require_known("model with forecasts", asked, stored)
    return tuple(stored)


def require_history(
    workspace: Workspace, settings: Settings, models: Sequence[str], symbols: Sequence[str] = ()
) -> None:
    """Refuse a request for which not one symbol has enough prices."""
    with open_working(workspace) as store:
        counts = choose_symbols(store, workspace, symbols)
    needed = min(settings.known_models[model].losses_needed for model in models)
    longest = max(counts, key=counts.__getitem__)
    if counts[longest] < needed:
        raise RefusalError(
            f"too little history: a forecast needs {needed + 1} prices, and {longest} has "
            f"{counts[longest] + 1}{', the most of any symbol' if len(counts) > 1 else ''}. "
            "Load more prices, or lower forecast.window in tailwatch.toml."
        )


def batches(counts: Mapping[str, int]) -> Iterator[list[str]]:
    """Group symbols, in order, so that each group's history fits comfortably in memory."""
    batch: list[str] = []
    days = 0
    for symbol, count in counts.items():
        batch.append(symbol)
        days += count
        if days >= _BATCH_DAYS or len(batch) == _BATCH_SYMBOLS:
            yield batch
            batch, days = [], 0
    if batch:
        yield batch


def batches_of_work(counts: Mapping[str, int], since: Mapping[str, date]) -> Iterator[list[str]]:
    """Group the symbols that have work from a date on, so that none is read from much earlier.

    With only a few days' work, many more fit in a group.
    """
    newest = max((day for day in since.values() if day < date.max), default=date.max)
    groups: dict[int, dict[str, int]] = {}
    for symbol, day in since.items():
        age, count = max((newest - day).days, 0), counts[symbol]
        size = count if day == ALL_HISTORY else min(count, age + _DAYS_FOR_A_WINDOW)
        groups.setdefault(-1 if day == ALL_HISTORY else (age // 30).bit_length(), {})[symbol] = size
    for group in groups.values():
        yield from batches(group)
