"""The one judgement of health, which `status`, alerts, the report and the exit status all show."""

from ._concerns import STALE_PRICES, Concern, SymbolHealth, as_failures, summarised
from ._judgement import Health, concerns_of, judge, judge_night
from ._symbols import failed_fits, outdated_symbols, shortfall

__all__ = [
    "STALE_PRICES",
    "Concern",
    "Health",
    "SymbolHealth",
    "as_failures",
    "concerns_of",
    "failed_fits",
    "judge",
    "judge_night",
    "outdated_symbols",
    "shortfall",
    "summarised",
]
