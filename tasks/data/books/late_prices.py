"""Telling a late or repeated close from a holiday, on each of a book's days."""

from collections.abc import Iterator
from datetime import date
from enum import Enum, auto
from functools import cached_property

import numpy as np

from evtcore.books import Kind

from ....config import HUNDREDTHS, Settings
from ...base.outcome import Issue
from ..prices import exchange_sessions
from ..tables import listed
from .shares import Exposures, add_date, book_issue, named, share_of
from .valuation import ValuedBook

LATE_PRICES, LONG_HOLIDAY = "late prices", "long holiday"
_LARGE_SHARE = 0.25  # of a book, from which it matters that a holiday cannot be shown
_LOOKBACK = np.timedelta64(730, "D")
_DAYS_OF_A_YEAR, _DAYS_TO_MATCH_A_CALENDAR = 240, 60
_MISMATCHED_SHARE = 0.01  # of days, for storms and a vendor's slips
_LONGEST_HOLIDAY = np.timedelta64(14, "D")
_YEARS_COMPARED = 3
_CHANCE = 2e-4  # below which so many unchanged closes are no coincidence
_OFTEN_UNCHANGED = 0.2  # of days, as for a money fund, whose unchanged close says nothing
_LEAST_MOVE = 0.002  # of a stated price, since two sources of one price differ a little
# The calendars that are tried for a symbol with none. One counts only if the closes follow it.
_EXCHANGES = {
    "USD": ("XNYS",),
    "EUR": ("XETR", "XPAR", "XMIL", "XMAD"),
    "GBP": ("XLON",),
    "JPY": ("XTKS",),
    "CHF": ("XSWX",),
    "CAD": ("XTSE",),
    "AUD": ("XASX",),
    "HKD": ("XHKG",),
    "CNY": ("XSHG",),
    "INR": ("XBOM",),
    "KRW": ("XKRX",),
    "TWD": ("XTAI",),
    "SGD": ("XSES",),
    "SEK": ("XSTO",),
    "DKK": ("XCSE",),
    "NOK": ("XOSL",),
    "BRL": ("BVMF",),
    "MXN": ("XMEX",),
    "ZAR": ("XJSE",),
}


class _Verdict(Enum):
    SOUND = auto()  # it traded, or its market was closed
    LATE = auto()
    UNKNOWN = auto()


