"""Read a file of forecasts, check its conventions, and run every test."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evtcore.backtests import BacktestResult, ForecastRecord, compare_models, run_backtests

from ...config import Limits, ReadOptions
from ...config.errors import RefusalError
from ..tables import naming, open_table
from ._conventions import as_losses, doubts
from ._read import read_forecasts

_SCORES = ("quantile_loss", "fissler_ziegel")


@dataclass(frozen=True)
class Validation:
    """The results, how the file was read, and any grounds to think that it was misread."""

    results: list[BacktestResult]
    notes: list[str]
    warnings: list[str]


def validate_file(
    path: Path,
    level: float,
    columns: Mapping[str, str] | None = None,
    options: ReadOptions | None = None,
    limits: Limits | None = None,
) -> Validation:
    """Backtest a file in which each row has a day's outcome and the forecast made for that day.

    `columns` maps "loss", "return", "var" or "es" to a heading, where ours are not used.
    """
    columns, options = columns or {}, options or ReadOptions()
    if not 0.5 < level < 1.0:
        raise RefusalError(f"--level {level:g}: give a confidence level such as 0.99 or 0.975.")
    if {"loss", "return"} <= columns.keys():
        raise RefusalError("give --loss-column or --return-column, not both.")
    with naming(str(path)), open_table(path, options, limits) as table:
        file = read_forecasts(table, level, columns, options)
        values, changes = as_losses(file)
        complete = ~np.isnan(values["loss"] + values["var"])
        if not complete.any():
            raise RefusalError("no row has both an outcome and a VaR. Check the columns.")
    record = ForecastRecord(level, **{name: column[complete] for name, column in values.items()})
    dates = file.dates[complete]
    used = ", ".join(
        role if role == name else f"{role} = {name}" for role, name in file.headings.items()
    )
    notes = [f"{record.days:,} days from {dates[0]} to {dates[-1]}; columns: {used}", *changes]
    warnings = doubts(record)
    if not complete.all():
        warnings.append(
            f"rows left out for want of an outcome or a VaR: {np.count_nonzero(~complete)}, "
            f"the first on line {file.lines[~complete].min()}"
        )
    scores = compare_models(level, record.loss, {"": (record.var, record.es)}, benchmark="")[""]
    first, *rest = run_backtests(record, simulated=True)
    # Saved CSV or JSON output must carry the warnings too.
    first = first._replace(reason="; ".join(filter(None, [first.reason, *warnings])) or None)
    return Validation([first, *rest, *(s for s in scores if s.test in _SCORES)], notes, warnings)
