"""From a file to its series, with their signs put right and an account of how it was read."""

from collections.abc import Collection, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evtcore import Booleans, Floats, Integers

from ....config import Limits, ReadOptions
from ....config.errors import RefusalError
from ...base.outcome import Issue, Severity
from ...base.text import level_name
from ..tables import listed, naming
from ._columns import VarPlan
from ._extract import Extract, read_extract
from ._headings import ACTUAL, HYPOTHETICAL, OUTCOMES, Given
from ._series import Days, DeskSeries, correlation

_Labels = NDArray[np.str_]
_DESK_LEVELS = (0.99, 0.975)


class SuppliedFile(NamedTuple):
    """A file's series, and the issues that concern all of them.

    `untested` names the P&L columns and FRTB levels that it holds, but that were not asked for.
    `dialect` has the reading options that it settled, for other files with these `headings`.
    """

    series: list[DeskSeries]
    issues: list[Issue]
    untested: list[str]
    headings: list[str]
    dialect: dict[str, str]


def read_supplied(
    path: Path,
    levels: Sequence[float] | None = None,
    columns: Given | None = None,
    options: ReadOptions | None = None,
    limits: Limits | None = None,
    as_of: bool = False,
    varying: Collection[str] = (),
) -> SuppliedFile:
    """Read a file of any length, or refuse it. What needs a history is left to `prepare_series`.

    `levels` is None for all that the file states. `columns` maps "loss", "return", "hypothetical",
    "theoretical", "var", "es", "desk" or "model" to headings, where ours are not used, and "ignore"
    to those that do not matter. `as_of` says that each VaR was made at its own row's close.
    For the roles in `varying`, other files may be headed otherwise: this one needs only one of the
    headings, and none of those to ignore.
    """
    options = options or ReadOptions()
    with naming(str(path)):
        extract = read_extract(path, levels, columns or {}, options, limits, as_of, varying)
        planned, passed_over = _split(extract)
        for series, plan in planned:
            with naming(series.name) if len(planned) > 1 else nullcontext():
                _as_losses(series, plan)
            _check_headings(series, plan)
    issues = [*_account(extract), *extract.issues]
    if passed_over:
        message = f"no verdict for want of a row at this --level: {listed(passed_over)}"
        issues.append(Issue("no_verdict", message, severity=Severity.WARNING))
    untested = [level_name(level) for level in extract.untested if level in _DESK_LEVELS]
    untested += [
        each.text
        for each in extract.unused
        if each.kind in (ACTUAL, HYPOTHETICAL) or (each.role in OUTCOMES and each.label)
    ]
    return SuppliedFile(
        [series for series, _ in planned], issues, untested, extract.names, extract.dialect
    )


def _distinct(*columns: np.ndarray) -> int:
    return len(set(zip(*(column.tolist() for column in columns), strict=True)))


def _desks_and_models(extract: Extract, rows: Booleans) -> tuple[_Labels, _Labels]:
    """Label the rows by their desk column, and by as many others as repeated dates call for.

    A model's name that only changes over time is one history of forecasts, not two.
    """
    keys, lines = extract.keys, extract.lines[rows]
    known: list[np.ndarray] = [
        extract.dates[rows],
        *np.nan_to_num([extract.levels[rows], extract.horizons[rows]]),
    ]
    parts: dict[bool, list[_Labels]] = {True: [], False: []}
    for column in (*keys.desks[:1], *keys.models, *keys.desks[1:]):
        labels, is_desk = extract.labels[column][rows], column in keys.desks
        names = [name for name in np.unique(labels).tolist() if name]
        splits = _distinct(*known, labels) > _distinct(*known)
        if splits or (len(names) > 1 and column in keys.desks[:1]):
            for row in np.flatnonzero(labels == "")[:1]:
                raise RefusalError(
                    f"line {lines[row]}: {extract.names[column]} is empty. "
                    "Fill it in on every row, since the row may hold an exception."
                )
            known.append(labels)
            parts[is_desk].append(labels)
        elif len(names) == 1 and not parts[is_desk]:
            parts[is_desk].append(np.full(len(lines), names[0]))

    def joined(columns: list[_Labels]) -> _Labels:
        labels = np.full(len(rows), "", dtype=object)
        if columns:
            labels[rows] = [" / ".join(each) for each in zip(*columns, strict=True)]
        return labels.astype(np.str_)

    return joined(parts[True]), joined(parts[False])


