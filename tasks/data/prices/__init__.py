"""Each symbol's history: from what a file or source delivers to `prices` and `losses`."""

from ._changes import DIALECT, Changes
from ._checks import check_history, exchange_sessions
from ._delivery import Days, Delivery, Recall, Remembered, clean_series, last_possible_day
from ._history import DERIVED, PriceHistory, update_history
from ._losses import stored_where_equal
from ._paths import expand
from ._storing import (
    PriceMemory,
    apply_changed_settings,
    by_symbol,
    store_deliveries,
    with_changed_settings,
)

__all__ = [
    "DERIVED",
    "DIALECT",
    "Changes",
    "Days",
    "Delivery",
    "PriceHistory",
    "PriceMemory",
    "Recall",
    "Remembered",
    "apply_changed_settings",
    "by_symbol",
    "check_history",
    "clean_series",
    "exchange_sessions",
    "expand",
    "last_possible_day",
    "store_deliveries",
    "stored_where_equal",
    "update_history",
    "with_changed_settings",
]
