"""One symbol's part of the first screen: tomorrow's risk, recent breaches and what to check."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from ...base.outcome import Issue
from ...monitoring.health import SymbolHealth
from ._track_record import TrackRecord

SPARKLINE_DAYS = 60
BREACH_DAYS = 7


def day_number(day: date) -> int:
    """Return a date as the page counts it, in days since 1970."""
    return (day - date(1970, 1, 1)).days


def morning_figures(record: TrackRecord) -> dict[str, Any]:
    """Return what the first screen takes from a symbol's history, as plain values."""
    days, loss = record.days, record.loss
    last_day = int(days[-1]) if len(days) else None
    last_week = days > (last_day or 0) - BREACH_DAYS
    levels = {}
    for level, each in record.levels.items():
        recent, es = each.made["var"][-SPARKLINE_DAYS:], float(each.made["es"][-1])
        levels[level] = {
            "asOf": int(each.made["day"][-1]),
            "var": float(recent[-1]),
            "es": None if math.isnan(es) else es,
            "previous": float(recent[-2]) if len(recent) > 1 else None,
            "trend": np.rint(99.0 * recent / (np.abs(recent).max() or 1.0)).astype(int).tolist(),
            "checked": bool(record.checkable and len(days) and not math.isnan(each.var[-1])),
            "breaches": [
                [int(days[at]), float(loss[at]), float(each.var[at])]
                for at in (each.hit & last_week).nonzero()[0]
            ],
        }
    last_loss = float(loss[-1]) if len(days) else None
    return {"lastDay": last_day, "lastLoss": last_loss, "levels": levels}


def morning_row(
    health: SymbolHealth,
    is_book: bool,
    figures: Mapping[str, Any],
    lights: Sequence[Any],
    money: Sequence[Any],
    concerns: Sequence[Issue],
    gaps: Mapping[tuple[str, str, float], tuple[int, str | None]],
    outdated: bool,
) -> dict[str, Any]:
    """Return what the first screen shows of a symbol, in its own unit. None is unknown."""
    last_day, last_loss = figures["lastDay"], figures["lastLoss"]
    if is_book and health.last_price and last_day != day_number(health.last_price):
        last_day, last_loss = day_number(health.last_price), None  # its first day has no loss
    in_money = {str(level): amounts for level, *amounts in money}
    levels = {
        level: {
            **each,
            "current": each["asOf"] == last_day and not outdated,
            "money": in_money.get(level),
            "breaches": [one for one in each["breaches"] if one[0] > last_day - BREACH_DAYS],
        }
        for level, each in figures["levels"].items()
    }
    # Pairs, since a model's name must not become a JavaScript property.
    zones: dict[str, list[Any]] = {}
    for model, level, verdict, hits, n in lights:
        # Days without a forecast must not leave a zone greener than a supervisor would.
        missing, counting_them = gaps.get((health.symbol, model, level), (0, None))
        if (zone := counting_them or verdict) != "green" or model == health.model:
            zones.setdefault(str(level), []).append((model, (zone, hits, n, missing)))
    return {
        "symbol": health.symbol,
        "model": health.model,
        "lastDay": last_day,
        "lastLoss": last_loss,
        "levels": levels,
        "zones": zones,
        "concerns": [(each.code, each.message, each.urgent) for each in concerns],
    }
