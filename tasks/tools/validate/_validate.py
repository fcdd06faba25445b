"""Read a file of forecasts, check its conventions, and run every test."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from evtcore.backtests import BacktestResult, check_significance
from evtcore.errors import OptionError

from ....config import Limits, ReadOptions
from ....config.errors import RefusalError
from ...base.outcome import Issue
from ...data.supplied import OUTCOMES, DeskSeries, prepare_series, read_supplied
from ...data.tables import listed, naming
from ...risk.verdicts import Verdict
from ._verdicts import Assessment, ExceptionDay, ResultRow, assess


@dataclass(frozen=True)
class Validation:
    """Each desk and model's results, how the file was read, and any grounds to doubt that."""

    assessments: list[Assessment]
    notes: list[str]
    warnings: list[str]
    significance: float

    @property
    def rows(self) -> list[ResultRow]:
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

    `level` is one level, several, or None for all that the file states. For `columns` see
    `read_supplied`, and for `var_dated` see `prepare_series`.
    """
    given = {k: [v] if isinstance(v, str) else v for k, v in (columns or {}).items() if v}
    levels = [level] if isinstance(level, int | float) else level
    _check_request(levels, given, var_dated, significance)
    every, issues, untested = read_supplied(
        path, levels, given, options, limits, var_dated == "as-of"
    )
    with naming(str(path)):
        prepare_series(every, var_dated, bool(given.keys() & set(OUTCOMES)))
        dates = np.unique(np.concatenate([each.dates[each.complete] for each in every]))
        if not len(dates):
            raise RefusalError("no row has both an outcome and a VaR. Check the columns.")
    groups: dict[tuple[str, str], list[DeskSeries]] = {}
    for series in every:
        groups.setdefault((series.desk, series.model), []).append(series)
    assessments = [assess(group, significance, untested) for group in groups.values()]
    for assessment in assessments:
        _carry_warnings(assessment, issues)
    count = f"{len(every):,} series, " if len(every) > 1 else ""
    notes, warnings = [f"{count}{len(dates):,} days from {dates[0]} to {dates[-1]}"], list[str]()
    for issue, text in _gathered(issues, every):
        (warnings if issue.severity else notes).append(text)
    return Validation(assessments, notes, warnings, significance)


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


def _carry_warnings(assessment: Assessment, general: list[Issue]) -> None:
    """Put each series' warnings in its first row, so that saved CSV or JSON output has them too."""
    for series in assessment.series:
        place = next(i for i, row in enumerate(assessment.rows) if row.level == series.level)
        row = assessment.rows[place]
        texts = (row.result.reason, *(i.message for i in general + series.issues if i.severity))
        reason = "; ".join(filter(None, texts)) or None
        assessment.rows[place] = row._replace(result=row.result._replace(reason=reason))


def _gathered(general: list[Issue], every: list[DeskSeries]) -> Iterator[tuple[Issue, str]]:
    """Yield each issue once, worded after the names of the series that have it unless all do."""
    having = dict.fromkeys(general, every)
    for series in every:
        for issue in series.issues:
            having.setdefault(replace(issue, symbol=None), []).append(series)
    per_desk = Counter(series.desk for series in every)
    for issue, some in having.items():
        own = Counter(series.desk for series in some)
        names = (s.desk if s.desk and own[s.desk] == per_desk[s.desk] else s.name for s in some)
        whose = listed(list(dict.fromkeys(names)), len(some))
        yield issue, issue.message if len(some) == len(every) else f"{whose}: {issue.message}"
