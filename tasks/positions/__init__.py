"""Portfolios, shorts and the money that is held in each symbol."""

from ._portfolios import redefined_portfolios, refresh_portfolios

__all__ = ["redefined_portfolios", "refresh_portfolios"]
