"""Checks on a symbol's whole history. They flag; they never drop or change a price."""

from collections.abc import Collection, Iterator
from functools import lru_cache

import numpy as np

from evtcore import LossSeries
from evtcore.filters import LOOK_AHEAD_DAYS, LOOK_AHEAD_LIMIT

from ....config import Quality, SymbolSettings
from ...base.outcome import Issue
from ...store.prices import PriceRows
from ._corrections import confirmed_days
from ._delivery import (
    UNITS,
    Days,
    Floats,
    config_line,
    confirm_or_correct,
    drop_line,
    extent,
    last_possible_day,
    runs,
    stretch,
)
from ._history import PriceHistory
from ._losses import declared_ratios, split_ratios, usual_move
from ._merge import split_factor_near

_YEAR = 250
_FEWEST_FOR_A_SHARE = 50
_NEIGHBOURS = 5  # days on each side that show how calm the market was
_LONGEST_SPIKE = 3
_HALVING = np.log(1.85)
_THREE_FOR_TWO = np.log(1.5)
# A series in absolute units is judged in its usual moves. For a price with a daily volatility of
# 1%, these multiples are about the default `spike_size` and a halving.
_SPIKE_MOVES, _JUMP_MOVES = 30, 100
_HALF_YEAR = 125
_FEWEST_MOVES = 20
_SLACK = 1e-4  # by which rounding may put a close outside its bar


def check_history(
    symbol: str, history: PriceHistory, quality: Quality, declared: SymbolSettings
) -> list[Issue]:
    """Return every finding about a symbol's history that no correction has dealt with."""
    rows, prices = history.losses, history.prices
    spanning = _spanning(rows, history.unusable.dates)
    findings = [*_non_positive(symbol, history), *_future(symbol, history, declared)]
    findings += _withdrawn(symbol, history)
    if len(rows):
        dates = rows.dates if history.quoting.stored_as_losses else prices.dates
        findings += [
            # A day on which a desk made nothing is an ordinary day.
            *(_stale(symbol, history, quality) if rows.unit != "money" else ()),
            *_gaps(symbol, dates, quality),
            *_against_calendar(symbol, dates, declared.calendar or quality.calendar),
            *_unseen_splits(symbol, history, dates, declared),
        ]
    for row, day in spanning.items():
        move = f"the move of {_move_text(rows.losses[row], 'log')} from {rows.previous_dates[row]}"
        detail = f"{move} skips the non-positive price of {day}, so may understate the worst day"
        findings.append(Issue("loss_spans_bad_price", detail, symbol, rows.dates[row].item()))
    return [
        *findings,
        *_jumps(symbol, history, spanning, quality),
        *_bars(symbol, prices, rows.losses),
    ]


def _non_positive(symbol: str, history: PriceHistory) -> Iterator[Issue]:
    rows = history.unusable
    rows = rows.take(~np.isin(rows.dates, confirmed_days(history.corrections, history.basis)))
    for row, day in enumerate(rows.dates):
        days, closes, *_ = rows.take([row])
        remedy = confirm_or_correct(symbol, history.quoting, days, closes, "it is right")
        detail = f"{rows.closes[row]:.10g} has no log-loss, so the day was left out"
        yield stretch(symbol, day, day, "non_positive_price", detail, remedy=remedy)


def _future(symbol: str, history: PriceHistory, declared: SymbolSettings) -> Iterator[Issue]:
    dropped = [day for day, value in declared.corrections.items() if value == "drop"]
    days = np.setdiff1d(history.future, np.array(dropped, "datetime64[D]"))
    if len(days):
        seen = "a row dated" if len(days) == 1 else f"{len(days):,} rows to {days[-1]} dated"
        detail = f"{seen} in the future {'was' if len(days) == 1 else 'were'} kept out"
        remedy = f"Load the file again with the right date, or put {drop_line(symbol, days)}"
        yield stretch(symbol, days[0], days[-1], "future_date", detail, remedy=remedy)
    for date, value in declared.corrections.items():
        day = np.datetime64(date)
        if date > last_possible_day() and value != "drop" and day not in days[:1]:
            detail = "`corrections` has a value for a day that has not come. Mend its date"
            yield stretch(symbol, day, day, "future_date", detail)


