"""A book's VaR against each of its limits, on each of its days."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from functools import cache, partial
from typing import NamedTuple

from ....config import Limit, Settings
from ...data.symbols import headline_for
from ...store import Store, book_analysis as sql, prices as price_sql
from ...store.book_analysis import DayValue, LimitCheck
from ...store.books import COMPLETE, INCOMPLETE, UNRECONCILED
from .reference import UncheckedError, reference_var

_PROVISIONAL = {
    INCOMPLETE: "the VaR is provisional, since prices are late",
    UNRECONCILED: "the VaR is provisional, since the holdings are in doubt",
}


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

    def has(self, model: str, day: date) -> bool:
        """Tell whether the model has a forecast of that very day."""
        return (self.newest(model, day) or [None])[0] == day


def limit_checks(
    store: Store, settings: Settings, book: str, days: Sequence[DayValue]
) -> Iterator[LimitCheck]:
    """Check a book's limits on each of some days with a forecast, and on the last in any case."""
    configured = settings.books[book]
    for limit in configured.limits if days else ():
        level = limit.level or settings.alert_level
        name = limit_name(limit, configured.currency, settings.alert_level)
        forecasts = _Forecasts(store, book, limit.horizon, level, days[0].as_of)
        models = {day.as_of: headline_for(settings, day.history) for day in days}
        checked = {day: model for day, model in models.items() if forecasts.has(model, day)}
        allowance = _allowance(store, settings, book, limit, checked)
        for day, net_value, _, state in days:
            model = models[day]
            made, var = forecasts.newest(model, day) or (None, 0.0)
            row = partial(LimitCheck, book, day, name, limit.horizon, level)
            if made == day and state != COMPLETE:
                yield row(var, note=_PROVISIONAL[state])
            elif made == day:
                try:
                    allowed = allowance(day, net_value)
                    yield row(var, allowed, var / allowed)
                except UncheckedError as cause:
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


def _positive(net_value: float | None) -> float:
    if not net_value or net_value < 0:
        raise UncheckedError(
            "the book has no positive value to measure against; list its cash among the holdings"
        )
    return net_value


def _allowance(
    store: Store, settings: Settings, book: str, limit: Limit, models: Mapping[date, str]
) -> Callable[[date, float | None], float]:
    """Return the function that gives a limit in money, from a day and the book's value.

    It serves the days of `models`, which names the book's model on each. A reference is scaled to
    the book's value, unless it is a series of levels or profits and so has no size.
    """
    if amount := limit.var:
        return lambda *_: amount
    if share := limit.share_of_value:
        return lambda _day, net_value: share * _positive(net_value)
    reference, times = str(limit.reference), limit.times or 0.0
    series = price_sql.load_series(store).get(reference)
    sized = reference in settings.books or not series or series.unit == "log"
    forecasts = cache(partial(reference_var, store, settings, book, limit, models))

    def allowed(day: date, net_value: float | None) -> float:
        if day not in forecasts():
            raise UncheckedError(
                f"the reference {reference} has no forecast for that day from {models[day]}; it "
                "needs recent prices, and as much history as that model does"
            )
        return times * forecasts()[day] * (_positive(net_value) if sized else 1.0)

    return allowed
