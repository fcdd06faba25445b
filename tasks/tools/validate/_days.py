"""Bringing a series to trading days, each with the one-day VaR that was made for it."""

import numpy as np

from evtcore import Booleans, Floats
from evtcore.backtests import ForecastRecord, frtb_count

from ....config.errors import RefusalError
from ._series import Doubt, Series

_FRIDAY = 4


def weekdays(series: Series) -> np.ndarray:
    """Return each row's day of the week, from 0 for Monday."""
    return (series.dates.astype(np.int64) + 3) % 7


def zone_of(level: float, loss: Floats, var: Floats) -> tuple[int, str]:
    """Return the last year's exceptions and their zone. NaN marks a missing figure."""
    missing = np.isnan(loss + var)
    year = frtb_count(ForecastRecord(level, loss[~missing], var[~missing], missing=missing))
    return year.exceptions, year.zone


def _unchanged(values: np.ndarray) -> Booleans:
    return np.diff(values, prepend=np.nan) == 0.0


def idle_rows(series: Series) -> Booleans:
    """Return the rows that look like a holiday: no P&L at all, and a VaR that was carried over."""
    var = series.forecasts["var"]
    carried = _unchanged(var) | _unchanged(var[::-1])[::-1] | ~(np.abs(var) > 0.0)
    return carried & (np.array(list(series.backtested.values())) == 0.0).all(axis=0)


def drop_closed_days(series: Series) -> None:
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
    series.notes.append(
        f"rows left out as no trading days: {weekend.sum()} on weekends"
        + (f", and {holidays.sum()} with a P&L of zero and an unchanged VaR" * bool(holidays.any()))
    )
    series.keep(~weekend & ~holidays)


def check_horizon(series: Series) -> None:
    """Refuse a VaR for several days beside outcomes that are a day apart."""
    if series.horizon is None or series.horizon == 1:
        return
    steps = np.busday_count(series.dates[:-1], series.dates[1:])
    if not len(steps) or np.median(steps) < 0.8 * series.horizon:
        raise RefusalError(
            f"the horizon of {series.plan.forecasts['var'].text} is {series.horizon} days, but the "
            "rows are closer together than that. It would pass too easily on daily P&L, and "
            "overlapping P&L cannot be tested. Give the one-day VaR."
        )
    series.doubts.append(
        Doubt(f"the horizon is {series.horizon} days, and the regulatory rules are for one", True)
    )


def align(series: Series, var_dated: str | None) -> bool:
    """Move each forecast to the day that it is for. Return whether its dating is now known."""
    var = series.plan.forecasts["var"]
    settled = var.previous
    if series.var_dates is not None:
        earlier, later = series.var_dates < series.dates, series.var_dates > series.dates
        settled |= bool(earlier.any())
        if var_dated is None and (later.any() or (earlier.any() and _same_day(series).any())):
            row = np.argmax(later | _same_day(series))
            raise RefusalError(
                f"line {series.lines[row]}: the VaR is dated {series.var_dates[row]} and the P&L "
                f"{series.dates[row]}, so that VaR was not made before it. Correct the dates, or "
                "say which day each row's VaR is for with --var-dated."
            )
    if var_dated == "as-of":
        if settled:
            raise RefusalError(
                f"each row already has the {var.text} of an earlier day. Drop --var-dated as-of."
            )
        # A pit is worked out from the outcome, so it is on the outcome's row already.
        for role in series.forecasts.keys() - {"pit"}:
            series.forecasts[role] = np.insert(series.forecasts[role][:-1], 0, np.nan)
        series.keep(slice(1, None))
        series.notes.append("each VaR was tested on the next trading day's outcome")
    return settled or var_dated is not None


def _same_day(series: Series) -> Booleans:
    return np.asarray(series.var_dates == series.dates)


def trim(series: Series) -> None:
    """Drop the rows before the first that can be tested, and a last forecast that is still open."""
    has_var = ~np.isnan(series.forecasts["var"])
    has_outcome = ~np.isnan(np.array(list(series.backtested.values()))).all(axis=0)
    complete = has_var & has_outcome
    if not complete.any():
        return
    first, end = int(complete.argmax()), len(complete)
    if first:
        series.doubts.append(
            Doubt(
                f"rows left out for want of an outcome or a VaR before the test begins: {first}, "
                f"the first on line {series.lines[0]}"
            )
        )
    if has_var[-1] and not has_outcome[-1] and has_outcome[-2]:
        end -= 1
        var = series.forecasts["var"][first:]
        decides = any(
            zone_of(series.level, loss[first:], var)[1] != "green"
            and zone_of(series.level, loss[first:end], var[:-1])[1] == "green"
            for loss in series.backtested.values()
        )
        series.doubts.append(
            Doubt(
                f"the last row, on line {series.lines[-1]}, has no outcome and was taken for the "
                "next day's forecast; if it is, remove it, and if not it is one more exception",
                decides,
            )
        )
    series.keep(slice(first, end))
