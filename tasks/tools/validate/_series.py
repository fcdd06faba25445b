"""Splitting an extract into series: one desk's outcomes beside one model's VaR at one level."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evtcore import Booleans, Floats, Integers

from ....config.errors import RefusalError
from ._columns import Plan, percent
from ._headings import THEORETICAL
from ._read import Days, Extract

_Labels = NDArray[np.str_]


class Doubt(NamedTuple):
    """A warning. A `serious` one could hide exceptions, and so withholds a green verdict."""

    text: str
    serious: bool = False


@dataclass
class Series:
    """One row a day in date order, with NaN where a figure is missing and line 0 for no row.

    `outcomes` are by kind of P&L and `forecasts` by role, as in the plan. They are as written
    until their signs have been put right. `horizon` is None if the file does not state it.
    """

    desk: str
    model: str
    plan: Plan
    dates: Days
    lines: Integers
    outcomes: dict[str, Floats]
    forecasts: dict[str, Floats]
    horizon: int | None
    var_dates: Days | None
    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    @property
    def level(self) -> float:
        """The confidence level."""
        return self.plan.level

    @property
    def backtested(self) -> dict[str, Floats]:
        """The outcomes that VaR is tested on."""
        return {kind: each for kind, each in self.outcomes.items() if kind != THEORETICAL}

    def keep(self, rows: Booleans | slice) -> None:
        """Drop the other rows."""
        self.dates, self.lines = self.dates[rows], self.lines[rows]
        self.var_dates = None if self.var_dates is None else self.var_dates[rows]
        self.outcomes = {kind: each[rows] for kind, each in self.outcomes.items()}
        self.forecasts = {role: each[rows] for role, each in self.forecasts.items()}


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


def split(extract: Extract) -> tuple[list[Series], list[str]]:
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
                _series(extract, plan, (desk, model), own, days)
                for plan in extract.plans
                if len(own := of_model[(levels == plan.level) | (extract.keys.level is None)])
            ]
            every += found
            passed_over += [] if found else [f"{desk} {model}".strip()]
    return every, passed_over


def _series(
    extract: Extract, plan: Plan, labels: tuple[str, str], rows: Integers, days: Days
) -> Series:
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
    return Series(
        " / ".join(filter(None, (labels[0], plan.desk))),
        " / ".join(filter(None, (labels[1], plan.model))),
        plan,
        days,
        spread(extract.lines, 0),
        {kind: spread(extract.values[each.column]) for kind, each in plan.outcomes.items()},
        {role: spread(extract.values[each.column]) for role, each in plan.forecasts.items()},
        int(horizon) or None,
        None if extract.var_dates is None else spread(extract.var_dates, "NaT"),
    )


def name_of(series: Series) -> str:
    """Name a series among the others of its file."""
    return " ".join(filter(None, (series.desk, series.model, f"at {percent(series.level)}")))
