"""The columns that say what a row is of: its dates, desk, model, level and horizon."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ....config import ReadOptions
from ....config.errors import RefusalError
from ...data.tables import Table, is_missing, listed, plain
from ._columns import Given
from ._headings import horizon_of, level_of

# In order of preference.
_DESKS = """
    desk tradingdesk deskname deskid deskcode book bookname portfolio portfolioname portfolioid
    fund fundname subfund symbol ticker entity businessunit account strategy
"""
_MODELS = "model modelname modelid varmodel varid method varmethod methodology"
_LEVELS = """
    level confidence confidencelevel conf conflevel cl varlevel varconfidence confidenceinterval
    percentile quantile alpha
"""
_HORIZONS = "horizon horizondays varhorizon timehorizon holdingperiod holdingperioddays"
_OUTCOME_DATE = re.compile(r"pnl|^pl|profit|loss|return|target|outcome|reali[sz]ed")
_FORECAST_DATE = re.compile(r"^var|var$|risk|forecast|asof|position")
_EXPORT_DATE = re.compile(r"run|load|creat|extract|export|updat")


@dataclass(frozen=True)
class Keys:
    """Columns by index. `date` is the outcome's, and `var_date` the close that the VaR is from."""

    date: int
    var_date: int | None
    desks: list[int]
    models: list[int]
    level: int | None
    horizon: int | None

    @property
    def columns(self) -> list[int]:
        """All of them."""
        every = (self.date, self.var_date, *self.desks, *self.models, self.level, self.horizon)
        return [column for column in every if column is not None]


def _dates(table: Table, options: ReadOptions, tied: bool) -> tuple[int, int | None]:
    columns = [table.date_column, *table.other_date_columns]
    names = {column: plain(table.names[column]) for column in columns}
    outcome = [column for column in columns if _OUTCOME_DATE.search(names[column])]
    forecast = [c for c in columns if _FORECAST_DATE.search(names[c]) and c not in outcome]
    others = [c for c in columns if c not in forecast and not _EXPORT_DATE.match(names[c])]
    if options.date_column:
        date = table.date_column
    elif len(outcome) == 1:
        date = outcome[0]
    elif tied and len(others) == 1:
        date = others[0]
    elif tied:
        raise RefusalError(
            f"{listed([table.label(column) for column in columns])} all hold dates. "
            "Give the date of the P&L with --date-column."
        )
    else:
        date = table.date_column
    forecast = [column for column in forecast if column != date]
    return date, forecast[0] if len(forecast) == 1 else None


def find_keys(table: Table, given: Given, options: ReadOptions, tied: bool) -> Keys:
    """Find the key columns. `tied` says that the table's own date column was picked blindly."""
    date, var_date = _dates(table, options, tied)
    named = {
        role: [c for name in names for c in table.columns_called(name, f"--{role}-column")]
        for role, names in given.items()
    }
    taken = {date, var_date, *(column for columns in named.values() for column in columns)}
    headings = {c: plain(name) for c, name in enumerate(table.names) if c not in taken}

    def headed(words: str) -> list[int]:
        return [c for word in words.split() for c, name in headings.items() if name == word]

    def holding(words: str, read: Callable[[str], object]) -> int | None:
        """Pass over a column such as Confidence if it holds something else, as High and Low."""
        for column in headed(words):
            cells = [row[column] for row in table.sample if not is_missing(row[column])]
            if headings[column] in ("level", "horizon") or (
                2 * sum(read(cell) is not None for cell in cells) > len(cells)
                and len(set(cells)) <= 10
            ):
                return column
        return None

    return Keys(
        date,
        var_date,
        named.get("desk") or headed(_DESKS),
        named.get("model") or headed(_MODELS),
        holding(_LEVELS, level_of),
        holding(_HORIZONS, horizon_of),
    )
