"""What is wrong with a book: each fault by name, with its share of the book and its remedy."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from evtcore.books import Book, Kind, lagging

from ....config import Settings
from ..tables import listed
from .shares import Issue, day_of, of_the_book, share_of, sizes_of
from .valuation import ValuedBook

_LEAST_SHARE_OF_A_ZONE = 0.05
_HOURS_APART = 4.0
_DAYS_OF_A_YEAR = 250
_MOST_CARRIED_DAYS = 40  # of a year's; the longest lists of holidays have about 20
# Holdings that come at no regular interval are mentioned after about a month.
_WEEKDAYS_OF_IRREGULAR_HOLDINGS = 25


def book_issues(valued: ValuedBook, settings: Settings) -> list[Issue]:
    """Judge a book by its data alone, so that the result does not depend on the day of the run."""
    book = valued.book
    issues = [*_unvalued(valued), *_holdings_age(valued, settings), *old_share_counts(valued)]
    if len(book):
        columns, values = book.exposures_on(len(book) - 1)
        sizes = sizes_of(book.market, columns, values)
        issues += [
            *_late_starts(valued, settings),
            *stale_prices(book, settings),
            *_worthless(valued, columns, sizes),
        ]
        if book.history[-1]:
            issues += doubtful_values(valued, sizes.sum())
            issues += _short_histories(valued, settings, columns, sizes)
            issues += _sparse_prices(valued, columns, sizes)
            issues += _time_zones(valued, settings, columns, values, sizes)
    return issues


def _unvalued(valued: ValuedBook) -> Iterator[Issue]:
    """Name the holdings that stop the book, on its newest day or on earlier ones."""
    days, position, worth = (valued.rows[name] for name in ("day", "position", "worth"))
    periods, kinds = valued.book.periods, valued.book.market.kinds
    current = periods[-1].holdings.date.astype(np.int64) if periods else -np.inf
    found: dict[tuple[int, object], list[int]] = {}
    for row in np.flatnonzero(valued.faults.astype(bool)).tolist():
        found.setdefault((position[row], valued.faults[row]), []).append(row)
    for rows in found.values():
        last, fault = rows[-1], valued.faults[rows[-1]]
        symbol, together = valued.names[position[last]], days == days[last]
        sizes = np.abs(worth[together]) * (kinds[position[together]] != Kind.LEVEL)
        share = share_of(np.nan_to_num(sizes), position[together] == position[last]) or None
        size = of_the_book(share) or " (its share of the book is unknown)"
        urgent = bool(days[last] >= current)
        span = f"dated {day_of(days[rows[0]])}" + f" to {day_of(days[last])}" * bool(
            days[last] > days[rows[0]]
        )
        effect = f"The holdings {span} have no forecast until then"
        yield Issue(symbol, fault.kind, share, f"{symbol}{size} {fault.detail}. {effect}.", urgent)


def _late_starts(valued: ValuedBook, settings: Settings) -> Iterator[Issue]:
    """Name the holdings that were held before their first price or rate."""
    book, market, found = valued.book, valued.book.market, {}
    for period in book.periods:
        day, columns, values, complete = period.holdings
        if complete and not period.valued:
            start = market.history_from[columns]
            late = (start > period.rows[0]) | (market.days[period.rows[0]] > day) & (start > 0)
            sizes = sizes_of(market, columns, values)
            for place in np.flatnonzero(late if late.any() else ~market.is_cash[columns]):
                found[columns[place]] = (period, share_of(sizes, [place]))
    for column, (period, share) in found.items():
        symbol = valued.names[column]
        detail = (
            f"{symbol}{of_the_book(share)} is held on {period.holdings.date}, before its prices or "
            f"rates begin, so those holdings have no forecast. {_remedy(valued, settings, column)}"
        )
        yield Issue(symbol, "short history", share, detail, period is book.periods[-1])


def _remedy(valued: ValuedBook, settings: Settings, column: int) -> str:
    market, symbol = valued.book.market, valued.names[column]
    instrument, declared = market.instruments[column], settings.symbols.get(symbol)
    if market.rates_from[column] > market.priced_from[column]:
        return f"Load earlier rates for {listed([name for name, _ in instrument.rates])}."
    if instrument.proxy:
        return f"Its proxy {instrument.proxy} is too short as well; choose one with more history."
    if declared and declared.proxy:
        return (
            f"Its proxy {declared.proxy} has no prices in the same unit; load them, or change it."
        )
    return f'Load earlier prices, or add proxy = "SYMBOL" under [symbols."{symbol}"].'


def _short_histories(
    valued: ValuedBook, settings: Settings, columns: np.ndarray, sizes: np.ndarray
) -> Iterator[Issue]:
    """Name the holdings that keep the headline from the book."""
    book, market = valued.book, valued.book.market
    needed = settings.known_models[settings.headline].losses_needed
    if book.history[-1] >= needed:
        return
    days = market.calendar(columns)
    days = days[days <= book.rows[-1]]
    starts = market.history_from[columns]
    counts = np.maximum(len(days) - 1 - np.searchsorted(days, starts), 0)
    # Where no holding has more, the book is young like any symbol, and nothing is taken from it.
    fewest = min(model.losses_needed for model in settings.active_models.values())
    most = counts[~market.is_cash[columns]].max(initial=0)
    for place in np.flatnonzero(counts < needed):
        if counts[place] < most and (most >= needed or counts[place] < fewest <= most):
            symbol, share = valued.names[columns[place]], share_of(sizes, [place])
            detail = (
                f"{symbol}{of_the_book(share)} has {counts[place] + 1} days of history, and "
                f"{settings.headline} needs {needed + 1} of every holding. "
                + _remedy(valued, settings, columns[place])
            )
            yield Issue(symbol, "short history", share, detail, True)


def stale_prices(book: Book, settings: Settings, day: int = -1) -> Iterator[Issue]:
    """Name the prices and rates that a day carries from too long ago."""
    market, row = book.market, book.rows[day]
    columns, values = book.exposures_on(day % len(book))
    sizes = sizes_of(market, columns, values)
    prices = market.quoted_by(columns, row)
    sources = np.column_stack([prices, market.rates[columns]])
    used = np.setdiff1d(sources, [len(market.sources)])
    for source, last in zip(used, market.last_closes(row, used), strict=True):
        age = np.busday_count(market.days[last] + 1, market.days[row] + 1)
        if last >= 0 and age > settings.health.stale_after_weekdays:
            name, share = market.sources[source], share_of(sizes, (sources == source).any(axis=1))
            is_rate = source not in prices
            detail = (
                f"{'the rate ' * is_rate}{name}{of_the_book(share)} has had no price since "
                f"{market.days[last]}, {age} weekdays before the book's last day. It is carried "
                "unchanged, so the risk is understated. Load newer prices"
                f"{', or take it out of the holdings' * (not is_rate)}."
            )
            yield Issue(name, "stale rate" if is_rate else "stale price", share, detail, True)


def _worthless(valued: ValuedBook, columns: np.ndarray, sizes: np.ndarray) -> Iterator[Issue]:
    """Name the holdings that close at zero or less, which only a future can do and live on."""
    market, row = valued.book.market, valued.book.rows[-1]
    for source, ratios in market.skipped_closes().items():
        for place in np.flatnonzero((market.price[columns] == source) & (ratios[row] <= 0)):
            symbol, share = valued.names[columns[place]], share_of(sizes, [place])
            detail = (
                f"{symbol}{of_the_book(share)} closes at zero or less, and the forecast still "
                "holds it at its last positive close. If it is worthless, take it out of the "
                "holdings; if the price is wrong, mend it under `corrections`."
            )
            funded = market.kinds[columns[place]] == Kind.FUNDED
            yield Issue(symbol, "no positive price", share, detail, bool(funded))


def _sparse_prices(valued: ValuedBook, columns: np.ndarray, sizes: np.ndarray) -> Iterator[Issue]:
    """Name the holdings that were carried on far more of the recent days than holidays explain."""
    market, days = valued.book.market, valued.book.periods[-1].calendar[-_DAYS_OF_A_YEAR:]
    own = days >= market.own_first[columns, None]
    closes = np.where(
        own, *(market.traded[np.ix_(each[columns], days)] for each in (market.price, market.proxy))
    )
    missed = (~closes).sum(axis=1) * ~market.is_cash[columns]
    for place in np.flatnonzero(missed > _MOST_CARRIED_DAYS):
        symbol, share = valued.names[columns[place]], share_of(sizes, [place])
        detail = (
            f"{symbol}{of_the_book(share)} has no close on {missed[place]} of the book's last "
            f"{len(days)} days. Those count as days with no move, which distorts its risk. Load "
            "the missing prices."
        )
        yield Issue(symbol, "sparse prices", share, detail, False)


def _holdings_age(valued: ValuedBook, settings: Settings) -> Iterator[Issue]:
    book, slack = valued.book, settings.health.stale_after_weekdays
    dates = np.array([each.date for each in book.dated], dtype="datetime64[D]")
    if not len(book):
        if len(dates) and not valued.faults.astype(bool).any():
            detail = (
                f"there is no close on or after {dates[0]}, its first holdings date. Load prices."
                if book.market.sources
                else "it has held nothing but cash. List its other holdings."
            )
            yield Issue(None, "no prices", 1.0, detail, True)
        return
    used = book.periods[-1].holdings.date
    if dates[-1] > used:
        detail = (
            f"the holdings of {dates[-1]} wait for that day's prices; the newest forecast is for "
            f"those of {used}."
        )
        late = np.busday_count(book.dates[-1] + 1, dates[-1] + 1) > slack
        yield Issue(None, "waiting holdings", None, detail, bool(late))
        return
    age = int(np.busday_count(used + 1, book.dates[-1] + 1))
    gaps = np.busday_count(dates[:-1] + 1, dates[1:] + 1)[-5:]
    allowed, urgent = settings.books[valued.name].stale_after_weekdays, True
    if allowed is None:
        urgent = bool(len(gaps) >= 3 and gaps.max() <= 1.25 * gaps.min() + 1)
        allowed = int(gaps.max()) + slack if urgent else _WEEKDAYS_OF_IRREGULAR_HOLDINGS
    if age > allowed:
        detail = (
            f"the whole book rests on the holdings of {used}, {age} weekdays before its last day. "
            f"Add newer holdings, or set books.{valued.name}.stale_after_weekdays above that."
        )
        yield Issue(None, "stale holdings", 1.0, detail, urgent)


def _time_zones(
    valued: ValuedBook,
    settings: Settings,
    columns: np.ndarray,
    values: np.ndarray,
    sizes: np.ndarray,
) -> Iterator[Issue]:
    book = valued.book
    declared = [settings.symbols.get(name) for name in valued.names[columns]]
    calendars = [(each and each.calendar) or settings.quality.calendar for each in declared]
    _, losses = book.scenarios(len(book) - 1, settings.forecast.window)
    early, priced = lagging(losses, values), ~book.market.is_cash[columns]
    if len(named := set(filter(None, calendars))) > 1:
        hours = {name: _closing_hour(name, book.dates[-1].item()) for name in named}
        closes = np.array(
            [
                hours.get(name or "", np.nan) if own else np.nan
                for name, own in zip(calendars, priced, strict=True)
            ]
        )
        early |= closes <= np.nanmax(closes, initial=-np.inf) - _HOURS_APART
    early &= priced
    share = share_of(sizes, early)
    if min(share, share_of(sizes, priced & ~early)) >= _LEAST_SHARE_OF_A_ZONE:
        names = valued.names[columns[early]][np.argsort(-sizes[early], kind="stable")]
        detail = (
            f"{listed(list(names), 5)}{of_the_book(share)} close{'s' * (len(names) == 1)} hours "
            "before the rest, so part of each move shows a day late. "
            "One-day VaR is then too low for holdings on the same "
            "side, and too high for hedges. Prices taken at one time of day avoid that."
        )
        yield Issue(None, "time zones", share, detail, False)


def _closing_hour(calendar: str, day: date) -> float:
    """Return the hours from midnight in UTC to an exchange's close, in the weeks up to a day."""
    from exchange_calendars import get_calendar

    try:
        closes = get_calendar(calendar, start=np.datetime64(day) - 21, end=day).closes
    except (ValueError, KeyError):  # a day beyond what the library knows of that exchange
        return np.nan
    return float((closes.dt.tz_localize(None) - closes.index).median().total_seconds() / 3600)


