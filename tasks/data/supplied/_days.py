"""Bringing a series to trading days, each with the one-day VaR that was made for it."""

from datetime import date

import numpy as np

from evtcore import Booleans, Floats
from evtcore.backtests import ForecastRecord, frtb_count

from ....config.errors import RefusalError
from ._series import DeskSeries

_FRIDAY = 4


def weekdays(series: DeskSeries) -> np.ndarray:
    """Return each row's day of the week, from 0 for Monday."""
    return (series.dates.astype(np.int64) + 3) % 7


def zone_of(level: float, loss: Floats, var: Floats) -> tuple[int, str]:
    """Return the last year's exceptions and their zone. NaN marks a missing figure."""
    missing = np.isnan(loss + var)
    year = frtb_count(ForecastRecord(level, loss[~missing], var[~missing], missing=missing))
    return year.exceptions, year.zone


def _unchanged(values: np.ndarray) -> Booleans:
    return np.diff(values, prepend=np.nan) == 0.0


def idle_rows(series: DeskSeries) -> Booleans:
    """Return the rows that look like a holiday: no P&L at all, and a VaR that was carried over."""
    var = series.forecasts["var"]
    carried = _unchanged(var) | _unchanged(var[::-1])[::-1] | ~(np.abs(var) > 0.0)
    return carried & (np.array(list(series.backtested.values())) == 0.0).all(axis=0)


def drop_closed_days(series: DeskSeries) -> None:
    """Drop the weekends of a file that has a row for every day, and with them its holidays.

    Which days are the weekend is taken from the P&L, since some markets trade on Sundays or daily.
    """
    idle = np.all(
        [~(np.abs(each) > 0.0) | _unchanged(each) for each in series.backtested.values()], axis=0
    )
    day = weekdays(series)
    closed = [d for d in range(_FRIDAY, 7) if (day == d).any() and idle[day == d].mean() >= 0.8]
    weekend = np.isin(day, closed)
    if weekend.all() or idle[~weekend].mean() > 0.5 or closed in ([], [_FRIDAY]):
        return
    weekend &= idle
    # One stray Saturday says nothing of how the file treats holidays.
    filled = weekend.sum() > len(day) / 10
    holidays = idle_rows(series) & ~weekend & filled
    series.note(
        "closed_days",
        f"rows left out as no trading days: {weekend.sum()} on weekends"
        + (
            f", and {holidays.sum()} with a P&L of zero and an unchanged VaR" * bool(holidays.any())
        ),
    )
    series.keep(~weekend & ~holidays)


def check_horizon(series: DeskSeries) -> None:
    """Refuse a VaR for several days beside outcomes that are a day apart."""
    if series.horizon is None or series.horizon == 1:
        return
    steps = np.busday_count(series.dates[:-1], series.dates[1:])
    if not len(steps) or np.median(steps) < 0.8 * series.horizon:
        raise RefusalError(
            f"the horizon of {series.heading('var')} is {series.horizon} days, but the "
            "rows are closer together than that. It would pass too easily on daily P&L, and "
            "overlapping P&L cannot be tested. Give the one-day VaR."
        )
    series.warn(
        "horizon",
        f"the horizon is {series.horizon} days, and the regulatory rules are for one",
        True,
    )


def align(series: DeskSeries, var_dated: str | None) -> bool:
    """Move each forecast to the day that it is for. Return whether its dating is now known."""
    settled = series.dated_before
    if series.var_dates is not None:
        earlier, later = series.var_dates < series.dates, series.var_dates > series.dates
        settled |= bool(earlier.any())
        if var_dated is None and (later.any() or (earlier.any() and _same_day(series).any())):
            row = np.argmax(later | _same_day(series))
            raise RefusalError(
                f"{series.place(row)}: the VaR is dated {series.var_dates[row]} and the P&L "
                f"{series.dates[row]}, so that VaR was not made before it. Correct the dates, or "
                "say which day each row's VaR is for with --var-dated."
            )
    if var_dated == "as-of":
        if settled:
            raise RefusalError(
                f"each row already has the {series.heading('var')} of an earlier day. "
                "Drop --var-dated as-of."
            )
        # A pit is worked out from the outcome, so it is on the outcome's row already.
        for role in series.forecasts.keys() - {"pit"}:
            series.forecasts[role] = np.insert(series.forecasts[role][:-1], 0, np.nan)
        series.keep(slice(1, None))
        series.note("as_of", "each VaR was tested on the next trading day's outcome")
    return settled or var_dated is not None


def _same_day(series: DeskSeries) -> Booleans:
    return np.asarray(series.var_dates == series.dates)


def trim(series: DeskSeries, start: date | None, end: date | None) -> None:
    """Keep the period, less the rows before any can be tested and a forecast that is still open."""
    is_last = end is None or not (series.dates > np.datetime64(end)).any()
    series.keep(series.dates <= np.datetime64(end or date.max))
    begun = series.complete[series.dates < np.datetime64(start or date.min)].any()
    series.keep(series.dates >= np.datetime64(start or date.min))
    has_var = ~np.isnan(series.forecasts["var"])
    has_outcome = ~np.isnan(np.array(list(series.backtested.values()))).all(axis=0)
    if not series.complete.any():
        return
    first, stop = 0 if begun else int(series.complete.argmax()), len(has_var)
    if first:
        series.warn(
            "warm_up",
            f"rows left out for want of an outcome or a VaR before the test begins: {first}, "
            f"the first on {series.place(0)}",
        )
    if is_last and has_var[-1] and not has_outcome[-1] and has_outcome[-2]:
        stop -= 1
        var = series.forecasts["var"][first:]
        decides = any(
            zone_of(series.level, loss[first:], var)[1] != "green"
            and zone_of(series.level, loss[first:stop], var[:-1])[1] == "green"
            for loss in series.backtested.values()
        )
        series.warn(
            "open_forecast",
            f"the last row, on {series.place(-1)}, has no outcome and was taken for the "
            "next day's forecast; if it is, remove it, and if not it is one more exception",
            decides,
        )
    series.keep(slice(first, stop))


def check_ranges(series: DeskSeries) -> None:
    """Refuse a pit or a volatility that cannot be."""
    values = series.forecasts
    for role, rule, bad in (
        ("pit", "between 0 and 1", lambda column: (column < 0.0) | (column > 1.0)),
        ("volatility", "positive", lambda column: column <= 0.0),
    ):
        if role in values and (wrong := bad(values[role])).any():
            raise RefusalError(
                f"{series.place(wrong.argmax())}: {series.heading(role)} must be {rule}, "
                f"not {values[role][wrong.argmax()]:g}. Correct it or leave it empty."
            )
