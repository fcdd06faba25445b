"""SQL for prices and what is recorded about them. Every call is one bulk operation."""

from ._issues import add_issues, issues_by_kind, set_findings
from ._prices import (
    PriceRows,
    add_restatements,
    last_dates,
    load_prices,
    load_unusable,
    load_unusable_dates,
    write_prices,
)
from ._series import Series, load_marks, load_series, set_positions, write_marks, write_series

__all__ = [
    "PriceRows",
    "Series",
    "add_issues",
    "add_restatements",
    "issues_by_kind",
    "last_dates",
    "load_marks",
    "load_prices",
    "load_series",
    "load_unusable",
    "load_unusable_dates",
    "set_findings",
    "set_positions",
    "write_marks",
    "write_prices",
    "write_series",
]
