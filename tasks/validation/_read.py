"""From a file of forecasts to columns of numbers in date order."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evtcore import Floats, Integers

from ...config import ReadOptions
from ...config.errors import RefusalError
from ..tables import Table, parse_dates, parse_numbers

# Headings in lower case, without spaces or punctuation.
_HEADINGS = {
    "loss": "loss losses logloss realisedloss realizedloss",
    "return": "return returns ret logreturn logreturns pnl pl profit profitandloss",
    "var": "var valueatrisk",
    "es": "es cvar expectedshortfall",
    "volatility": "volatility sigma",
    "pit": "pit",
    "tail_shape": "tailshape",
    "level": "level",
}
_PER_LEVEL = ("var", "es")


@dataclass(frozen=True)
class ForecastFile:
    """Rows in date order. `values` and `headings` are by role, such as "var"; NaN is missing."""

    dates: NDArray[np.datetime64]
    lines: Integers
    values: dict[str, Floats]
    headings: dict[str, str]


def _letters_and_digits(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def _matching(table: Table, role: str, level: float) -> list[int]:
    """Return the columns headed by a name for the role, preferring one that names the level."""
    percent, fraction = f"{100 * level:.10g}", f"{level:.10g}"
    suffixes = [(percent, fraction), ("",)] if role in _PER_LEVEL else [("",)]
    for endings in suffixes:
        names = {_letters_and_digits(w + end) for w in _HEADINGS[role].split() for end in endings}
        if found := [i for i, name in enumerate(table.names) if _letters_and_digits(name) in names]:
            return found
    return []


def _choose_columns(table: Table, level: float, given: Mapping[str, str]) -> dict[str, int]:
    columns = {role: table.columns_called(name, f"--{role}-column") for role, name in given.items()}
    taken = {column for found in columns.values() for column in found}
    for role in _HEADINGS:
        has_outcome = role in ("loss", "return") and columns.keys() & {"loss", "return"}
        if role not in columns and not has_outcome:
            found = [column for column in _matching(table, role, level) if column not in taken]
            columns |= {role: found} if found else {}
    headings = ", ".join(table.label(column)[:40] for column in range(min(table.width, 20)))
    if not columns.keys() & {"loss", "return"}:
        raise RefusalError(
            f"there is no column called loss or return among: {headings}. "
            "Name it with --loss-column or --return-column."
        )
    if "var" not in columns:
        raise RefusalError(
            f"there is no column called var or var_{level:g} among: {headings}. "
            "Name it with --var-column."
        )
    for role, found in columns.items():
        if len(found) > 1:
            raise RefusalError(
                f"columns {found[0] + 1} and {found[1] + 1} could both hold the {role}. "
                "Remove or rename one."
            )
    chosen = {role: found[0] for role, found in columns.items()}
    if len({table.date_column, *chosen.values()}) <= len(chosen):
        raise RefusalError("one column is named for two purposes. Check the --…-column options.")
    return chosen


def read_forecasts(
    table: Table, level: float, given: Mapping[str, str], options: ReadOptions
) -> ForecastFile:
    """Read one row per date, or refuse. `given` maps a role to the user's choice of column.

    Nothing is dropped in silence here: one lost row may be the hit that decides a verdict.
    """
    columns = _choose_columns(table, level, given)
    headings = {role: table.label(column) for role, column in columns.items()}
    cells = table.read([table.date_column], list(columns.values()))
    lines, dates = cells.lines, parse_dates(cells.text[0], options).days
    numbers = parse_numbers(cells.numbers, options.decimal, table.decimal_elsewhere)
    if cells.cut_short and np.isnan(numbers.values[-1]).any():
        raise RefusalError(f"line {lines[-1]} lacks cells, as if cut short. Complete or remove it.")
    keep = ~np.isnat(dates)
    for row in np.flatnonzero(~keep & ~np.isnan(numbers.values).all(axis=1))[:1]:
        raise RefusalError(
            f"line {lines[row]}: {cells.text[0][row][:60]!r} is not a date. "
            "Correct or remove the row, or give --date-format."
        )
    for row, column in np.argwhere(numbers.unreadable & keep[:, None])[:1]:
        raise RefusalError(
            f"line {lines[row]}: {cells.numbers.written([row], [column])[0][:60]!r} under "
            f"{list(headings.values())[column]} is not a number. Correct it or leave it empty."
        )
    scaled = np.where(numbers.percent, numbers.values / 100.0, numbers.values)
    values = dict(zip(columns, scaled.T, strict=True))
    if "level" in values:
        stated = values.pop("level")
        keep &= np.isclose(stated, level) | np.isclose(stated, 100.0 * level)
        if not keep.any():
            raise RefusalError(f"no row has {level:g} under {headings['level']}. Change --level.")
    order = np.flatnonzero(keep)[np.argsort(dates[keep], kind="stable")]
    dates, lines = dates[order], lines[order]
    for row in np.flatnonzero(dates[1:] == dates[:-1])[:1]:
        raise RefusalError(
            f"lines {lines[row]} and {lines[row + 1]} are both dated {dates[row]}. "
            "Give one series at a time, with one row per day."
        )
    values = {role: column[order] for role, column in values.items()}
    return ForecastFile(dates, lines.astype(np.int64), values, headings)