def _withdrawn(symbol: str, history: PriceHistory) -> Iterator[Issue]:
    quoting, rows = history.quoting, history.rows
    open_days = np.setdiff1d(history.withdrawn, history.corrections.delivered.dates)
    for row in np.flatnonzero(np.isin(rows.dates, open_days)):
        days, value = rows.dates[[row]], rows.closes[row]
        detail = (
            f"{quoting.named(value)} is still in use, though a later delivery left this day out"
        )
        remedy = (
            f"If the row was wrong, put {drop_line(symbol, days)}. If it is right, put "
            f'{quoting.written(value)} there in place of "drop"'
        )
        yield Issue("withdrawn_row", detail, symbol, days[0].item(), remedy=remedy)


def _spanning(rows: LossSeries, unusable: Days) -> dict[int, np.datetime64]:
    places = np.searchsorted(rows.dates, unusable)
    return {
        int(row): day
        for row, day in zip(places, unusable, strict=True)
        if row < len(rows.dates) and rows.previous_dates[row] < day < rows.dates[row]
    }


def _stale(symbol: str, history: PriceHistory, quality: Quality) -> Iterator[Issue]:
    rows, confirmed = history.losses, confirmed_days(history.corrections, history.basis)
    unchanged = rows.losses == 0
    for first, last in runs(unchanged, quality.stale_days):
        days = rows.dates[first : last + 1]
        if np.isin(confirmed, days).any():
            continue
        detail, remedy = f"unchanged for {len(days)} days, to {days[-1]}", None
        if last == len(rows) - 1:
            value = history.quoting.written(history.rows.closes[history.rows.dates == days[0]][0])
            remedy = (
                "If the feed is frozen, load the true values. If they are right, as in a halt, "
                f"confirm them with {config_line(symbol, 'corrections', days[:1], [value])}. If "
                f"{symbol} no longer trades, list it under health.retired"
            )
        yield stretch(symbol, days[0], days[-1], "stale_run", detail, remedy=remedy)
    window = min(_YEAR, len(unchanged))
    if window < _FEWEST_FOR_A_SHARE or unchanged.sum() < quality.unchanged_share * window:
        return
    totals = np.concatenate([[0], np.cumsum(unchanged)])
    shares = (totals[window:] - totals[:-window]) / window
    covered = np.convolve(shares >= quality.unchanged_share, np.ones(window)) > 0
    for first, last in runs(covered):
        count = f"{unchanged[first : last + 1].sum():,} of the {last - first + 1:,} days"
        detail = f"{count} to {rows.dates[last]} are unchanged; VaR may be too low"
        yield stretch(symbol, rows.dates[first], rows.dates[last], "mostly_unchanged", detail)


def _gaps(symbol: str, dates: Days, quality: Quality) -> Iterator[Issue]:
    gaps = np.diff(dates).astype(np.int64)
    sparse = np.zeros(len(gaps), dtype=bool)
    for first, last in runs(gaps >= 5, 6):
        sparse[first : last + 1] = True
        detail = f"the prices to {dates[last + 1]} are weekly or sparser, yet count as daily"
        yield stretch(symbol, dates[first], dates[last + 1], "not_daily", detail)
    for row in np.flatnonzero((gaps > quality.gap_days) & ~sparse):
        detail = f"{gaps[row]} days after the price of {dates[row]}; the move counts as one day's"
        yield stretch(symbol, dates[row + 1], dates[row + 1], "long_gap", detail)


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


