"""Turning new events into stored alerts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from ...config import Settings
from .._outcome import Outcome
from .._text import in_unit
from ..health import STALE_PRICES, Health
from ..positions import TOTAL_LOSS, earlier_losses
from ..store import (
    DAYS_OF_NEWS,
    Alert,
    Store,
    add_alerts,
    advance_marks,
    issued_for_earlier_weights,
    new_breaches,
    unnoticed_failures,
    worsened_zones,
)
from ._delivery import destinations


def raise_market_alerts(store: Store, settings: Settings, run_id: int, health: Health) -> Outcome:
    """Alert on the headline model's breaches and zones since the last run, and on stale prices."""
    model, level = settings.headline, settings.alert_level
    alerts = [*_breaches(store, model, level, run_id), *_as_issued(store, model, level, run_id)]
    for symbol, day, earlier, zone, hits, days in worsened_zones(store, model, level):
        message = (
            f"{symbol}: went from {earlier} to {zone} on {day}, "
            f"with {hits} breaches in {days} days ({level:.4g} {model})"
        )
        alerts.append(Alert("zone", message, run_id, symbol, model, level, day))
    last_price = {each.symbol: each.last_price for each in health.symbols}
    for symbol, state, message, *_ in health.problems:
        if symbol and state == STALE_PRICES:
            text = f"{symbol}: {message}"
            alerts.append(Alert("stale_data", text, run_id, symbol, date=last_price[symbol]))
    # A symbol whose forecasting failed outright keeps its mark, so its days are examined later.
    behind = {each.symbol for each in health.problems if each.state == "stale forecasts"}
    with store.transaction():
        outcome = _store(store, settings, alerts)
        advance_marks(store, list(last_price.keys() - behind), run_id)
    return outcome


def _breaches(store: Store, model: str, level: float, run_id: int) -> Iterator[Alert]:
    older: dict[str, list[object]] = {}
    rows = new_breaches(store, model, level)
    for symbol, _, day, _, _, age in rows:
        # After years of prices arrive at once, a message for each breach would bury tonight's.
        if age > DAYS_OF_NEWS:
            older.setdefault(symbol, []).append(day)
    for symbol, unit, day, loss, var, _ in rows:
        days = older.get(symbol, [])
        if len(days) > 1 and day in days:
            if day != days[-1]:
                continue
            event = f"{len(days)} losses from {days[0]} to {day} exceeded VaR; `outcomes` has them"
        else:
            event = _exceeded(unit, day, loss, var)
        message = f"{symbol}: {event} ({level:.4g} {model})"
        yield Alert("breach", message, run_id, symbol, model, level, day)


def _as_issued(store: Store, model: str, level: float, run_id: int) -> Iterator[Alert]:
    """Yield the breaches of last night's forecasts, where the weights were changed today."""
    for symbol, issued_in, as_of, var in issued_for_earlier_weights(store, model, level):
        held = [series for ended, series in earlier_losses(store, symbol) if ended > issued_in]
        for series in held[:1]:
            for row in np.flatnonzero((series.start_dates == as_of) & (series.losses > var)):
                day = series.dates[row].item()
                event = _exceeded(series.unit, day, series.losses[row], var)
                message = f"{symbol}: with its earlier weights, {event} ({level:.4g} {model})"
                yield Alert("breach", message, run_id, symbol, model, level, day)


def _exceeded(unit: str, day: date, loss: float, var: float) -> str:
    size = "its whole value" if unit == "log" and loss == TOTAL_LOSS else in_unit(loss, unit)
    return f"the loss of {size} on {day} exceeded VaR of {in_unit(var, unit)}"


def raise_failure_alerts(
    store: Store, settings: Settings, run_id: int, failures: Mapping[str, str], status: str
) -> Outcome:
    """Alert on this run's failures, and on earlier nightly runs that died before they could."""
    failed = unnoticed_failures(store)
    has_own_alert = (f"{STALE_PRICES}:",) if "stale_data" in settings.alerts.kinds else ()
    if left := {name: why for name, why in failures.items() if not why.startswith(has_own_alert)}:
        failed.append((run_id, status, Outcome(left).causes))
    alerts = [
        Alert("failed_run", f"run {number} ended as {ended}: {error}"[:2000], number)
        for number, ended, error in failed
    ]
    return _store(store, settings, alerts)


def _store(store: Store, settings: Settings, alerts: Sequence[Alert]) -> Outcome:
    chosen = [alert for alert in alerts if alert.kind in settings.alerts.kinds]
    new = add_alerts(store, chosen, list(destinations(settings)))
    notes = [f"alert: {alert.message}" for alert in new if alert.kind in ("breach", "zone")]
    return Outcome(notes=notes, counts=Counter(alerts=len(new)))
