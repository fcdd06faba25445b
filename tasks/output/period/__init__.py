"""One symbol's report over a range of days, for a board or a supervisor, and its tables as CSV."""

from ._page import write_period_report

__all__ = ["write_period_report"]
