"""One desk's outcomes beside one model's VaR at one level, wherever they were read from."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from evtcore import Booleans, Floats, Integers
from evtcore.backtests import ForecastRecord

from ....config.errors import RefusalError
from ...base.outcome import Issue, Severity
from ...base.text import level_name
from ._headings import ACTUAL, HYPOTHETICAL, THEORETICAL

Days = NDArray[np.datetime64]
ZONES = ("green", "yellow", "red")


@dataclass
class DeskSeries:
    """One row a day in date order, with NaN where a figure is missing. Losses and VaR are positive.

    `outcomes` are losses by kind of P&L, which is "" if the file names none. `forecasts` are by
    role: "var", and any of "es", "volatility", "pit" and "tail_shape". `others` are the columns of
    numbers that were not used, by heading. An urgent issue could hide exceptions, and so withholds
    a green verdict.
    """

    desk: str
    model: str
    level: float
    dates: Days
    outcomes: dict[str, Floats]
    forecasts: dict[str, Floats]
    _: KW_ONLY
    others: dict[str, Floats] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)  # by kind or role, for messages
    lines: Integers = field(default_factory=lambda: np.empty(0, np.int64))  # 0 where unknown
    origins: NDArray[np.object_] | None = None  # each row's file, if there are several
    horizon: int | None = None  # in days, if the file states it
    var_dates: Days | None = None  # the close that each VaR is from, if the file states it
    dated_before: bool = False  # the VaR's heading says that it is that of the day before
    issues: list[Issue] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not len(self.lines):
            self.lines = np.zeros(len(self.dates), np.int64)

    @property
    def name(self) -> str:
        """Its name among the others of its file."""
        return " ".join(filter(None, (self.desk, self.model, f"at {level_name(self.level)}")))

    @property
    def backtested(self) -> dict[str, Floats]:
        """The outcomes that VaR is tested on."""
        return {kind: each for kind, each in self.outcomes.items() if kind != THEORETICAL}

    @property
    def complete(self) -> Booleans:
        """Which days have a VaR and an outcome."""
        outcomes = np.array(list(self.backtested.values()))
        return np.asarray(~np.isnan(outcomes + self.forecasts["var"]).all(axis=0))

    @property
    def attributed_kind(self) -> str | None:
        """The kind of P&L that the risk-theoretical one is compared with, if it has both."""
        if np.isnan(self.outcomes.get(THEORETICAL, np.nan)).all():
            return None
        return next((kind for kind in (HYPOTHETICAL, "") if kind in self.outcomes), None)

    @property
    def kind_of_pit(self) -> str:
        """The kind of P&L that the pit follows most closely; without a pit, the first."""
        outcomes, var = self.backtested, self.forecasts["var"]
        if "pit" not in self.forecasts or len(outcomes) == 1:
            return next(iter(outcomes))
        pit = self.forecasts["pit"]

        def disorder(kind: str) -> float:
            """Return how far the pit wanders when the days are sorted by loss over VaR."""
            moves = outcomes[kind] / np.where(var == 0.0, np.nan, var)
            known = ~np.isnan(moves + pit)
            steps = np.abs(np.diff(pit[known][np.argsort(moves[known])]))
            return float(steps.mean()) if len(steps) else np.inf

        return min(outcomes, key=disorder)

    def record(self, kind: str) -> ForecastRecord:
        """Return what the backtests are given for one kind of P&L."""
        columns = {"loss": self.outcomes[kind], **self.forecasts}
        if kind != self.kind_of_pit:
            columns.pop("pit", None)
        missing = np.isnan(columns["loss"] + columns["var"])
        known = {name: column[~missing] for name, column in columns.items()}
        return ForecastRecord(self.level, **known, missing=missing)

    def heading(self, key: str) -> str:
        """Return what the file calls a kind of P&L, or a forecast."""
        return self.headings.get(key) or key or "P&L"

    def place(self, row: int | np.integer) -> str:
        """Say where a row is: on which line, or else on which day."""
        file = "" if self.origins is None else f" of {self.origins[row]}"
        return f"line {self.lines[row]}{file}" if self.lines[row] else str(self.dates[row])

    def note(self, code: str, message: str) -> None:
        """Record how it was read."""
        self.issues.append(Issue(code, message, self.desk))

    def warn(self, code: str, message: str, withholds_green: bool = False) -> None:
        """Record a warning, once for all kinds of P&L, whose words differ only by a figure."""
        severity = Severity.URGENT if withholds_green else Severity.WARNING
        if not any(each.code == code and each.severity >= severity for each in self.issues):
            self.issues = [each for each in self.issues if each.code != code]
            self.issues.append(Issue(code, message, self.desk, severity=severity))

    def keep(self, rows: Booleans | Integers | slice) -> None:
        """Drop the other rows."""
        self.dates, self.lines = self.dates[rows], self.lines[rows]
        self.var_dates = None if self.var_dates is None else self.var_dates[rows]
        self.origins = None if self.origins is None else self.origins[rows]
        self.others = {name: each[rows] for name, each in self.others.items()}
        self.outcomes = {kind: each[rows] for kind, each in self.outcomes.items()}
        self.forecasts = {role: each[rows] for role, each in self.forecasts.items()}


def zone_level(levels: Collection[float]) -> float:
    """Return the level whose zone enters a desk's verdict."""
    return 0.99 if 0.99 in levels else max(levels)


