"""Read a file of forecasts, check its conventions, and run every test."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evtcore.backtests import BacktestResult, check_significance
from evtcore.errors import OptionError

from ....config import Limits, ReadOptions
from ....config.errors import RefusalError
from ...data.tables import listed, naming
from ._columns import percent
from ._conventions import as_losses
from ._days import align, check_horizon, drop_closed_days, trim
from ._doubts import add_absences, add_doubts
from ._headings import ACTUAL, HYPOTHETICAL, OUTCOMES
from ._read import Extract, read_extract
from ._series import Series, name_of, split
from ._verdicts import Assessment, ExceptionDay, Row, Verdict, assess

_DESK_LEVELS = (0.99, 0.975)


@dataclass(frozen=True)
class Validation:
    """Each desk and model's results, how the file was read, and any grounds to doubt that."""

    assessments: list[Assessment]
    notes: list[str]
    warnings: list[str]
    significance: float

    @property
    def rows(self) -> list[Row]:
        """Every test's result, with what it was run on."""
        return [row for each in self.assessments for row in each.rows]

    @property
    def results(self) -> list[BacktestResult]:
        """The results alone, which is enough for a file of one series."""
        return [row.result for row in self.rows]

    @property
    def exceptions(self) -> list[ExceptionDay]:
        """The exceptions of the whole history."""
        return [day for each in self.assessments for day in each.exceptions]

    @property
    def verdicts(self) -> list[Verdict]:
        """One verdict per desk and model."""
        return [each.verdict for each in self.assessments]

    @property
    def is_one_series(self) -> bool:
        """Whether one VaR was tested on one P&L."""
        return sum(len(s.backtested) for each in self.assessments for s in each.series) == 1


def validate_file(
    path: Path,
    level: float | Sequence[float] | None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    options: ReadOptions | None = None,
    limits: Limits | None = None,
    *,
    var_dated: str | None = None,
    significance: float = 0.05,
) -> Validation:
    """Backtest every desk and model in a file of daily outcomes and forecasts.

    `level` is one level, several, or None for all that the file states. `columns` maps "loss",
    "return", "hypothetical", "theoretical", "var", "es", "desk" or "model" to headings, where ours
    are not used. `var_dated` is "target" if each row's VaR was made for that day, and "as-of" if it
    was made at that day's close; None takes the first, and warns if the figures say otherwise.
    """
    given = {k: [v] if isinstance(v, str) else v for k, v in (columns or {}).items() if v}
    levels = [level] if isinstance(level, int | float) else level
    _check_request(levels, given, var_dated, significance)
    with naming(str(path)):
        extract = read_extract(
            path, levels, given, options or ReadOptions(), limits, var_dated == "as-of"
        )
        every, passed_over = split(extract)
        for series in every:
            with naming(name_of(series)) if len(every) > 1 else nullcontext():
                _prepare(series, var_dated, bool(given.keys() & set(OUTCOMES)))
        if not any(_complete_days(series).any() for series in every):
            raise RefusalError("no row has both an outcome and a VaR. Check the columns.")
    add_absences(every)
    groups: dict[tuple[str, str], list[Series]] = {}
    for series in every:
        groups.setdefault((series.desk, series.model), []).append(series)
    untested = [percent(level) for level in extract.untested if level in _DESK_LEVELS]
    untested += [
        each.text
        for each in extract.unused
        if each.kind in (ACTUAL, HYPOTHETICAL) or (each.role in OUTCOMES and each.label)
    ]
    assessments = [assess(group, significance, untested) for group in groups.values()]
    general = list(extract.warnings)
    if passed_over:
        general.append(f"no verdict for want of a row at this --level: {listed(passed_over)}")
    for assessment in assessments:
        _carry_warnings(assessment, general)
    notes = [*_reading(extract, every), *_gathered(every, lambda series: series.notes)]
    doubts = _gathered(every, lambda series: (doubt.text for doubt in series.doubts))
    return Validation(assessments, notes, [*general, *doubts], significance)


def _check_request(
    levels: Sequence[float] | None,
    given: Mapping[str, Sequence[str]],
    var_dated: str | None,
    significance: float,
) -> None:
    for level in levels or ():
        if not 0.5 < level < 1.0:
            raise RefusalError(f"--level {level:g}: give a confidence level such as 0.99 or 0.975.")
    if given.keys() >= set(OUTCOMES):
        raise RefusalError("give --loss-column or --return-column, not both.")
    if var_dated not in (None, "as-of", "target"):
        raise RefusalError(f"--var-dated {var_dated}: give as-of or target.")
    try:
        check_significance(significance)
    except OptionError as error:
        raise RefusalError(f"--{error}.") from None


def _prepare(series: Series, var_dated: str | None, signs_known: bool) -> None:
    drop_closed_days(series)
    check_horizon(series)
    as_losses(series)
    dating_known = align(series, var_dated)
    trim(series)
    add_doubts(series, dating_known, signs_known)


def _complete_days(series: Series) -> np.ndarray:
    outcomes = np.array(list(series.backtested.values()))
    return ~np.isnan(outcomes + series.forecasts["var"]).all(axis=0)


def _carry_warnings(assessment: Assessment, general: list[str]) -> None:
    """Put each series' warnings in its first row, so that saved CSV or JSON output has them too."""
    for series in assessment.series:
        place = next(i for i, row in enumerate(assessment.rows) if row.level == series.level)
        row = assessment.rows[place]
        texts = (row.result.reason, *general, *(doubt.text for doubt in series.doubts))
        reason = "; ".join(filter(None, texts)) or None
        assessment.rows[place] = row._replace(result=row.result._replace(reason=reason))


def _gathered(every: list[Series], texts: Callable[[Series], Iterable[str]]) -> list[str]:
    """Give each text once, after the names of the series that have it unless all do."""
    having: dict[str, list[Series]] = {}
    for series in every:
        for text in dict.fromkeys(texts(series)):
            having.setdefault(text, []).append(series)
    per_desk = Counter(series.desk for series in every)

    def names(some: list[Series]) -> str:
        own = Counter(series.desk for series in some)
        each = (s.desk if s.desk and own[s.desk] == per_desk[s.desk] else name_of(s) for s in some)
        return listed(list(dict.fromkeys(each)), len(some))

    return [
        text if len(some) == len(every) else f"{names(some)}: {text}"
        for text, some in having.items()
    ]


def _reading(extract: Extract, every: list[Series]) -> list[str]:
    """Say which days and columns were used, and which were not."""
    dates = np.unique(np.concatenate([each.dates[_complete_days(each)] for each in every]))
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
    count = f"{len(every):,} series, " if len(every) > 1 else ""
    notes = [
        f"{count}{len(dates):,} days from {dates[0]} to {dates[-1]}; columns: {listed(columns)}"
    ]
    if extract.unused:
        notes.append(f"columns not tested: {listed([each.text for each in extract.unused])}")
    if extract.untested:
        levels = listed(list(map(percent, extract.untested)))
        notes.append(f"the file also holds VaR at {levels}; --level all tests every level")
    if longer := np.count_nonzero(extract.horizons > np.nanmin(extract.horizons, initial=np.inf)):
        notes.append(f"rows left out for their longer horizon: {longer:,}")
    return notes
