"""Checks on a symbol's whole history. They flag; they never drop or change a price."""

import datetime
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from evtcore import LossSeries

from ...config import Quality, SymbolSettings
from ._delivery import Days, Floats, Issue, as_date
from ._losses import declared_ratios, split_ratios
from ._rescaling import split_factor_near

_Finding = tuple[np.datetime64, str, str]

_YEAR = 250
_FEWEST_FOR_A_SHARE = 50
_NEIGHBOURS = 5  # days on each side that show how calm the market was
_LONGEST_SPIKE = 3
_HALVING = np.log(1.85)
_THREE_FOR_TWO = np.log(1.5)


def check_history(
    symbol: str, rows: LossSeries, unusable: Days, quality: Quality, declared: SymbolSettings
) -> list[Issue]:
    """Return every finding about a symbol's losses. `unusable` dates its non-positive prices."""
    if not len(rows.dates):
        return []
    dates = (
        rows.dates
        if np.isnat(rows.previous_dates[0])
        else np.append(rows.previous_dates[0], rows.dates)
    )
    spanning = _spanning(rows, unusable)
    findings = [
        *_stale(rows, quality),
        *_gaps(dates, quality),
        *_against_calendar(dates, declared.calendar or quality.calendar),
        *_jumps(rows, spanning, quality),
        *_unseen_splits(rows, dates, declared),
    ]
    for row, day in spanning.items():
        move = f"the move of {_percent(rows.losses[row])} from {rows.previous_dates[row]}"
        detail = f"{move} skips the non-positive price of {day}, so may understate the worst day"
        findings.append((rows.dates[row], "loss_spans_bad_price", detail))
    # A day's slack allows for markets east of this machine.
    future = dates[dates > np.datetime64(datetime.date.today()) + 1]
    if len(future):
        findings.append((future[-1], "future_date", "this date has not come yet; check the file"))
    return [Issue(symbol, as_date(day), kind, detail) for day, kind, detail in findings]


def _percent(loss: float) -> str:
    return f"{np.expm1(-min(max(loss, -50), 50)):+,.1%}"


def _runs(mask: NDArray[np.bool_], shortest: int = 1) -> list[list[int]]:
    """Return the first and last index of each run of true values."""
    if mask.sum() < shortest:
        return []
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return list((edges[edges[:, 1] - edges[:, 0] >= shortest] - [0, 1]).tolist())


def _spanning(rows: LossSeries, unusable: Days) -> dict[int, np.datetime64]:
    places = np.searchsorted(rows.dates, unusable)
    return {
        int(row): day
        for row, day in zip(places, unusable, strict=True)
        if row < len(rows.dates) and rows.previous_dates[row] < day < rows.dates[row]
    }


def _stale(rows: LossSeries, quality: Quality) -> Iterator[_Finding]:
    unchanged = rows.losses == 0
    for first, last in _runs(unchanged, quality.stale_days):
        detail = f"unchanged for {last - first + 1} days, to {rows.dates[last]}; VaR may be too low"
        yield rows.dates[first], "stale_run", detail
    window = min(_YEAR, len(unchanged))
    if window < _FEWEST_FOR_A_SHARE or unchanged.sum() < quality.unchanged_share * window:
        return
    totals = np.concatenate([[0], np.cumsum(unchanged)])
    shares = (totals[window:] - totals[:-window]) / window
    covered = np.convolve(shares >= quality.unchanged_share, np.ones(window)) > 0
    for first, last in _runs(covered):
        share = unchanged[first : last + 1].mean()
        detail = (
            f"{share:.0%} of the closes to {rows.dates[last]} are unchanged; VaR may be too low"
        )
        yield rows.dates[first], "mostly_unchanged", detail


def _gaps(dates: Days, quality: Quality) -> Iterator[_Finding]:
    gaps = np.diff(dates).astype(np.int64)
    sparse = np.zeros(len(gaps), dtype=bool)
    for first, last in _runs(gaps >= 5, 6):
        sparse[first : last + 1] = True
        detail = f"the prices to {dates[last + 1]} are weekly or sparser, yet count as daily"
        yield dates[first], "not_daily", detail
    for row in np.flatnonzero((gaps > quality.gap_days) & ~sparse):
        detail = f"{gaps[row]} days after the price of {dates[row]}; the move counts as one day's"
        yield dates[row + 1], "long_gap", detail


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
    for first, last in _runs(~np.isin(sessions, dates)):
        count = last - first + 1
        extent = "this session" if count == 1 else f"{count} sessions, to {sessions[last]},"
        yield sessions[first], "missing_session", f"no price for {extent} of {name}"
    for day in np.setdiff1d(covered, sessions):
        yield day, "not_a_session", f"{name} was closed; the price was kept"


def _calm(losses: Floats, first: int, last: int) -> float:
    """Return the mean size of the moves on either side of a stretch."""
    before = losses[max(0, first - _NEIGHBOURS) : first]
    around = np.abs(np.concatenate([before, losses[last + 1 : last + 1 + _NEIGHBOURS]]))
    # Another bad price nearby must not hide this one.
    around = around[around < _HALVING]
    return float(around.mean()) if len(around) else 0.0


def _jumps(
    rows: LossSeries, spanning: dict[int, np.datetime64], quality: Quality
) -> Iterator[_Finding]:
    """Find spikes and splits. Unlike a crash, they leave the days around them calm."""
    losses, explained = rows.losses, -1
    for row in np.flatnonzero(np.abs(losses) >= min(quality.spike_size, 0.3)).tolist():
        if row <= explained or row in spanning:
            continue
        loss, size = losses[row], abs(losses[row])
        net = np.abs(np.cumsum(losses[row : row + 1 + _LONGEST_SPIKE]))
        if size >= quality.spike_size and (undone := net < size / 4).any():
            end = row + int(undone.argmax())
            if size > 8 * _calm(losses, row, end) and abs(losses[end]) > size / 2:
                explained = end
                detail = f"a move of {_percent(loss)} was undone on {rows.dates[end]}; it was kept"
                yield rows.dates[row], "spike", detail
                continue
        calm = _calm(losses, row, row)
        three_for_two = abs(loss - _THREE_FOR_TWO) < 0.04 and size > 15 * calm
        if three_for_two or (size > _HALVING and size > 8 * calm):
            ratio = split_factor_near(float(np.exp(min(max(loss, -50), 50))), 0.08)
            like = f"a split of ratio {ratio:.4g}" if ratio else "a split or a change of unit"
            detail = (
                f"a move of {_percent(loss)} looks like {like}. It was kept: if it is one, "
                "declare it under `splits` or load adjusted prices"
            )
            yield rows.dates[row], "likely_split", detail


def _unseen_splits(rows: LossSeries, dates: Days, declared: SymbolSettings) -> Iterator[_Finding]:
    offset = len(rows.dates) + 1 - len(dates)
    for row, ratio in declared_ratios(dates, declared.splits).items():
        if split_ratios(rows)[row + offset] == 1:
            detail = (
                f"the declared split of ratio {ratio:g} was not applied: the prices are already "
                "adjusted, or its date or ratio is wrong"
            )
            yield rows.dates[row + offset], "split_not_applied", detail
