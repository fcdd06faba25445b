"""Turning new events into stored alerts."""

from collections.abc import Sequence

from ...config import Settings
from ..health import stale_by
from ..store import (
    Alert,
    Run,
    Store,
    add_alerts,
    advance_marks,
    freshness,
    new_breaches,
    unnoticed_failures,
    worsened_zones,
)
from ._delivery import destinations


def raise_market_alerts(store: Store, settings: Settings, run: Run) -> None:
    """Alert on the headline model's breaches and zones since the last run, and on stale prices."""
    model, level, run_id = settings.headline, settings.alert_level, run.run_id
    subject = f"{level:.4g} {model}"
    alerts = []
    for symbol, day, loss, var in new_breaches(store, model, level):
        message = f"{symbol}: the loss of {loss:.2%} on {day} exceeded VaR of {var:.2%} ({subject})"
        alerts.append(Alert("breach", message, run_id, symbol, model, level, day))
    for symbol, day, earlier, zone, hits, days in worsened_zones(store, model, level):
        message = (
            f"{symbol}: went from {earlier} to {zone} on {day}, "
            f"with {hits} breaches in {days} days ({subject})"
        )
        alerts.append(Alert("zone", message, run_id, symbol, model, level, day))
    rows = freshness(store, model)
    for symbol, _, last_price, *_ in rows:
        if age := stale_by(settings, symbol, last_price):
            message = f"{symbol}: no price since {last_price}, {age} weekdays ago"
            alerts.append(Alert("stale_data", message, run_id, symbol, date=last_price))
    with store.transaction():
        _store(store, settings, run, alerts)
        advance_marks(store, [row[0] for row in rows if row[2] == row[4]], run_id)


def raise_failure_alerts(store: Store, settings: Settings, run: Run) -> None:
    """Alert on this run's failures, and on earlier nightly runs that died before they could."""
    failed = unnoticed_failures(store)
    if run.failures:
        causes = "; ".join(f"{name}: {cause}" for name, cause in run.failures.items())
        failed.append((run.run_id, "failed", causes))
    alerts = [
        Alert("failed_run", f"run {run_id} ended as {status}: {error}"[:2000], run_id)
        for run_id, status, error in failed
    ]
    _store(store, settings, run, alerts)


def _store(store: Store, settings: Settings, run: Run, alerts: Sequence[Alert]) -> None:
    chosen = [alert for alert in alerts if alert.kind in settings.alerts.kinds]
    new = add_alerts(store, chosen, list(destinations(settings)))
    run.count({"alerts": len(new)})
    run.notes.extend(f"alert: {alert.message}" for alert in new if alert.kind != "failed_run")
