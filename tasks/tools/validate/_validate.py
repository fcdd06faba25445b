"""Read files of forecasts, check their conventions, and run every test."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from evtcore.backtests import BacktestResult, check_significance
from evtcore.errors import OptionError

from ....config import Limits, ReadOptions
from ....config.errors import RefusalError
from ...base.outcome import Issue
from ...data.supplied import (
    OUTCOMES,
    DeskSeries,
    SuppliedFile,
    join_series,
    prepare_series,
    read_supplied,
)
from ...data.tables import listed, naming
from ...risk.verdicts import OUT_OF_DATE, Verdict
from ._verdicts import Assessment, ExceptionDay, ResultRow, assess

_OLD_AFTER_DAYS = 31
_FEWEST_SHARED_DAYS = 20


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


def validate_files(
    paths: Sequence[Path],
    levels: Sequence[float] | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    options: ReadOptions | None = None,
    limits: Limits | None = None,
    *,
    var_dated: str | None = None,
    significance: float = 0.05,
    start: date | None = None,
    end: date | None = None,
    confirmed: Collection[date] = (),
    today: date | None = None,
) -> Validation:
    """Backtest every desk and model in files of daily outcomes and forecasts, later over earlier.

    See `read_supplied` for `levels` and `columns`, and `prepare_series` for the dates. Without an
    `end`, the verdicts are asked of `today`, so files that stop long before it cannot be green.
    """
    given = {k: [v] if isinstance(v, str) else v for k, v in (columns or {}).items() if v}
    _check_request(levels, given, var_dated, significance)
    if start and end and start > end:
        raise RefusalError(f"--start {start} is after --end {end}. Swap them.")
    as_of, signs_known = var_dated == "as-of", bool(given.keys() & set(OUTCOMES))
    varying = ["ignore"] if len(paths) > 1 else []
    files = {
        path: read_supplied(path, levels, given, options, limits, as_of, varying) for path in paths
    }
    issues = list(dict.fromkeys(issue for file in files.values() for issue in file.issues))
    untested = list(dict.fromkeys(name for file in files.values() for name in file.untested))
    if len(files) > 1:
        issues += _label_by_file(files)
    with naming(f"{paths[0]}" + f" and {len(files) - 1:,} more" * (len(files) > 1)):
        every = join_series(series for file in files.values() for series in file.series)
        prepare_series(every, var_dated, signs_known, start=start, end=end, confirmed=confirmed)
        dates = np.unique(np.concatenate([each.dates[each.complete] for each in every]))
        if not len(dates):
            wrong = "--start and --end" if start or end else "the columns"
            raise RefusalError(f"no row has both an outcome and a VaR. Check {wrong}.")
    if today and not end:
        _check_age(every, dates[-1].item(), today)
    groups: dict[tuple[str, str], list[DeskSeries]] = {}
    for series in every:
        groups.setdefault((series.desk, series.model), []).append(series)
    assessments = [assess(group, significance, untested) for group in groups.values()]
    for assessment in assessments:
        _carry_warnings(assessment, issues)
    count = f"{len(every):,} series, " if len(every) > 1 else ""
    notes, warnings = [f"{count}{len(dates):,} days from {dates[0]} to {dates[-1]}"], list[str]()
    # Whoever reads the page must see what its author vouched for.
    if len(confirmed):
        notes.append(f"days confirmed by the user: {listed(sorted(map(str, set(confirmed))))}")
    if "ignore" in given:
        notes.append(f"columns set aside by the user: {listed(given['ignore'])}")
    for issue, text in _gathered(issues, every):
        (warnings if issue.severity else notes).append(text)
    return Validation(assessments, notes, warnings, significance)


def _check_age(every: Sequence[DeskSeries], last: date, today: date) -> None:
    if (age := (today - last).days) > _OLD_AFTER_DAYS:
        message = (
            f"the figures end on {last}, {age:,} days ago, and say nothing of the time since. "
            f"Supply newer ones, or for the verdict as of that day give --end {last}"
        )
        for series in every:
            series.warn(OUT_OF_DATE, message, True)


def _label_by_file(files: Mapping[Path, SuppliedFile]) -> list[Issue]:
    """Give each row its file, and name desks after their files if those cannot be one history."""
    unnamed: list[tuple[Path, DeskSeries]] = []
    first_seen: dict[tuple[str, float, date], float] = {}
    agreements = []
    for path, file in files.items():
        for series in file.series:
            series.origins = np.full(len(series.dates), str(path), dtype=object)
            if not series.desk:
                unnamed.append((path, series))
                for day, var in zip(series.dates.tolist(), series.forecasts["var"], strict=True):
                    if (key := (series.model, series.level, day)) in first_seen:
                        agreements.append(first_seen[key] == var)
                    first_seen.setdefault(key, var)
    if len(agreements) < _FEWEST_SHARED_DAYS or np.mean(agreements) > 0.5:
        return []
    distinct = len({path.stem.casefold() for path in files}) == len(files)
    for path, series in unnamed:
        series.desk = path.stem if distinct else str(path)
    message = "the files name no desk and differ on the days that they share, so each is a desk"
    return [Issue("reading", message)]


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
