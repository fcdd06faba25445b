"""Whether a workspace is healthy: fresh prices, current forecasts, and a good last run."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ..config import Settings
from .forecasting import Request, plan_symbols
from .positions import redefined_portfolios
from .prices import with_changed_settings
from .selection import batches
from .store import (
    Store,
    Table,
    Workspace,
    freshness,
    open_published,
    recent_runs,
    turned_away,
    writer_state,
)

_RUNS_SHOWN = 5


class SymbolHealth(NamedTuple):
    """One symbol's state under the headline model."""

    symbol: str
    prices: int
    last_price: date
    last_forecast: date | None
    state: str
    detail: str | None


@dataclass(frozen=True)
class Health:
    """What `tailwatch status` shows. The workspace is healthy when `problems` is empty."""

    symbols: list[SymbolHealth]
    runs: Table
    running: str | None
    problems: list[str]


def stale_by(settings: Settings, symbol: str, last_price: date) -> int:
    """Return the weekdays since the last price if they are too many, and otherwise 0."""
    today = datetime.now(ZoneInfo(settings.schedule.timezone)).date()
    age = int(np.busday_count(np.datetime64(last_price) + 1, np.datetime64(today) + 1))
    too_old = age > settings.health.stale_after_weekdays and symbol not in settings.health.retired
    return age if too_old else 0


def shortfall(settings: Settings, model: str, prices: int) -> str | None:
    """Say how many prices the model needs, if the symbol has too few."""
    needed = settings.known_models[model].losses_needed + 1
    return f"has {prices} prices, and {model} needs {needed}" if prices < needed else None


def outdated_symbols(store: Store, settings: Settings, counts: Mapping[str, int]) -> dict[str, str]:
    """Return the symbols whose stored headline forecasts no longer hold, and what has changed."""
    redefined = [*with_changed_settings(store, settings), *redefined_portfolios(store, settings)]
    return dict.fromkeys(redefined, "settings changed") | {
        plan.symbol: plan.outdated[0].because
        for batch in batches(counts)
        for plan in plan_symbols(store, settings, Request(()), batch, [settings.headline])
        if plan.outdated
    }


def with_changed_prices(store: Store, settings: Settings, counts: Mapping[str, int]) -> set[str]:
    """Return the symbols with any forecast that rests on prices since corrected."""
    return {
        plan.symbol
        for batch in batches(counts)
        for plan in plan_symbols(store, settings, Request(()), batch, as_defined_then=True)
        if plan.outdated
    }


def check_health(workspace: Workspace, settings: Settings) -> Health:
    """Examine the published database. Takes no lock that a run would wait for."""
    with open_published(workspace) as store:
        symbols, runs = _symbols(store, settings), recent_runs(store, _RUNS_SHOWN)
    problems = []
    for state in ("no forecast", "stale forecasts", "stale prices"):
        if names := [each.symbol for each in symbols if each.state == state]:
            more = f" and {len(names) - 5} more" if len(names) > 5 else ""
            problems.append(f"{state}: {', '.join(names[:5])}{more}")
    if not any(each.last_forecast for each in symbols):
        problems.append(f"there is no {settings.headline} forecast yet")
    counted = [row for row in runs.rows if row[1] == "run" or row[4] != "refused"]
    forecasting = [row for row in counted if row[1] in ("run", "backfill")]
    for run_id, command, _, _, status, error in dict.fromkeys(counted[:1] + forecasting[:1]):
        if status != "completed":
            problems.append(f"the last `{command}` (run {run_id}) ended as {status}: {error}")
    problems += [f"a nightly run was refused: {cause}" for cause in turned_away(workspace)[-1:]]
    holder, alive = writer_state(workspace) or (None, False)
    if holder and not alive:
        problems.append(f"{holder} ended without publishing; run it again")
    return Health(symbols, runs, holder if alive else None, problems)


def _symbols(store: Store, settings: Settings) -> list[SymbolHealth]:
    headline = settings.headline
    rows = freshness(store, headline)
    outdated = outdated_symbols(store, settings, {row[0]: row[1] for row in rows})
    symbols = []
    for symbol, prices, last_price, last_forecast, last_attempt, reason in rows:
        state, detail = "ok", None
        if symbol in settings.health.retired:
            state = "retired"
        elif detail := shortfall(settings, headline, prices):
            state = "too short"
        elif symbol in outdated:
            state, detail = "stale forecasts", f"{outdated[symbol]}; `tailwatch run` renews them"
        elif last_attempt != last_price:
            state, detail = "stale forecasts", "behind the prices; `tailwatch run` catches up"
        elif last_forecast != last_price:
            state, detail = "no forecast", reason
        elif age := stale_by(settings, symbol, last_price):
            state, detail = "stale prices", f"the last price is {age} weekdays old"
        symbols.append(SymbolHealth(symbol, prices, last_price, last_forecast, state, detail))
    return symbols
