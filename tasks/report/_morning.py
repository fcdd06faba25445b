"""One symbol's part of the first screen: tomorrow's risk, recent breaches and what to check."""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from ...config import Settings
from ..health import shortfall, stale_by
from ._history import History

SPARKLINE_DAYS = 60
BREACH_DAYS = 7


def _date(day: int) -> date:
    return date(1970, 1, 1) + timedelta(int(day))


def _problem(
    settings: Settings, symbol: str, history: History, fit: Sequence[Any] | None
) -> tuple[str, str] | None:
    """Return a label and a sentence if the newest forecast is not tomorrow's."""
    if symbol in settings.health.retired:
        return "retired", "Listed under health.retired."
    newest = max((level.as_of for level in history.levels.values()), default=None)
    if newest is None or not len(history.days) or newest != history.days[-1]:
        if short := shortfall(settings, settings.headline, len(history.days) + 1):
            return "too short", f"It {short}."
        if fit and fit[0] == "failed":
            return "no forecast", f"The last fit failed: {fit[1]}"
        return (
            "no forecast",
            f"None from the close of {_date(history.days[-1])}; run tailwatch run.",
        )
    if age := stale_by(settings, symbol, _date(newest)):
        return "stale", f"The last price, of {_date(newest)}, is {age:,} weekdays old."
    return None


def morning_row(
    settings: Settings,
    symbol: str,
    history: History,
    backtests: Sequence[Any],
    money: Sequence[Any],
    fit: Sequence[Any] | None,
) -> dict[str, Any]:
    """Return what the first screen shows of a symbol. Losses are decimals; None is unknown."""
    days, loss = history.days, history.loss
    last_day = int(days[-1]) if len(days) else None
    in_money = {level: amounts for level, *amounts in money}
    levels = {}
    for level, each in history.levels.items():
        recent = each.recent_var
        breaches = np.flatnonzero(each.hit & (days > (last_day or 0) - BREACH_DAYS))
        levels[str(level)] = {
            "asOf": each.as_of,
            "var": recent[-1],
            "es": None if math.isnan(each.newest_es) else each.newest_es,
            "previous": recent[-2] if len(recent) > 1 else None,
            "money": in_money.get(level),
            "trend": np.rint(99.0 * recent / (np.abs(recent).max() or 1.0)).astype(int).tolist(),
            "checked": bool(history.checkable and len(days) and not np.isnan(each.var[-1])),
            "breaches": [(int(days[at]), loss[at], each.var[at]) for at in breaches],
        }
    zones: dict[str, dict[str, Any]] = {}
    for model, level, test, n, hits, _, _, verdict, *_ in backtests:
        if (
            test == "traffic_light"
            and verdict
            and (model == settings.headline or verdict != "green")
        ):
            zones.setdefault(str(level), {})[model] = (verdict, hits, n)
    return {
        "symbol": symbol,
        "lastDay": last_day,
        "lastLoss": loss[-1] if len(loss) else None,
        "levels": levels,
        # Pairs, since a model's name must not become a JavaScript property.
        "zones": {level: list(by_model.items()) for level, by_model in zones.items()},
        "problem": _problem(settings, symbol, history, fit),
        "caveat": fit if fit and fit[0] in ("flagged", "fallback") else None,
    }