def join_series(parts: Iterable[DeskSeries]) -> list[DeskSeries]:
    """Return one series for each desk, model and level. A later part restates an earlier's days."""
    groups: dict[tuple[str, str, float], list[DeskSeries]] = {}
    for part in parts:
        groups.setdefault((part.desk.casefold(), part.model.casefold(), part.level), []).append(
            part
        )
    names: dict[str, str] = {}
    joined = [own[0] if len(own) == 1 else _joined(own) for own in groups.values()]
    for series in joined:
        series.desk = names.setdefault(series.desk.casefold(), series.desk)
    return joined


def _joined(parts: Sequence[DeskSeries]) -> DeskSeries:
    if len({part.dated_before for part in parts}) > 1:
        raise RefusalError(
            f"{parts[0].name}: only some of the files head VaR as that of the day before. "
            "Head it the same way in all."
        )
    if any(ACTUAL in part.outcomes for part in parts):
        parts = [
            replace(part, outcomes={kind or ACTUAL: each for kind, each in part.outcomes.items()})
            for part in parts
        ]
    days = np.concatenate([part.dates for part in parts])
    # The first of each day from the end, which is the last that was given.
    rows = len(days) - 1 - np.unique(days[::-1], return_index=True)[1]

    def column(of: Callable[[DeskSeries], np.ndarray | None], blank: object) -> np.ndarray:
        given = ((of(part), len(part.dates)) for part in parts)
        return np.concatenate([np.full(n, blank) if own is None else own for own, n in given])

    def figures(name: str) -> dict[str, Floats]:
        keys = dict.fromkeys(key for part in parts for key in getattr(part, name))
        return {k: column(lambda part, k=k: getattr(part, name).get(k), np.nan) for k in keys}  # type: ignore[misc]

    def optional(name: str, blank: object) -> np.ndarray | None:
        given = any(getattr(part, name) is not None for part in parts)
        return column(attrgetter(name), blank) if given else None

    series = replace(
        parts[0],
        dates=days,
        outcomes=figures("outcomes"),
        forecasts=figures("forecasts"),
        others=figures("others"),
        headings={key: text for part in parts for key, text in part.headings.items()},
        lines=column(attrgetter("lines"), 0),
        origins=optional("origins", None),
        var_dates=optional("var_dates", np.datetime64("NaT", "D")),
        horizon=max(part.horizon or 0 for part in parts) or None,
        issues=list(dict.fromkeys(issue for part in parts for issue in part.issues)),
    )
    beyond = np.any([each > series.forecasts["var"] for each in series.backtested.values()], axis=0)
    if len(removed := np.setdiff1d(days[beyond], days[rows][beyond[rows]])):
        message = (
            f"a later file restates exceptions away: {len(removed)}, the first on {removed[0]}"
        )
        series.warn("restated", message)
    series.keep(rows)
    return series


def correlation(one: Floats, other: Floats) -> float:
    """Return the correlation on the days that have both, or 0 if there is none."""
    both = ~np.isnan(one + other)
    if not both.any():
        return 0.0
    one, other = one[both] - one[both].mean(), other[both] - other[both].mean()
    return float(one @ other / (np.sqrt((one @ one) * (other @ other)) or 1.0))


def rank_correlation(one: Floats, other: Floats) -> float:
    """Return Spearman's correlation on the days that have both, which no few days can dominate."""
    both = ~np.isnan(one + other)
    return correlation(_ranks(one[both]), _ranks(other[both]))


def _ranks(values: Floats) -> Floats:
    ordered = np.sort(values)
    return np.asarray((ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / 2)