def _split(extract: Extract) -> tuple[list[tuple[DeskSeries, VarPlan]], list[str]]:
    """Return every series, desk by desk in the file's order, and the desks that have none.

    Each has its shortest horizon. A day on which the desk has a row only for another model, level
    or horizon is a missing day.
    """
    has_figures = ~np.isnan(np.array(list(extract.values.values()))).all(axis=0)
    rows = np.ones(len(has_figures), dtype=bool)
    for labels in extract.labels.values():
        rows &= has_figures | (labels != "") | (labels == "").all()
    desks, models = _desks_and_models(extract, rows)
    every, passed_over = [], []
    for desk in dict.fromkeys(desks[rows].tolist()):
        of_desk = np.flatnonzero(rows & (desks == desk))
        calendar = np.unique(extract.dates[of_desk])
        for model in dict.fromkeys(models[of_desk].tolist()):
            of_model = of_desk[models[of_desk] == model]
            days = calendar[calendar <= extract.dates[of_model].max()]
            horizons = extract.horizons[of_model]
            of_model = of_model[~(horizons > np.nanmin(horizons, initial=np.inf))]
            levels = extract.levels[of_model]
            found = [
                (_series(extract, plan, (desk, model), own, days), plan)
                for plan in extract.plans
                if len(own := of_model[(levels == plan.level) | (extract.keys.level is None)])
            ]
            every += found
            passed_over += [] if found else [f"{desk} {model}".strip()]
    return every, passed_over


def _series(
    extract: Extract, plan: VarPlan, labels: tuple[str, str], rows: Integers, days: Days
) -> DeskSeries:
    rows = rows[np.argsort(extract.dates[rows], kind="stable")]
    dates, lines = extract.dates[rows], extract.lines[rows]
    for row in np.flatnonzero(dates[1:] == dates[:-1])[:1]:
        raise RefusalError(
            f"lines {lines[row]} and {lines[row + 1]} are both dated {dates[row]}. Remove one, or "
            "name the column that tells them apart with --desk-column or --model-column."
        )
    days = days[days >= dates[0]]
    places = np.searchsorted(days, dates)

    def spread(column: np.ndarray, blank: object = np.nan) -> np.ndarray:
        laid = np.full(len(days), blank, column.dtype)
        laid[places] = column[rows]
        return laid

    horizon = plan.forecasts["var"].horizon or np.nanmax(extract.horizons[rows], initial=0.0)
    return DeskSeries(
        " / ".join(filter(None, (labels[0], plan.desk))),
        " / ".join(filter(None, (labels[1], plan.model))),
        plan.level,
        days,
        {kind: spread(extract.values[each.column]) for kind, each in plan.outcomes.items()},
        {role: spread(extract.values[each.column]) for role, each in plan.forecasts.items()},
        others={name: spread(each) for name, each in extract.others.items()},
        headings={key: each.text for key, each in (plan.outcomes | plan.forecasts).items()},
        lines=spread(extract.lines, 0),
        horizon=int(horizon) or None,
        dated_before=plan.forecasts["var"].previous,
        var_dates=None if extract.var_dates is None else spread(extract.var_dates, "NaT"),
    )


def _mostly(condition: Booleans, values: Floats) -> bool:
    return bool(2 * np.count_nonzero(condition) > np.count_nonzero(np.abs(values) > 0.0))


