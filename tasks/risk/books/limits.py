"""A book's VaR against each of its limits, on each of its days."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from ....config import Limit, Settings
from ...data.symbols import FALLBACK_MODEL, headline_for
from ...store import Store, book_analysis as sql, prices as price_sql
from ...store.book_analysis import DayValue, LimitCheck
from ...store.books import COMPLETE, INCOMPLETE, UNRECONCILED
from ...store.losses import loss_counts

_PROVISIONAL = {
    INCOMPLETE: "the VaR is provisional, since prices are late",
    UNRECONCILED: "the VaR is provisional, since the holdings are in doubt",
}


class _UncheckedError(Exception):
    """Why a limit cannot be checked on a day."""


def limit_name(limit: Limit, currency: str, level: float) -> str:
    """Return a limit in words."""
    if limit.var:
        name = f"{limit.var:,.15g} {currency}"
    elif limit.share_of_value:
        name = f"{100 * limit.share_of_value:.6g}% of value"
    else:
        name = f"{limit.times:g} × {limit.reference}"
    return name if limit.level in (None, level) else f"{name} at {100 * limit.level:g}%"


class _Forecasts:
    """One symbol's VaR at one horizon and level, by model and day, from a date on."""

    def __init__(
        self, store: Store, symbol: str, horizon: int, level: float, since: date = date.min
    ) -> None:
        self._read = lambda model: sql.var_by_day(store, symbol, model, horizon, level, since)
        self._known: dict[str, tuple[list[date], dict[date, float]]] = {}

    def newest(self, model: str, day: date) -> tuple[date, float] | None:
        """Return the day and the VaR of the model's last forecast up to a day."""
        if model not in self._known:
            found = self._read(model)
            self._known[model] = sorted(found), found
        days, var = self._known[model]
        place = bisect_right(days, day)
        return (days[place - 1], var[days[place - 1]]) if place else None


def limit_checks(
    store: Store, settings: Settings, book: str, days: Sequence[DayValue]
) -> Iterator[LimitCheck]:
    """Check a book's limits on each of some days with a forecast, and on the last in any case."""
    configured = settings.books[book]
    for limit in configured.limits if days else ():
        level = limit.level or settings.alert_level
        name = limit_name(limit, configured.currency, settings.alert_level)
        forecasts = _Forecasts(store, book, limit.horizon, level, days[0].as_of)
        allowance = _allowance(store, settings, limit, level, days[0].as_of)
        for day, net_value, history, state in days:
            model = headline_for(settings, history)
            made, var = forecasts.newest(model, day) or (None, 0.0)
            row = partial(LimitCheck, book, day, name, limit.horizon, level)
            if made == day and state != COMPLETE:
                yield row(var, note=_PROVISIONAL[state])
            elif made == day:
                try:
                    allowed = allowance(day, model, net_value)
                    yield row(var, allowed, var / allowed)
                except _UncheckedError as cause:
                    yield row(var, note=str(cause))
            elif day == days[-1].as_of:
                yield row(None, note=f"there is no {limit.horizon}-day forecast from {model}")


class LimitChange(NamedTuple):
    """The share of a limit that is used before some trades, and after."""

    name: str
    horizon: int
    before: float
    after: float


def limits_with_trades(
    store: Store,
    settings: Settings,
    book: str,
    as_of: date,
    model: str,
    values: Sequence[float | None],
    var: Callable[[int, float], Sequence[float]],
) -> tuple[list[LimitChange], list[str]]:
    """Return how trades change the use of each limit, and why any cannot be checked.

    `values` are the book's before and after, and `var` gives both VaRs at a horizon and level.
    """
    configured, uses, notes = settings.books[book], [], []
    [newest] = sql.day_values(store, book, date.max)
    for limit in configured.limits:
        name = limit_name(limit, configured.currency, settings.alert_level)
        try:
            if newest.state != COMPLETE:
                raise UncheckedError(_PROVISIONAL[newest.state])
            allowance = _allowance(store, settings, book, limit, {as_of: model})
            both = zip(var(limit.horizon, limit.level or settings.alert_level), values, strict=True)
            used = [each / allowance(as_of, value) for each, value in both]
            if math.isnan(sum(used)):
                raise UncheckedError(f"there is no {limit.horizon}-day forecast from {model}")
            uses.append(LimitChange(name, limit.horizon, *used))
        except UncheckedError as cause:
            notes.append(f"the limit of {name} cannot be checked: {cause}")
    return uses, notes


def _positive(net_value: float | None, whose: str = "the book") -> float:
    if not net_value or net_value < 0:
        raise _UncheckedError(
            f"{whose} has no positive value to measure against; list its cash among the holdings"
        )
    return net_value


def _allowance(
    store: Store, settings: Settings, limit: Limit, level: float, since: date
) -> Callable[[date, str, float | None], float]:
    """Return the function that gives a limit in money, from a day, a model and the book's value.

    It serves the days from `since` on. A reference in prices, or another book, is scaled to the
    book's value. One in levels or in money has no size, and is taken as it is.
    """
    if amount := limit.var:
        return lambda *_: amount
    if share := limit.share_of_value:
        return lambda _day, _model, net_value: share * _positive(net_value)
    reference, times = str(limit.reference), limit.times or 0.0
    stale_after = settings.health.stale_after_weekdays
    oldest = date.fromordinal(max(since.toordinal() - 2 * stale_after - 7, 1))
    forecasts = _Forecasts(store, reference, limit.horizon, level, oldest)
    values = {day.as_of: day.net_value for day in sql.day_values(store, reference, oldest)}
    series, known = price_sql.load_series(store).get(reference), reference in loss_counts(store)

    def allowed(day: date, model: str, net_value: float | None) -> float:
        if not known:
            raise _UncheckedError(f"the reference {reference} has no prices; load them")
        found = (forecasts.newest(each, day) for each in (model, settings.headline, FALLBACK_MODEL))
        made, var = next(filter(None, found), (date.min, 0.0))
        if var <= 0 or np.busday_count(made, day) > stale_after:
            raise _UncheckedError(f"the reference {reference} has no forecast for that day")
        if values:
            return times * var / _positive(values.get(made), reference) * _positive(net_value)
        if series and series.unit != "log":
            return times * var
        return times * -math.expm1(-var) * _positive(net_value)

    return allowed
