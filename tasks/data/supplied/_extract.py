"""From a table to its rows: their dates, desks, models, levels and figures."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evtcore import Booleans, Floats, Integers

from ....config import Limits, ReadOptions
from ....config.errors import RefusalError
from ...base.outcome import Issue, Severity
from ...base.text import level_name
from ..tables import (
    SeveralDatesError,
    Table,
    Texts,
    is_missing,
    open_table,
    parse_dates,
    parse_numbers,
    unwrap,
)
from ._columns import FigureColumns, VarPlan
from ._headings import (
    OUTCOMES,
    Given,
    Heading,
    Keys,
    find_keys,
    horizon_of,
    level_of,
    read_headings,
)
from ._series import Days

# ES lies this many exponential scales beyond its VaR, from about 0.9 if normal to 1.5.
_USUAL_MARGIN = 1.15


@dataclass(frozen=True)
class Extract:
    """A file's dated rows, in its own order. `values` are by column, with NaN where missing.

    `levels` and `horizons` are NaN where the rows do not say. `untested` are the levels that the
    file holds but were not asked for.
    """

    names: list[str]
    keys: Keys
    plans: list[VarPlan]
    lines: Integers
    dates: Days
    var_dates: Days | None
    labels: dict[int, NDArray[np.str_]]
    levels: Floats
    horizons: Floats
    values: dict[int, Floats]
    others: dict[str, Floats]  # the columns of numbers that nothing accounts for, by heading
    unused: list[Heading]
    untested: list[float]
    issues: list[Issue]
    dialect: dict[str, str]


@contextmanager
def _opened(
    path: Path, options: ReadOptions, limits: Limits | None
) -> Iterator[tuple[Table, bool]]:
    with ExitStack() as stack:
        try:
            table, tied = stack.enter_context(open_table(path, options, limits)), False
        except SeveralDatesError as several:
            either = options.model_copy(update={"date_column": str(several.first_column + 1)})
            table, tied = stack.enter_context(open_table(path, either, limits)), True
        yield table, tied


def holds_forecasts(path: Path, options: ReadOptions, limits: Limits) -> bool:
    """Tell whether a file has headings for both a VaR and its outcome."""
    with suppress(RefusalError, OSError), _opened(path, options, limits) as (table, _):
        roles = {each.role for each in read_headings(table.names)}
        return "var" in roles and not roles.isdisjoint((*OUTCOMES, "outcome"))
    return False


def _labels(column: Texts) -> NDArray[np.str_]:
    """Return each row's label, as first spelt: letter case and spacing tell no two desks apart."""
    spellings: dict[str, str] = {}
    tidy = [" ".join(unwrap(cell).split()) for cell in column.distinct]
    return np.array([spellings.setdefault(cell.casefold(), cell) for cell in tidy])[column.codes]


def _stated(column: Texts, read: Callable[[str], float | None]) -> Floats:
    return np.array([read(unwrap(cell)) for cell in column.distinct], np.float64)[column.codes]


def _choose_levels(
    asked: Sequence[float] | None, held: Sequence[float], heading: str | None
) -> list[float]:
    if asked is None and not held:
        raise RefusalError("the file does not state its level. Give it, as in --level 0.99.")
    for level in asked or ():
        if heading and level not in held:
            others = " or ".join(f"--level {each:g}" for each in held) or "its level on each row"
            raise RefusalError(f"no row has {level:g} under {heading}. Give {others}.")
    return sorted(set(asked or held), reverse=True)


def _level_of_es(es: Floats, var_by_level: dict[float, Floats]) -> float | None:
    """Return the level whose VaR the ES exceeds by about the scale of the tail, if any does.

    The scale is what two VaRs imply for an exponential tail. FRTB's 97.5% is always a candidate.
    """
    low, high = min(var_by_level), max(var_by_level)
    es, lower, upper = np.abs(es), np.abs(var_by_level[low]), np.abs(var_by_level[high])
    known = (upper > lower) & ~np.isnan(es)
    if not known.any():
        return None
    scale = (upper - lower)[known] / np.log((1.0 - low) / (1.0 - high))
    beyond_lowest = float(np.median((es - lower)[known] / scale))
    margins = {
        level: beyond_lowest - np.log((1.0 - low) / (1.0 - level))
        for level in (*var_by_level, 0.975)
    }
    errors = {level: abs(np.log(x / _USUAL_MARGIN)) for level, x in margins.items() if x > 0.4}
    return min(errors, key=errors.__getitem__, default=None)


def _with_own_es(
    plans: list[VarPlan], values: dict[int, Floats]
) -> tuple[list[VarPlan], list[Issue]]:
    """Take an ES away from the VaR of any level but its own."""
    checked, issues = [], []
    for plan in plans:
        if plan.var_by_level:
            es = plan.forecasts["es"]
            rivals = {level: values[each.column] for level, each in plan.var_by_level.items()}
            level = _level_of_es(values[es.column], rivals)
            if level != plan.level:
                plan = replace(plan, forecasts={r: h for r, h in plan.forecasts.items() if h != es})
                size = f"is the size of a {level_name(level)} ES" if level else "fits none"
                message = (
                    f"{es.text} does not state its level and {size}, so it was not tested at "
                    f"{level_name(plan.level)}; put the level in its heading, as in ES 97.5%"
                )
                issues.append(Issue("es_level", message, severity=Severity.WARNING))
        checked.append(plan)
    return checked, issues