def _as_losses(series: DeskSeries, plan: VarPlan) -> None:
    """Change the signs that need it, with a note for each, or refuse figures that cannot be."""
    values, headings = series.forecasts, series.headings
    returns = {kind: each.text for kind, each in plan.outcomes.items() if each.role == "return"}
    for kind in returns:
        series.outcomes[kind] = 0.0 - series.outcomes[kind]
    if returns:
        series.note("pnl_sign", f"losses are {', '.join(returns.values())} with the sign reversed")
    outcome = plan.outcomes[series.kind_of_pit]
    from_returns = outcome.role == "return"
    for role in ("var", "es"):
        if role in values and _mostly(values[role] < 0.0, values[role]):
            if not from_returns:
                raise RefusalError(
                    f"the signs look reversed: {headings[role]} is mostly negative, but beside "
                    f"losses it should be positive. If {outcome.text} holds returns, give "
                    f"--return-column {outcome.text}; otherwise negate {headings[role]}."
                )
            values[role] = 0.0 - values[role]
            series.note(
                f"{role}_sign",
                f"{headings[role]} is negative, as returns are, so its sign was reversed",
            )
    if "es" in values and _mostly(values["es"] < values["var"], values["es"]):
        line = series.lines[np.argmax(values["es"] < values["var"])]
        raise RefusalError(
            f"{headings['es']} is smaller than {headings['var']} on most days, first on line "
            f"{line}, but ES is never below VaR. Check the columns, their levels and their units."
        )
    # What is no probability stays as written, to be refused once the closed days are gone.
    if "pit" in values and (ranks := np.abs(values["pit"] - 0.5) <= 0.5).any():
        direction = correlation(values["pit"], series.outcomes[series.kind_of_pit])
        if direction < 0.0 or (direction == 0.0 and from_returns):
            values["pit"] = np.where(ranks, 1.0 - values["pit"], values["pit"])
            series.note(
                "pit_direction",
                f"{headings['pit']} is small on large losses, so it was read as the return's rank"
                + ("" if from_returns else f"; check the sign of {outcome.text}"),
            )


def _check_headings(series: DeskSeries, plan: VarPlan) -> None:
    currencies = sorted({h.currency for h in (plan.outcomes | plan.forecasts).values()} - {""})
    if len(currencies) > 1:
        message = f"the columns are in different currencies: {', '.join(currencies)}"
        series.warn("currencies", message, True)
    for each in plan.unread[:1]:
        series.warn(
            "unread_column",
            f"column {each.column + 1}, {each.text}, was not tested; if it is the {each.kind} P&L, "
            f'head it {each.kind.capitalize()} P&L, and if not give --ignore-column "{each.text}"',
            True,
        )


def _account(extract: Extract) -> list[Issue]:
    """Say which columns were used, and which were not."""
    keys, used = extract.keys, {}
    for plan in extract.plans:
        for kind, each in plan.outcomes.items():
            used[each.column] = kind or each.role
        used |= {each.column: role for role, each in plan.forecasts.items()}
    roles = {keys.level: "level", keys.horizon: "horizon"}
    roles |= {keys.date: "date"} if keys.var_date is not None else {}
    used |= {column: role for column, role in roles.items() if column is not None}
    names = extract.names
    columns = [role if role == names[c] else f"{role} = {names[c]}" for c, role in used.items()]
    notes = [f"columns: {listed(columns)}"]
    if unused := dict.fromkeys([*(each.text for each in extract.unused), *extract.others]):
        notes.append(f"columns not tested: {listed(list(unused))}")
    if extract.untested:
        levels = listed(list(map(level_name, extract.untested)))
        notes.append(f"the file also holds VaR at {levels}; without --level, every level is tested")
    if longer := np.count_nonzero(extract.horizons > np.nanmin(extract.horizons, initial=np.inf)):
        notes.append(f"rows left out for their longer horizon: {longer:,}")
    return [Issue("reading", note) for note in notes]
