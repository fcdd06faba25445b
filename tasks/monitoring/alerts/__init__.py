"""Alerts: raised once, stored, and delivered until a destination accepts them."""

from ._delivery import deliver_alerts
from ._formats import format_for
from ._raising import raise_failure_alerts, raise_market_alerts, record_refused_night

__all__ = [
    "deliver_alerts",
    "format_for",
    "raise_failure_alerts",
    "raise_market_alerts",
    "record_refused_night",
]