_USUAL_DIFFERENCE = 0.05  # between two sources of a price, or with accrued interest
_SPLITS = (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50)


def doubtful_values(valued: ValuedBook, gross: float) -> Iterator[Issue]:
    """Find newest holdings whose stated value or price is far from quantity times close."""
    rows, day = valued.rows, valued.book.periods[-1].holdings.date
    worth, at_close = rows["worth"], rows["at_close"]
    differs = np.abs(worth - at_close) > _USUAL_DIFFERENCE * np.abs(at_close)
    newest = rows["day"] == day.astype(np.int64)
    for row in np.flatnonzero(differs & newest):
        symbol, share = valued.names[rows["position"][row]], abs(worth[row]) / (gross or np.inf)
        detail = (
            f"{symbol}{of_the_book(share)} counts as {worth[row]:,.0f} {valued.currency} on {day}, "
            f"as its line says, but its quantity at that day's close is {at_close[row]:,.0f}. "
            "Check the line, and the symbol's currency and multiplier."
        )
        yield Issue(symbol, "doubtful value", share, detail, False)
    unpriced = (worth == 0) & (np.abs(rows["quantity"]) > 0) & np.isnan(at_close)
    for symbol in valued.names[rows["position"][unpriced & newest]]:
        detail = (
            f"{symbol} has a quantity on {day}, but counts as nothing: its line values it at 0, "
            "and it has no close to check that by. Load its prices, unless it is worthless."
        )
        yield Issue(symbol, "doubtful value", None, detail, False)


