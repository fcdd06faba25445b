"""SQL for prices and what is recorded about them. Every call is one bulk operation."""

from ._issues import add_issues, issues_by_kind, resolve_rewritten_days, set_findings
from ._prices import (
    Corrections,
    Outgoing,
    PriceRows,
    add_restatements,
    last_dates,
    load_corrections,
    load_prices,
    load_unusable,
    record_overruled,
    record_replaced,
    symbols_dated_after,
    write_corrections,
    write_prices,
)
from ._series import (
    Series,
    forget_marks,
    load_marks,
    load_series,
    set_positions,
    write_marks,
    write_series,
)

__all__ = [
    "Corrections",
    "Outgoing",
    "PriceRows",
    "Series",
    "add_issues",
    "add_restatements",
    "forget_marks",
    "issues_by_kind",
    "last_dates",
    "load_corrections",
    "load_marks",
    "load_prices",
    "load_series",
    "load_unusable",
    "record_overruled",
    "record_replaced",
    "resolve_rewritten_days",
    "set_findings",
    "set_positions",
    "symbols_dated_after",
    "write_corrections",
    "write_marks",
    "write_prices",
    "write_series",
]
