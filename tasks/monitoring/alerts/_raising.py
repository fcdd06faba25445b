"""Turning new events into stored alerts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from ....config import Settings
from ...base.outcome import Issue, Outcome
from ...base.text import in_unit
from ...data.portfolios import TOTAL_LOSS, earlier_losses
from ...risk.headline import labelled, stand_in_of
from ...store import Store
from ...store.alerts import (
    DAYS_OF_NEWS,
    Alert,
    add_alerts,
    advance_marks,
    issued_for_earlier_weights,
    new_breaches,
    unnoticed_failures,
    worsened_zones,
)
from ...store.queries.books import (
    announced_limits,
    newest_book_days,
    set_announced_limits,
    unexamined_limits,
)
from ..health import PRICE_FAULTS, STALE_PRICES, Health, limit_in_words
from ._delivery import destinations

_NEWS = ("breach", "zone", "limit")


def raise_market_alerts(store: Store, settings: Settings, run_id: int, health: Health) -> Outcome:
    """Alert on breaches and zones since the last run, on exceeded limits and on stale prices."""
    level = settings.alert_level
    alerts = [*_breaches(store, settings, run_id), *_as_issued(store, settings, run_id)]
    for symbol, model, day, earlier, zone, hits, days in worsened_zones(store, *_watched(settings)):
        message = (
            f"{symbol}: went from {earlier} to {zone} on {day}, "
            f"with {hits} breaches in {days} days {_source(settings, model)}"
        )
        alerts.append(Alert("zone", message, run_id, symbol, model, level, day))
    last_price = {each.symbol: each.last_price for each in health.symbols}
    for symbol, state, message, *_ in health.problems:
        if symbol and state == STALE_PRICES:
            text = f"{symbol}: {message}"
            alerts.append(Alert("stale_data", text, run_id, symbol, date=last_price[symbol]))
    # A symbol whose forecasting failed outright keeps its mark, so its days are examined later.
    behind = {each.symbol for each in health.problems if each.state == "stale forecasts"}
    leaders = {each.symbol: each.model for each in health.symbols}
    examined = [symbol for symbol in leaders if symbol not in behind]
    with store.transaction():
        alerts = [*_limits(store, settings, run_id, leaders), *alerts]
        outcome = _store(store, settings, _with_doubts(alerts, health))
        advance_marks(store, examined, run_id, [leaders[symbol] for symbol in examined])
    # A limit that is still exceeded is among the notes of health already.
    standing = [each.message for each in health.exceeded_limits]
    outcome.issues = [
        it for it in outcome.issues if not any(each in it.message for each in standing)
    ]
    return outcome


def _with_doubts(alerts: Sequence[Alert], health: Health) -> list[Alert]:
    """Mark the news of symbols whose prices are in doubt, since a reader may see nothing else."""
    doubts = {each.symbol: each.state for each in health.problems if each.state in PRICE_FAULTS}
    return [
        alert._replace(message=f"{alert.message}. This may rest on a {doubts[alert.symbol]}")
        if alert.kind in _NEWS and alert.symbol in doubts
        else alert
        for alert in alerts
    ]


def _watched(settings: Settings) -> tuple[str, float, str | None]:
    return settings.headline, settings.alert_level, stand_in_of(settings)


def _source(settings: Settings, model: str) -> str:
    return f"({settings.alert_level:.4g} {labelled(settings, model)})"


def _limits(
    store: Store, settings: Settings, run_id: int, leaders: Mapping[str, str]
) -> list[Alert]:
    """Return an alert for each passing that has begun, and record those that still last.

    A passing lasts until the limit is found to be kept. A day without a check does not end it.
    """
    uses = unexamined_limits(store)
    alerts, passed = [], announced_limits(store) & {limit.key for limit in uses}
    for limit in uses:
        if limit.exceeded and limit.key not in passed:
            passed.add(limit.key)
            model = leaders[limit.book]
            stand_in = "" if model == settings.headline else f", by {labelled(settings, model)}"
            message = f"{limit.book}: limit exceeded: {limit_in_words(limit)}{stand_in}"
            alerts.append(
                Alert("limit", message, run_id, limit.book, model, limit.level, limit.as_of)
            )
        elif limit.used is not None and not limit.exceeded:
            passed.discard(limit.key)
    set_announced_limits(store, sorted(passed))
    return alerts


def _breaches(store: Store, settings: Settings, run_id: int) -> Iterator[Alert]:
    older: dict[str, list[object]] = {}
    rows = new_breaches(store, *_watched(settings))
    currencies = {book: day.currency for book, day in newest_book_days(store).items()}
    for symbol, _, _, day, _, _, age in rows:
        # After years of prices arrive at once, a message for each breach would bury tonight's.
        if age > DAYS_OF_NEWS:
            older.setdefault(symbol, []).append(day)
    for symbol, model, unit, day, loss, var, _ in rows:
        days = older.get(symbol, [])
        if len(days) > 1 and day in days:
            if day != days[-1]:
                continue
            event = f"{len(days)} losses from {days[0]} to {day} exceeded VaR; `outcomes` has them"
        else:
            event = _exceeded(unit, day, loss, var, currencies.get(symbol))
        message = f"{symbol}: {event} {_source(settings, model)}"
        yield Alert("breach", message, run_id, symbol, model, settings.alert_level, day)


def _as_issued(store: Store, settings: Settings, run_id: int) -> Iterator[Alert]:
    """Yield the breaches of last night's forecasts, where the weights were changed today."""
    replaced = issued_for_earlier_weights(store, *_watched(settings))
    for symbol, model, issued_in, as_of, var in replaced:
        held = [series for ended, series in earlier_losses(store, symbol) if ended > issued_in]
        for series in held[:1]:
            for row in np.flatnonzero((series.start_dates == as_of) & (series.losses > var)):
                day = series.dates[row].item()
                event = _exceeded(series.unit, day, series.losses[row], var)
                message = f"{symbol}: with its earlier weights, {event} {_source(settings, model)}"
                yield Alert("breach", message, run_id, symbol, model, settings.alert_level, day)


def _exceeded(unit: str, day: date, loss: float, var: float, currency: str | None = None) -> str:
    whole = unit == "log" and loss == TOTAL_LOSS
    size = "its whole value" if whole else in_unit(loss, unit, currency)
    return f"the loss of {size} on {day} exceeded VaR of {in_unit(var, unit, currency)}"


def raise_failure_alerts(
    store: Store, settings: Settings, run_id: int, this_run: Outcome, status: str
) -> Outcome:
    """Alert on this run's failures, and on earlier nightly runs that died before they could."""
    failed = unnoticed_failures(store)
    failures = this_run.failures
    has_own_alert = (f"{STALE_PRICES}:",) if "stale_data" in settings.alerts.kinds else ()
    if left := {name: why for name, why in failures.items() if not why.startswith(has_own_alert)}:
        failed.append((run_id, status, Outcome(left).causes))
    alerts = [
        Alert("failed_run", f"run {number} ended as {ended}: {error}"[:2000], number)
        for number, ended, error in failed
    ]
    return _store(store, settings, alerts)


def _store(store: Store, settings: Settings, alerts: Sequence[Alert]) -> Outcome:
    chosen = [alert for alert in alerts if settings.alerts.raises(alert.kind)]
    new = add_alerts(store, chosen, list(destinations(settings)))
    issues = [Issue("alert", f"alert: {alert.message}") for alert in new if alert.kind in _NEWS]
    return Outcome(issues=issues, counts=Counter(alerts=len(new)))
