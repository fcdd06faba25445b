"""The one judgement of health, which `status`, alerts, the report and the exit status all show."""

from ._books import limit_in_words
from ._concerns import (
    LIMIT_EXCEEDED,
    PRICE_FAULTS,
    STALE_PRICES,
    Concern,
    SymbolHealth,
    as_failures,
    summarised,
)
from ._judgement import Health, concerns_of, judge, judge_night
from ._symbols import failed_fits, outdated_symbols, short_histories

__all__ = [
    "LIMIT_EXCEEDED",
    "PRICE_FAULTS",
    "STALE_PRICES",
    "Concern",
    "Health",
    "SymbolHealth",
    "as_failures",
    "concerns_of",
    "failed_fits",
    "judge",
    "judge_night",
    "limit_in_words",
    "outdated_symbols",
    "short_histories",
    "summarised",
]
