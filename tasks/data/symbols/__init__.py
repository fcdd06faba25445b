"""The one interface to instruments, portfolios and books, for all that is computed from them."""

from ._selection import (
    archive_only_held,
    choose_models,
    choose_symbols,
    has_prices,
    load_symbols,
    read_realised_losses,
    read_windows,
    require_database,
    require_history,
    require_stored_models,
)
from ._symbol import FALLBACK_MODEL, RealisedLosses, Symbol, headline_for
from ._windows import KnownVar, Windows

__all__ = [
    "FALLBACK_MODEL",
    "KnownVar",
    "RealisedLosses",
    "Symbol",
    "Windows",
    "archive_only_held",
    "choose_models",
    "choose_symbols",
    "has_prices",
    "headline_for",
    "load_symbols",
    "read_realised_losses",
    "read_windows",
    "require_database",
    "require_history",
    "require_stored_models",
]
