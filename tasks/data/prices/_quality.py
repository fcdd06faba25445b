"""Checks on a symbol's whole history. They flag; they never drop or change a price."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from evtcore import LossSeries

from ....config import Quality, SymbolSettings
from ._bars import check_bars
from ._corrections import confirmed_days
from ._delivery import UNITS, Days, Issue, last_possible_day, runs, stretch
from ._history import History
from ._jumps import check_jumps, move_text
from ._losses import declared_ratios, split_ratios
from ._remedies import config_line, confirm_or_correct, drop_line

_Finding = tuple[np.datetime64, np.datetime64, str, str]  # first day, last day, kind and detail

_YEAR = 250
_FEWEST_FOR_A_SHARE = 50


def check_history(
    symbol: str, history: History, quality: Quality, declared: SymbolSettings
) -> list[Issue]:
    """Return every finding about a symbol's history that no correction has dealt with."""
    rows, prices = history.losses, history.prices
    spanning = _spanning(rows, history.unusable.dates)
    findings = [*_non_positive(symbol, history), *_future(symbol, history, declared)]
    if len(rows):
        dates = rows.dates if history.quoting.stored_as_losses else prices.dates
        findings += [
            # A day on which a desk made nothing is an ordinary day.
            *(_stale(symbol, history, quality) if rows.unit != "money" else ()),
            *_gaps(dates, quality),
            *_against_calendar(dates, declared.calendar or quality.calendar),
            *_unseen_splits(history, dates, declared),
        ]
    for row, day in spanning.items():
        move = f"the move of {move_text(rows.losses[row], 'log')} from {rows.previous_dates[row]}"
        detail = f"{move} skips the non-positive price of {day}, so may understate the worst day"
        findings.append((rows.dates[row], rows.dates[row], "loss_spans_bad_price", detail))
    return [
        *(stretch(symbol, *finding) for finding in findings),
        *check_jumps(symbol, history, spanning, quality),
        *check_bars(symbol, prices, rows.losses),
    ]


def _non_positive(symbol: str, history: History) -> Iterator[_Finding]:
    rows = history.unusable
    rows = rows.take(~np.isin(rows.dates, confirmed_days(history.corrections, history.basis)))
    for row, day in enumerate(rows.dates):
        days, closes, *_ = rows.take([row])
        remedy = confirm_or_correct(symbol, history.quoting, days, closes, "it is right")
        detail = f"{rows.closes[row]:.10g} has no log-loss, so the day was left out. {remedy}"
        yield day, day, "non_positive_price", detail


def _future(symbol: str, history: History, declared: SymbolSettings) -> Iterator[_Finding]:
    dropped = [day for day, value in declared.corrections.items() if value == "drop"]
    days = np.setdiff1d(history.future, np.array(dropped, "datetime64[D]"))
    if len(days):
        seen = "a row dated" if len(days) == 1 else f"{len(days):,} rows to {days[-1]} dated"
        detail = (
            f"{seen} in the future {'was' if len(days) == 1 else 'were'} kept out. Load the file "
            f"again with the right date, or put {drop_line(symbol, days)}"
        )
        yield days[0], days[-1], "future_date", detail
    for date, value in declared.corrections.items():
        day = np.datetime64(date)
        if date > last_possible_day() and value != "drop" and day not in days[:1]:
            detail = "`corrections` has a value for a day that has not come. Mend its date"
            yield day, day, "future_date", detail


def _spanning(rows: LossSeries, unusable: Days) -> dict[int, np.datetime64]:
    places = np.searchsorted(rows.dates, unusable)
    return {
        int(row): day
        for row, day in zip(places, unusable, strict=True)
        if row < len(rows.dates) and rows.previous_dates[row] < day < rows.dates[row]
    }


