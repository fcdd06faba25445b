"""The one judgement of health, which `status`, alerts, the report and the exit status all show."""

from ._books import limit_in_words
from ._judgement import Health, SymbolHealth, as_failures, issues_of, judge, judge_night, summarised
from ._symbols import failed_fits, outdated_symbols, short_histories

__all__ = [
    "Health",
    "SymbolHealth",
    "as_failures",
    "failed_fits",
    "issues_of",
    "judge",
    "judge_night",
    "limit_in_words",
    "outdated_symbols",
    "short_histories",
    "summarised",
]