def exchange_sessions(calendar: str, first: np.datetime64, last: np.datetime64) -> Days:
    """Return an exchange's sessions in the decades from one day to another, as far as known."""
    # Whole decades, so that most symbols share one calendar. Earlier holidays are not reliable.
    start, end = np.array([first, last]).tolist()
    return _sessions(calendar, max(1970, start.year // 10 * 10), end.year // 10 * 10 + 9)


def _against_calendar(symbol: str, dates: Days, name: str | None) -> Iterator[Issue]:
    if name is None:
        return
    sessions = exchange_sessions(name, dates[0], dates[-1])
    if not len(sessions):
        return
    covered = dates[(dates >= sessions[0]) & (dates <= sessions[-1])]
    sessions = sessions[(sessions >= dates[0]) & (sessions <= dates[-1])]
    for first, last in runs(~np.isin(sessions, dates)):
        count = last - first + 1
        which = "this session" if count == 1 else f"{count} sessions, to {sessions[last]},"
        detail = f"no price for {which} of {name}"
        yield stretch(
            symbol, sessions[first], sessions[last], "missing_session", detail, days=count
        )
    for day in np.setdiff1d(covered, sessions):
        yield stretch(symbol, day, day, "not_a_session", f"{name} was closed; the price was kept")


def _unseen_splits(
    symbol: str, history: PriceHistory, dates: Days, declared: SymbolSettings
) -> Iterator[Issue]:
    rows = history.losses
    offset = len(rows.dates) + 1 - len(dates)
    cause = "the prices are already adjusted, or its date or ratio is wrong"
    if history.basis in UNITS:
        cause = "only a series of prices can have one"
    for row, ratio in declared_ratios(dates, declared.splits).items():
        if split_ratios(rows)[row + offset] == 1:
            day = rows.dates[row + offset]
            detail = f"the declared split of ratio {ratio:g} was not applied: {cause}"
            yield stretch(symbol, day, day, "split_not_applied", detail)


def _move_text(loss: float, unit: str) -> str:
    """Return the move that gave a loss: a percentage only if the loss is a log-loss."""
    if unit == "log":
        return f"{np.expm1(-min(max(loss, -50), 50)):+,.1%}"
    return f"{-loss:+,.0f}" if abs(loss) >= 1e5 else f"{-loss:+,.6g}"


def _jumps(
    symbol: str, history: PriceHistory, excused: Collection[int], quality: Quality
) -> Iterator[Issue]:
    """Yield the spikes and likely splits that are not confirmed, leaving out the `excused` rows.

    Unlike a crash, they leave the days around them calm.
    """
    series, explained = history.losses, -1
    losses = series.losses
    confirmed = confirmed_days(history.corrections, history.basis)
    for row, spike_size, jump_size in _large_moves(series, quality):
        if row <= explained or row in excused:
            continue
        size = abs(losses[row])
        undone = np.abs(np.cumsum(losses[row : row + 1 + _LONGEST_SPIKE])) < size / 4
        end = row + int(undone.argmax())
        is_spike = size >= spike_size and undone.any() and abs(losses[end]) > size / 2
        if is_spike and size > 8 * _calm(losses, row, end, jump_size):
            explained = end
        else:
            end, calm = row, _calm(losses, row, row, jump_size)
            three_for_two = series.unit == "log" and abs(losses[row] - _THREE_FOR_TWO) < 0.04
            if not ((three_for_two and size > 15 * calm) or size > max(jump_size, 8 * calm)):
                continue
        if series.dates[row] not in confirmed:
            yield _jump_issue(symbol, history, row, end)


def _large_moves(series: LossSeries, quality: Quality) -> Iterator[tuple[int, float, float]]:
    """Yield the rows worth a look, with the least sizes there of a spike and of a lasting jump."""
    sizes = np.abs(series.losses)
    if series.unit == "log":
        for row in np.flatnonzero(sizes >= min(quality.spike_size, 0.3)).tolist():
            yield row, quality.spike_size, _HALVING
        return
    # Half-year by half-year, since the size of a level's moves, or of a desk's, drifts over years.
    for start in range(0, len(sizes), _HALF_YEAR):
        around = sizes[max(0, start - _HALF_YEAR) : start + 2 * _HALF_YEAR]
        if np.count_nonzero(around) >= _FEWEST_MOVES:
            usual = usual_move(around)
            large = sizes[start : start + _HALF_YEAR] >= _SPIKE_MOVES * usual
            for row in (start + np.flatnonzero(large)).tolist():
                yield row, _SPIKE_MOVES * usual, _JUMP_MOVES * usual


def _calm(losses: Floats, first: int, last: int, jump_size: float) -> float:
    """Return the mean size of the moves on either side of a stretch."""
    before = losses[max(0, first - _NEIGHBOURS) : first]
    around = np.abs(np.concatenate([before, losses[last + 1 : last + 1 + _NEIGHBOURS]]))
    # Another bad price nearby must not hide this one.
    around = around[around < jump_size]
    return float(around.mean()) if len(around) else 0.0


def _jump_issue(symbol: str, history: PriceHistory, row: int, end: int) -> Issue:
    series, quoting = history.losses, history.quoting
    loss, first, last = series.losses[row], series.dates[row], series.dates[end]
    # The close that undoes a spike is sound, whereas the return that undoes it is not.
    days = series.dates[row : max(row + 1, end + quoting.stored_as_losses)]
    values = history.rows.closes[np.searchsorted(history.rows.dates, days)]
    remedy = confirm_or_correct(symbol, quoting, days, values, "the move is real")
    if first in history.corrections.delivered.dates:
        remedy = (
            f"{quoting.named(values[0]).capitalize()} is from `corrections`, and was not "
            "delivered. Mend it there; if it is right, load a file that has it"
        )
    seen = f"a move of {_move_text(loss, series.unit)}"
    if end > row:
        return stretch(symbol, first, last, "spike", f"{seen} was undone on {last}", remedy=remedy)
    if series.unit != "log":
        detail = f"{seen} is over {_JUMP_MOVES} times the usual, as if in another unit"
        return stretch(symbol, first, last, "spike", detail, remedy=remedy)
    factor = float(np.exp(min(max(loss, -50), 50)))
    ratio = split_factor_near(factor, 0.08)
    like = f"a split of ratio {ratio:.4g}" if ratio else "a split or a change of unit"
    if history.basis not in UNITS:
        line = config_line(symbol, "splits", days, [f"{ratio or factor:.6g}"])
        remedy += f". If it is a split, load adjusted prices or declare {line}"
    detail = f"{seen} looks like {like}, unless the {quoting.noun} is wrong"
    return stretch(symbol, first, last, "likely_split", detail, remedy=remedy)


def _bars(symbol: str, prices: PriceRows, losses: Floats) -> Iterator[Issue]:
    """Yield one finding for each kind of defect. `losses` are those between the prices."""
    if prices.bars is None:
        return
    _, high, low = prices.bars.T
    closes, slack = prices.closes, _SLACK * np.abs(prices.closes)
    outside = (high >= low) & ((closes > high + slack) | (closes < low - slack))
    for kind, found, seen, advice in (
        ("bar_inverted", high < low, "the high is below the low", "check the file's headings"),
        ("bar_misses_close", outside, "the close lies outside its bar", "the close was kept"),
        ("bar_without_range", high == low, "the high equals the low", "the close was kept"),
    ):
        if len(days := prices.dates[found]):
            yield stretch(symbol, days[0], days[-1], kind, f"{seen} {extent(days)}; {advice}")
    yield from _past_the_close(symbol, prices, losses)


def _past_the_close(symbol: str, prices: PriceRows, losses: Floats) -> Iterator[Issue]:
    """Find bars that take in trading after their close: their middle foretells the next move."""
    _, high, low = prices.full_bars[:-1].T
    rows = np.flatnonzero(high > low)
    if len(rows) < LOOK_AHEAD_DAYS:
        return
    closes = prices.closes[rows]
    lean = (high + low)[rows] / 2 - closes
    correlation = _rolling_correlation(
        _ranks(lean / closes if (closes > 0).all() else lean), _ranks(-losses[rows])
    )
    if not (suspect := correlation > LOOK_AHEAD_LIMIT).any():
        return
    for first, last in runs(np.convolve(suspect, np.ones(LOOK_AHEAD_DAYS)) > 0):
        peak = correlation[first : last + 2 - LOOK_AHEAD_DAYS].max()
        start, end = prices.dates[rows[[first, last]]]
        detail = (
            f"the bars to {end} seem to run past their close: their middle has a rank correlation "
            f"of up to {peak:.2f} with the next day's move. The closes are not affected"
        )
        yield stretch(symbol, start, end, "bar_past_close", detail)


def _ranks(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[places] / len(values))


def _rolling_correlation(x: Floats, y: Floats) -> Floats:
    totals = np.cumsum(np.pad([x, y, x * x, y * y, x * y], ((0, 0), (1, 0))), axis=1)
    mean_x, mean_y, xx, yy, xy = (
        totals[:, LOOK_AHEAD_DAYS:] - totals[:, :-LOOK_AHEAD_DAYS]
    ) / LOOK_AHEAD_DAYS
    spread = np.sqrt(np.maximum((xx - mean_x**2) * (yy - mean_y**2), 1e-12))
    return np.asarray((xy - mean_x * mean_y) / spread)