class LatePrices:
    """Judges the closes of a book's holdings. A source is a series of the book's market."""

    def __init__(self, valued: ValuedBook, settings: Settings) -> None:
        self._valued, self._settings, self._market = valued, settings, valued.book.market
        self._configured = settings.books[valued.name]
        books = [valued.name, *settings.books_within(valued.name)]
        self._holidays = {day for name in books for day in settings.books[name].holidays}
        self._holdings_dates = np.array([it.date for it in valued.book.dated], "datetime64[D]")

    @cached_property
    def _moved(self) -> np.ndarray:
        """By source and row: whether it has a close that differs from the one before."""
        moved = self._market.lost.T != 0
        for source, ratios in self._market.skipped_closes().items():
            moved[source] |= self._market.traded[source] & (ratios != 1)
        starts = np.flatnonzero(self._market.first < len(self._market.days))
        moved[starts, self._market.first[starts]] = True
        return moved

    def issues(self, since: date) -> Iterator[Issue]:
        """Yield an issue for each day from a date on which too much of the book is not priced."""
        book, market = self._valued.book, self._market
        for day in np.flatnonzero(
            (book.dates >= np.datetime64(since)) & (book.history > 0)
        ).tolist():
            columns, row = book.period_of(day).holdings.columns, book.rows[day]
            used = np.append(market.quoted_by(columns, row), market.rates[columns])
            fresh = self._moved[used[used < len(market.sources)], row].all()
            if not fresh and book.dates[day].item() not in self._holidays:
                yield from self._on(Exposures(book, day), book.period_of(day).holdings.date)

    def _on(self, held: Exposures, holdings_date: np.datetime64) -> Iterator[Issue]:
        market, row, none = self._market, held.row, len(self._market.sources)
        past, small = self._past(row), self._configured.late_share
        prices, rates = market.quoted_by(held.columns, row), market.rates[held.columns]
        stale = ~self._moved[prices, row] & (prices != none)
        no_rate = ~market.traded[rates, row] & (rates != none)
        # Cash or a series of levels can make a share of value say little about the risk.
        risks = np.abs(held.values) * np.abs(market.lost[np.ix_(past, prices)]).sum(axis=0)

        def share(chosen: np.ndarray) -> float:
            return max(share_of(held.sizes, chosen), share_of(risks, chosen))

        if share(stale | no_rate.any(axis=1)) <= small:
            return
        late, unknown = np.zeros((2, len(prices)), dtype=bool)
        stated = self._stated_moves(held, holdings_date)
        repeated = self._repeated(prices[prices != none], row, past)
        for place in np.flatnonzero(stale):
            source = prices[place]
            verdict = self._verdict(source, row, past, stated[place], repeated.get(source))
            late[place], unknown[place] = verdict is _Verdict.LATE, verdict is _Verdict.UNKNOWN
        # Rates move too little for a doubt about a bank holiday to stop a book.
        late_rates = [
            source
            for source in np.unique(rates[no_rate])
            if self._verdict(source, row, past, np.nan, None) is _Verdict.LATE
        ]
        abroad = np.asarray(np.isin(rates, late_rates).any(axis=1))
        if share(late | abroad) > small or share(late | abroad | unknown) > max(
            small, _LARGE_SHARE
        ):
            yield self._issue(held, late | unknown, late_rates, abroad, bool(unknown.any()))

    def _issue(
        self,
        held: Exposures,
        stale: np.ndarray,
        rates: list[int],
        abroad: np.ndarray,
        unknown: bool,
    ) -> Issue:
        market, day = self._market, self._market.days[held.row].item()
        closed = market.traded[market.quoted_by(held.columns, held.row), held.row]
        seen = [
            f"{words} {named(market, held.columns, held.sizes, chosen)}"
            for chosen, words in (
                (stale & ~closed, "there is no close for"),
                (stale & closed, "the close of the day before is repeated for"),
                (abroad, f"there is no rate {listed([market.sources[at] for at in rates])} for"),
            )
            if chosen.any()
        ]
        why = "nothing shows that it was a holiday" if unknown else "it was a trading day"
        calendar = ", or set their `calendar` under [symbols]" * unknown
        message = (
            f"on {day} {'; '.join(seen)}, and {why}. That day's loss and VaR are provisional, and "
            f"no breach is ruled out. Load its prices and run again. If they did not trade, "
            f"{add_date(self._valued.name, 'holidays', self._configured.holidays, day)}{calendar}."
        )
        share = share_of(held.sizes, stale | abroad)
        return book_issue(LATE_PRICES, message, None, share, True, day)

    def _past(self, row: int) -> np.ndarray:
        """Return the rows of the weekdays in the two years before a row."""
        days = self._market.days
        first = np.searchsorted(days, days[row] - _LOOKBACK)
        return first + np.flatnonzero(np.is_busday(days[first:row]))

    def _verdict(
        self, source: int, row: int, past: np.ndarray, stated: float, repeated: _Verdict | None
    ) -> _Verdict:
        """Judge a source that has not moved, by the strongest evidence that there is.

        `stated` is its move in the holdings file, and `repeated` what `_repeated` makes of it.
        """
        market, past = self._market, past[past >= self._market.first[source]]
        has_close, moved_in_file = market.traded[source, row], stated > _LEAST_MOVE
        if has_close and not (repeated or moved_in_file):
            return _Verdict.SOUND
        # A calendar comes first, since a fund may adjust the price of a closed market.
        if (is_open := self._by_calendar(source, row, past)) is False:
            return _Verdict.SOUND
        if moved_in_file or repeated is _Verdict.LATE:
            return _Verdict.LATE
        if not has_close and (is_open or self._peer_traded(source, row, past)):
            return _Verdict.LATE
        # A feed that goes on to a later day without this one has shown it to be a holiday.
        end = np.searchsorted(market.days, market.days[row] + _LONGEST_HOLIDAY, "right")
        resumed = self._moved[source, row + 1 : end].any()
        if stated == 0 or resumed or self._is_yearly_holiday(source, row):
            return _Verdict.SOUND
        return _Verdict.UNKNOWN

    def _is_yearly_holiday(self, source: int, row: int) -> bool:
        """Tell whether a source stood still on this date, or day of Easter, in earlier years."""
        from pandas import DateOffset, Timestamp
        from pandas.tseries.offsets import Easter

        moved_on = self._market.days[self._moved[source]]
        day, years = Timestamp(self._market.days[row]), range(1, _YEARS_COMPARED + 1)
        easter, *easters = (Timestamp(day.year - back, 1, 1) + Easter() for back in (0, *years))
        if abs(day - easter).days <= 2:
            same = np.array([each + (day - easter) for each in easters], "datetime64[D]")
        else:
            same = np.array([day - DateOffset(years=back) for back in years], "datetime64[D]")
        same = same[np.is_busday(same) & (same > moved_on[0])]
        return bool(len(same)) and not np.isin(same, moved_on).any()

    def _by_calendar(self, source: int, row: int, past: np.ndarray) -> bool | None:
        """Tell whether a source's market was open, by its calendar or one that it follows."""
        market, settings = self._market, self._settings
        declared = settings.symbols.get(market.sources[source])
        days = market.days[np.append(past, row)]
        if name := (declared and declared.calendar) or settings.quality.calendar:
            is_open = _open_on(name, days)
            return None if is_open is None else bool(is_open[-1])
        currency = (declared and declared.currency) or self._valued.currency
        names = _EXCHANGES.get(HUNDREDTHS.get(currency, currency), ())
        answers: dict[int, set[bool]] = {}
        for name in names if len(past) >= _DAYS_TO_MATCH_A_CALENDAR else ():
            if (is_open := _open_on(name, days)) is not None:
                wrong = np.where(
                    is_open[:-1], ~market.traded[source, past], self._moved[source, past]
                )
                if wrong.mean() <= _MISMATCHED_SHARE:
                    answers.setdefault(wrong.sum(), set()).add(bool(is_open[-1]))
        best = answers[min(answers)] if answers else set()
        return best.pop() if len(best) == 1 else None

    def _peer_traded(self, source: int, row: int, past: np.ndarray) -> bool:
        """Tell whether another source moved that has never done so on a day without this one."""
        if len(past) < _DAYS_OF_A_YEAR:
            return False
        own = self._market.traded[source, past]
        peers = self._moved[np.ix_(np.flatnonzero(self._moved[:, row]), past)]
        return bool((~peers[:, ~own].any(axis=1) & (peers[:, own].mean(axis=1) > 0.9)).any())

    def _repeated(self, sources: np.ndarray, row: int, past: np.ndarray) -> dict[int, _Verdict]:
        """Return the sources whose unchanged closes are too unlikely to be chance.

        Their number is set against Poisson's distribution, with each one's own rate in the past.
        """
        from scipy.special import pdtrc

        sources = np.unique(sources[self._market.traded[sources, row]])
        closed, moved = (each[np.ix_(sources, past)] for each in (self._market.traded, self._moved))
        unchanged, days = closed & ~moved, closed.sum(axis=1)
        rates = (unchanged.sum(axis=1) + 0.5) / (days + 1)
        lively = rates < _OFTEN_UNCHANGED
        today = lively & ~self._moved[sources, row]
        if today.any() and pdtrc(today.sum() - 1, rates[lively].sum()) < _CHANCE:
            # A vendor that fills in holidays has repeated the same symbols together before.
            usual = (unchanged[today].mean(axis=0) > 0.8).sum() >= 2
            return dict.fromkeys(sources[today], _Verdict.UNKNOWN if usual else _Verdict.LATE)
        never = today & (days >= _DAYS_OF_A_YEAR) & ~unchanged.any(axis=1)
        return dict.fromkeys(sources[never], _Verdict.UNKNOWN)

    def _stated_moves(self, held: Exposures, day: np.datetime64) -> np.ndarray:
        """Return by what fraction the holdings file's prices moved on a day; NaN if it cannot say.

        A file in which nothing moved says nothing, nor does one that skips a day with closes.
        """
        market, moves = self._market, np.full(len(held.columns), np.nan)
        earlier = self._holdings_dates[: np.searchsorted(self._holdings_dates, day)]
        if day < market.days[held.row] or not len(earlier):
            return moves
        before, _ = self._stated(earlier[-1])[:, held.columns]
        now, close = self._stated(day)[:, held.columns]
        if not (np.abs(now - before) > 0).any():
            return moves
        with np.errstate(divide="ignore", invalid="ignore"):
            # A price that agrees with the close is that of a file which lags by a day.
            from_close = np.nan_to_num(np.abs(now / close - 1), nan=np.inf).clip(1e-9)
            moves = np.minimum(np.abs(now / before - 1), from_close)
        last = market.last_closes(held.row - 1, market.quoted_by(held.columns, held.row))
        return np.where(market.days[last] > earlier[-1], np.nan, moves)

    def _stated(self, day: np.datetime64) -> np.ndarray:
        """Return, by instrument, the price that a date's holdings state or imply, and its close."""
        rows, market = self._valued.rows, self._market
        own = slice(*np.searchsorted(rows["day"], day.astype(np.int64) + np.arange(2)))
        position, found = rows["position"][own], np.full((2, len(market.instruments)), np.nan)
        plain = ~market.powers[position].any(axis=1) & (market.kinds[position] == Kind.FUNDED)
        with np.errstate(divide="ignore", invalid="ignore"):
            implied = np.where(plain, rows["value"][own] / rows["quantity"][own], np.nan)
        price = rows["price"][own]
        found[:, position] = np.where(np.isnan(price), implied, price), rows["close"][own]
        return found

    def allowing_for_holidays(self, issue: Issue) -> Issue:
        """Return an issue as it is, unless it is of a stale price whose market has been closed."""
        if issue.code != "stale price":
            return issue
        market, row = self._market, self._valued.book.rows[-1]
        source = market.sources.index(str(issue.symbol))
        last = market.last_closes(row, np.array([source]))[0]
        past = self._past(last)
        missed = sum(
            self._by_calendar(source, each, past[past >= market.first[source]]) is not False
            for each in np.append(self._past(row), row)
            if each > last and market.days[each].item() not in self._holidays
        )
        if missed > self._settings.health.stale_after_weekdays or row - last <= missed:
            return issue
        message = f"{issue.symbol} is carried from {market.days[last]}, since its market is closed."
        return book_issue(LONG_HOLIDAY, message, issue.symbol, issue.share, False)

    def awaited(self) -> Iterator[Issue]:
        """Yield an issue if newer holdings show prices to have moved since the last closes."""
        book = self._valued.book
        if not (len(book) and book.history[-1]) or (day := book.dated[-1].date) <= book.dates[-1]:
            return
        held = Exposures(book)
        price, close = self._stated(day)[:, held.columns]
        before, _ = self._stated(book.periods[-1].holdings.date)[:, held.columns]
        moved = np.minimum(*(np.abs(price - it) for it in (before, close))) > _LEAST_MOVE * price
        share = share_of(held.sizes, moved)
        waits = day != book.periods[-1].holdings.date and day.item() not in self._holidays
        if waits and share > max(self._configured.late_share, _LARGE_SHARE):
            message = (
                f"the holdings of {day} have new prices for "
                f"{named(self._market, held.columns, held.sizes, moved)}, but there is no close "
                f"after {book.dates[-1]}. No breach since then is ruled out. Load those prices and "
                "run again."
            )
            yield book_issue(LATE_PRICES, message, None, share, True, day.astype(date))


def _open_on(calendar: str, days: np.ndarray) -> np.ndarray | None:
    """Tell which of some rising days are sessions; None if the calendar ends before the last."""
    known = exchange_sessions(calendar, days[0], days[-1])
    ends = known[-1] + _LONGEST_HOLIDAY if len(known) else days[0]
    return np.isin(days, known) if days[-1] < ends else None
