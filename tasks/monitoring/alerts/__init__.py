"""Alerts: raised once, stored, and delivered until a destination accepts them."""

from ._delivery import deliver_alerts
from ._desks import exception_in_words
from ._formats import format_for
from ._raising import (
    alert_without_database,
    breaches_of_earlier_weights,
    raise_failure_alerts,
    raise_market_alerts,
    record_refused_night,
    store_alerts,
)

__all__ = [
    "alert_without_database",
    "breaches_of_earlier_weights",
    "deliver_alerts",
    "exception_in_words",
    "format_for",
    "raise_failure_alerts",
    "raise_market_alerts",
    "record_refused_night",
    "store_alerts",
]
