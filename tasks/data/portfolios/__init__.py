"""Portfolios and shorts: further symbols whose losses follow from those of others."""

from ._building import definitions_of, earlier_losses, members_of, read_quotes
from ._combining import TOTAL_LOSS
from ._refreshing import redefined_portfolios, refresh_portfolios, unapplied_positions

__all__ = [
    "TOTAL_LOSS",
    "definitions_of",
    "earlier_losses",
    "members_of",
    "read_quotes",
    "redefined_portfolios",
    "refresh_portfolios",
    "unapplied_positions",
]