def _present(table: Table, given: Given, varying: Collection[str]) -> Given:
    """Keep, of the headings for each varying role, those that this file has."""
    present = dict(given)
    for role in given.keys() & set(varying):
        found, absence = [], ""
        for name in given[role]:
            try:
                table.columns_called(name, f"--{role}-column")
                found.append(name)
            except RefusalError as refusal:
                absence = str(refusal)
        if absence and not found and role != "ignore":
            raise RefusalError(f"{absence} If the files head it differently, list each heading.")
        present[role] = found
    return present


def read_extract(
    path: Path,
    levels: Sequence[float] | None,
    given: Given,
    options: ReadOptions,
    limits: Limits | None,
    as_of: bool,
    varying: Collection[str],
) -> Extract:
    """Read the rows, or refuse. `levels` is None for all that the file states.

    Nothing is dropped in silence here: one lost row may be the hit that decides a verdict.
    """
    with _opened(path, options, limits) as (table, tied):
        given = _present(table, given, varying)
        keys = find_keys(table, given, options, tied)
        columns = FigureColumns(table, given, keys.columns, as_of)
        names = columns.names
        text = dict(zip(keys.columns, table.read(keys.columns, []).text, strict=True))
        parsed = parse_dates(text[keys.date], options)
        dates = parsed.days
        dated = ~np.isnat(dates)
        row_levels, horizons = (
            np.full(len(dates), np.nan) if column is None else _stated(text[column], read)
            for column, read in ((keys.level, level_of), (keys.horizon, horizon_of))
        )
        by_row = keys.level is not None
        held = np.unique(row_levels[dated & ~np.isnan(row_levels)]).tolist()
        held = held if by_row else columns.stated_levels()
        levels = _choose_levels(levels, held, None if keys.level is None else names[keys.level])
        plans = columns.plans(levels, by_row)
        lines, values, filled, decimal = _figures(table, plans, text[keys.date], dated, options)
        others = _other_figures(table, columns.unaccounted(plans))
    for column, stated, example in (
        (keys.level, row_levels, "a level such as 0.99"),
        (keys.horizon, horizons, "a number of days"),
    ):
        if column is not None and (unknown := dated & filled & np.isnan(stated)).any():
            cell = text[column][unknown.argmax()]
            raise RefusalError(
                f"line {lines[unknown.argmax()]}: {names[column]} is "
                f"{'empty' if is_missing(cell) else repr(cell[:60])}, but must be {example}. "
                "Correct it, since the row may hold an exception."
            )
    values = {column: each[dated] for column, each in values.items()}
    plans, issues = _with_own_es(plans, values)
    dialect = {
        "date_order": parsed.orders[0] if len(parsed.orders) == 1 else "",
        "decimal": decimal,
    }
    return Extract(
        names,
        keys,
        plans,
        lines[dated],
        dates[dated],
        None if keys.var_date is None else parse_dates(text[keys.var_date], options).days[dated],
        {column: _labels(text[column])[dated] for column in (*keys.desks, *keys.models)},
        row_levels[dated],
        horizons[dated],
        values,
        {name: each[dated] for name, each in others.items()},
        columns.unused(plans),
        [level for level in held if level not in levels],
        issues,
        {key: each for key, each in dialect.items() if each},
    )


def _figures(
    table: Table, plans: list[VarPlan], dates: Texts, dated: Booleans, options: ReadOptions
) -> tuple[Integers, dict[int, Floats], Booleans, str | None]:
    """Return the lines, the plans' columns, which rows have any figure, and the decimal mark."""
    tested = {h.column for plan in plans for h in (plan.outcomes | plan.forecasts).values()}
    wanted = sorted(tested | {h.column for plan in plans for h in plan.var_by_level.values()})
    cells = table.read([], wanted)
    lines, matters = cells.lines, np.isin(wanted, list(tested))
    numbers = parse_numbers(cells.numbers, options.decimal, table.decimal_elsewhere)
    empty = np.isnan(numbers.values[:, matters])
    if cells.cut_short and empty[-1].any():
        raise RefusalError(f"line {lines[-1]} lacks cells, as if cut short. Complete or remove it.")
    filled = np.asarray(~empty.all(axis=1))
    for row in np.flatnonzero(~dated & filled)[:1]:
        raise RefusalError(
            f"line {lines[row]}: {dates[row][:60]!r} is not a date. "
            "Correct or remove the row, or give --date-format."
        )
    for row, place in np.argwhere(numbers.unreadable & dated[:, None] & matters)[:1]:
        raise RefusalError(
            f"line {lines[row]}: {cells.numbers.written([row], [place])[0][:60]!r} under "
            f"{table.label(wanted[place])} is not a number. Correct it or leave it empty."
        )
    scaled = np.where(numbers.percent, numbers.values / 100.0, numbers.values)
    return lines.astype(np.int64), dict(zip(wanted, scaled.T, strict=True)), filled, numbers.decimal


def _other_figures(table: Table, columns: list[int]) -> dict[str, Floats]:
    """Read columns that may hold anything, each with the decimal mark that most cells show."""
    if not columns:
        return {}
    figures, others = table.read([], columns).numbers, {}
    for place, column in enumerate(columns):
        own = figures.part(slice(place, place + 1))
        commas, dots = (own.proving(mark).sum() for mark in ",.")
        mark = "," if commas > dots else "." if dots else table.decimal_elsewhere() or "."
        if not np.isnan(values := own.under(mark).values[:, 0]).all():
            name = table.names[column]
            others[name if name and table.names.count(name) == 1 else str(column + 1)] = values
    return others