def old_share_counts(valued: ValuedBook) -> Iterator[Issue]:
    """Find quantities that jump as in a split, while the closes they were valued at do not."""
    rows, market = valued.rows, valued.book.market
    by_close = ~np.isnan(rows["close"]) & np.isnan(rows["value"]) & np.isnan(rows["price"])
    by_close &= market.kinds[rows["position"]] == Kind.FUNDED
    order = np.flatnonzero(by_close)[np.argsort(rows["position"][by_close], kind="stable")]
    old, new = order[:-1], order[1:]
    same = (rows["position"][old] == rows["position"][new]) & (rows["day"][old] < rows["day"][new])
    ratio, fall = (
        rows["quantity"][new] / rows["quantity"][old],
        rows["close"][old] / rows["close"][new],
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = np.isin(ratio.round(3), _SPLITS) | np.isin((1 / ratio).round(3), _SPLITS[3:])
        hidden = np.abs(np.log(fall)) < np.abs(np.log(fall / ratio))
    newest = {
        rows["position"][b]: (a, b)
        for a, b in zip(*(x[same & exact & hidden] for x in (old, new)), strict=True)
    }
    for column, (before, after) in newest.items():
        detail = (
            f"the quantity of {valued.names[column]} goes from {rows['quantity'][before]:g} to "
            f"{rows['quantity'][after]:g} on {day_of(rows['day'][after])}, and its closes show no "
            "split. If it was one, the earlier quantities are valued at adjusted closes, which is "
            "wrong; give them a price or a value."
        )
        yield Issue(valued.names[column], "possible split", None, detail, False)


def undeclared_currencies(
    valued: ValuedBook, settings: Settings, held: Mapping[str, Sequence[str]]
) -> Iterator[Issue]:
    """Name the symbols that two books take to be in two currencies. `held` is by book."""
    book = valued.book
    elsewhere = {
        symbol: name
        for name, other in settings.books.items()
        if other.currency != valued.currency
        for symbol in held.get(name, ())
        if symbol not in settings.symbols or not settings.symbols[symbol].currency
    }
    if not elsewhere or not len(book):
        return
    columns, values = book.exposures_on(len(book) - 1)
    sizes = sizes_of(book.market, columns, values)
    for place, symbol in enumerate(valued.names[columns]):
        if symbol in elsewhere and not book.market.is_cash[columns[place]]:
            share, other = share_of(sizes, [place]), elsewhere[symbol]
            detail = (
                f"{symbol}{of_the_book(share)} is taken to be in {valued.currency} here, and in "
                f"{settings.books[other].currency} by {other}, so one book lacks its currency "
                f'risk. Add its `currency` under [symbols."{symbol}"].'
            )
            yield Issue(symbol, "no currency", share, detail, True)
