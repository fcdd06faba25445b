"""Each symbol's history: from what a file or source delivers to `prices` and `losses`."""

from ._delivery import Days, Delivery, Issue, Recall, Remembered, clean_series
from ._history import DERIVED
from ._paths import expand
from ._storing import (
    Changes,
    apply_changed_settings,
    by_symbol,
    store_deliveries,
    with_changed_settings,
)

__all__ = [
    "DERIVED",
    "Changes",
    "Days",
    "Delivery",
    "Issue",
    "Recall",
    "Remembered",
    "apply_changed_settings",
    "by_symbol",
    "clean_series",
    "expand",
    "store_deliveries",
    "with_changed_settings",
]
