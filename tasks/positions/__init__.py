"""Portfolios and shorts: further symbols whose losses follow from those of others."""

from ._building import earlier_losses, members_of
from ._combining import TOTAL_LOSS
from ._refreshing import redefined_portfolios, refresh_portfolios

__all__ = [
    "TOTAL_LOSS",
    "earlier_losses",
    "members_of",
    "redefined_portfolios",
    "refresh_portfolios",
]