def _stale(symbol: str, history: History, quality: Quality) -> Iterator[_Finding]:
    rows, confirmed = history.losses, confirmed_days(history.corrections, history.basis)
    unchanged = rows.losses == 0
    for first, last in runs(unchanged, quality.stale_days):
        days = rows.dates[first : last + 1]
        if np.isin(confirmed, days).any():
            continue
        detail = f"unchanged for {len(days)} days, to {days[-1]}"
        if last == len(rows) - 1:
            value = history.quoting.written(history.rows.closes[history.rows.dates == days[0]][0])
            detail += (
                ". If the feed is frozen, load the true values. If they are right, as in a halt, "
                f"confirm them with {config_line(symbol, 'corrections', days[:1], [value])}. If "
                f"{symbol} no longer trades, list it under health.retired"
            )
        yield rows.dates[first], rows.dates[last], "stale_run", detail
    window = min(_YEAR, len(unchanged))
    if window < _FEWEST_FOR_A_SHARE or unchanged.sum() < quality.unchanged_share * window:
        return
    totals = np.concatenate([[0], np.cumsum(unchanged)])
    shares = (totals[window:] - totals[:-window]) / window
    covered = np.convolve(shares >= quality.unchanged_share, np.ones(window)) > 0
    for first, last in runs(covered):
        count = f"{unchanged[first : last + 1].sum():,} of the {last - first + 1:,} days"
        detail = f"{count} to {rows.dates[last]} are unchanged; VaR may be too low"
        yield rows.dates[first], rows.dates[last], "mostly_unchanged", detail


def _gaps(dates: Days, quality: Quality) -> Iterator[_Finding]:
    gaps = np.diff(dates).astype(np.int64)
    sparse = np.zeros(len(gaps), dtype=bool)
    for first, last in runs(gaps >= 5, 6):
        sparse[first : last + 1] = True
        detail = f"the prices to {dates[last + 1]} are weekly or sparser, yet count as daily"
        yield dates[first], dates[last + 1], "not_daily", detail
    for row in np.flatnonzero((gaps > quality.gap_days) & ~sparse):
        detail = f"{gaps[row]} days after the price of {dates[row]}; the move counts as one day's"
        yield dates[row + 1], dates[row + 1], "long_gap", detail


@lru_cache(maxsize=64)
def _sessions(name: str, first_year: int, last_year: int) -> Days:
    import exchange_calendars
    import pandas as pd

    # Some calendars know their holidays only for certain years.
    kind = type(exchange_calendars.get_calendar(name))
    start, end = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    start, end = max(start, kind.bound_min() or start), min(end, kind.bound_max() or end)
    if start >= end:
        return np.empty(0, "datetime64[D]")
    return np.asarray(kind(start=start, end=end).sessions, dtype="datetime64[D]")


def _against_calendar(dates: Days, name: str | None) -> Iterator[_Finding]:
    if name is None:
        return
    # Whole decades, so that most symbols share one calendar. Earlier holidays are not reliable.
    first_year = max(1970, dates[0].item().year // 10 * 10)
    sessions = _sessions(name, first_year, dates[-1].item().year // 10 * 10 + 9)
    if not len(sessions):
        return
    covered = dates[(dates >= sessions[0]) & (dates <= sessions[-1])]
    sessions = sessions[(sessions >= dates[0]) & (sessions <= dates[-1])]
    for first, last in runs(~np.isin(sessions, dates)):
        count = last - first + 1
        extent = "this session" if count == 1 else f"{count} sessions, to {sessions[last]},"
        yield sessions[first], sessions[last], "missing_session", f"no price for {extent} of {name}"
    for day in np.setdiff1d(covered, sessions):
        yield day, day, "not_a_session", f"{name} was closed; the price was kept"


def _unseen_splits(history: History, dates: Days, declared: SymbolSettings) -> Iterator[_Finding]:
    rows = history.losses
    offset = len(rows.dates) + 1 - len(dates)
    cause = "the prices are already adjusted, or its date or ratio is wrong"
    if history.basis in UNITS:
        cause = "only a series of prices can have one"
    for row, ratio in declared_ratios(dates, declared.splits).items():
        if split_ratios(rows)[row + offset] == 1:
            day = rows.dates[row + offset]
            detail = f"the declared split of ratio {ratio:g} was not applied: {cause}"
            yield day, day, "split_not_applied", detail
