"""Telling a late or repeated close from a holiday, on each of a book's days."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from enum import Enum, auto
from functools import cached_property
from itertools import islice

import numpy as np

from evtcore.books import Kind

from ....config import Settings
from ...base.outcome import Issue
from ..holdings import book_table
from ..tables import listed
from .calendars import LONGEST_HOLIDAY, candidates, followed, has_ended, is_session
from .shares import Exposures, add_date, book_issue, named, of_the_book, share_of
from .valuation import ValuedBook

LATE_PRICES, LONG_HOLIDAY, SUSPENDED = "late prices", "long holiday", "suspended"
LARGE_SHARE = 0.25  # of a book, from which it matters that a holiday cannot be shown
# For so long, a day that much of the book lacks weighs heavily in the forecasts that follow it.
AFTERMATH = timedelta(14)
_LOOKBACK = np.timedelta64(730, "D")
_DAYS_OF_A_YEAR, _DAYS_OF_A_QUARTER = 240, 60
_YEARS_COMPARED = 3
_CHANCE = 2e-4  # below which so many unchanged closes are no coincidence
_OFTEN_UNCHANGED = 0.2  # of days, as for a money fund, whose unchanged close says nothing
_LEAST_MOVE = 0.002  # of a stated price, since two sources of one price differ a little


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
        self._suspended = {
            symbol: day for name in books for symbol, day in settings.books[name].suspended.items()
        }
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
            if day and book.history[day - 1]:
                yield from self._skipped(day - 1, book.dates[day])

    def _skipped(self, day: int, until: np.datetime64, ended: bool = True) -> Iterator[Issue]:
        """Yield an issue for each trading day that has no close at all, after one of the book's.

        The days run up to `until`, without it. Unless they are known to have `ended`, the clock
        must show that.
        """
        book, market = self._valued.book, self._market
        dates = np.arange(book.dates[day] + 1, until)
        for skipped in dates[np.is_busday(dates)]:
            if skipped.item() in self._holidays:
                continue
            held = Exposures(book, day)
            late = np.array(
                [
                    self._was_due(source, held.row, skipped, ended)
                    for source in market.quoted_by(held.columns, held.row)
                ]
            )
            # Cash has no closes, and would hide that all the rest is late.
            priced = held.sizes * ~market.is_cash[held.columns]
            if share_of(priced, late) > max(self._configured.late_share, LARGE_SHARE):
                holidays = self._configured.holidays
                message = (
                    f"on {skipped} there is no close for "
                    f"{named(market, held.columns, held.sizes, late)}, and it was a trading day. "
                    "That day has no loss or VaR, and no breach is ruled out. Load its prices and "
                    "run again. If they did not trade, "
                    f"{add_date(self._valued.name, 'holidays', holidays, skipped.item())}."
                )
                yield book_issue(LATE_PRICES, message, None, 1.0, True, skipped.item())

    def after(self, day: date) -> Iterator[date]:
        """Yield the book's days that a day without most of its closes distorts.

        They are the next, whose loss takes in its move, and those of the two weeks that follow on
        which the book still holds what was lacking.
        """
        book, market, late = self._valued.book, self._market, np.datetime64(day)
        priced = np.asarray(self._moved[:, market.days == late].any(axis=1))
        days = np.flatnonzero((book.dates > late) & (book.dates <= late + AFTERMATH.days))
        for each in days.tolist():
            held = Exposures(book, each)
            lacking = ~priced[market.quoted_by(held.columns, held.row)]
            share = share_of(held.sizes * ~market.is_cash[held.columns], lacking)
            if each == days[0] or share > LARGE_SHARE:
                yield book.dates[each].item()

    def _was_due(self, source: int, row: int, day: np.datetime64, ended: bool) -> bool:
        """Tell whether a source's calendar promises a close on a day after a row."""
        if source == len(self._market.sources) or self._is_suspended(source, row, day):
            return False
        known, _ = candidates(self._settings, self._market.sources[source], self._valued.currency)
        if not any(is_session(name, day) for name in known):  # a holiday needs no more work
            return False
        names, today = self._calendars(source, self._past(row)), self._settings.health.today
        return bool(names) and all(
            is_session(name, day) and (ended or has_ended(name, day.astype(date), today))
            for name in names
        )

    def _is_suspended(self, source: int, row: int, day: np.datetime64) -> bool:
        """Tell whether a source is declared suspended by a day, and has not moved up to a row."""
        since = self._suspended.get(self._market.sources[source])
        if not since or np.datetime64(since) > day:
            return False
        after = np.searchsorted(self._market.days, np.datetime64(since))
        return not self._moved[source, after : row + 1].any()

    def _on(self, held: Exposures, holdings_date: np.datetime64) -> Iterator[Issue]:
        market, row, none = self._market, held.row, len(self._market.sources)
        past, small = self._past(row), self._configured.late_share
        prices, rates = market.quoted_by(held.columns, row), market.rates[held.columns]
        stale = ~self._moved[prices, row] & (prices != none)
        no_rate = ~self._moved[rates, row] & (rates != none)
        # Cash or a series of levels can make a share of value say little about the risk.
        moves = np.abs(market.lost[np.ix_(past, prices)])
        risks = np.abs(held.values) * moves.sum(axis=0)
        # A money fund's close, when it comes, will change nothing.
        steady = (moves.max(axis=0, initial=0.0) < _LEAST_MOVE) & ~market.is_level[prices]
        stale &= ~steady | (market.traded[np.ix_(prices, past)].sum(axis=1) < _DAYS_OF_A_QUARTER)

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
        late_rates, unknown_rates = self._judge_rates(rates, row, past)
        late_abroad = np.isin(rates, late_rates).any(axis=1)
        unknown_abroad = np.isin(rates, unknown_rates).any(axis=1)
        in_doubt = share(late | late_abroad | unknown | unknown_abroad)
        if (certain := share(late | late_abroad) > small) or in_doubt > max(small, LARGE_SHARE):
            yield self._issue(held, late | unknown, [*late_rates, *unknown_rates], not certain)

    def _judge_rates(
        self, rates: np.ndarray, row: int, past: np.ndarray
    ) -> tuple[list[int], list[int]]:
        """Return the rates that are late or repeated, and those that may be repeated."""
        used = np.unique(rates[rates < len(self._market.sources)])
        repeated = self._repeated(used, row, past)
        verdicts = {
            source: self._verdict(source, row, past, np.nan, repeated.get(source))
            for source in used[~self._moved[used, row]]
        }
        # Rates move too little for a doubt about a bank holiday to stop a book.
        return (
            [source for source in verdicts if verdicts[source] is _Verdict.LATE],
            [source for source in repeated if verdicts[source] is _Verdict.UNKNOWN],
        )

    def _issue(self, held: Exposures, stale: np.ndarray, rates: list[int], unknown: bool) -> Issue:
        market, day = self._market, self._market.days[held.row].item()
        abroad = np.asarray(np.isin(market.rates[held.columns], rates).any(axis=1))
        new = "new " * bool(market.traded[rates, held.row].any())
        closed = market.traded[market.quoted_by(held.columns, held.row), held.row]
        seen = [
            f"{words} {named(market, held.columns, held.sizes, chosen)}"
            for chosen, words in (
                (stale & ~closed, "there is no close for"),
                (stale & closed, "the close of the day before is repeated for"),
                (
                    abroad,
                    f"there is no {new}rate {listed([market.sources[it] for it in rates])} for",
                ),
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
        if stale.sum() == 1 and not rates:
            source = market.quoted_by(held.columns, held.row)[stale][0]
            last = market.days[: held.row][self._moved[source, : held.row]][-1]
            message += self._how_to_suspend(market.sources[source], last)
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
        is_open = self._by_calendar(source, market.days[row], past)
        if is_open is False or self._is_suspended(source, row, market.days[row]):
            return _Verdict.SOUND
        if moved_in_file or repeated is _Verdict.LATE:
            return _Verdict.LATE
        if not has_close and (is_open or self._peer_traded(source, row, past)):
            return _Verdict.LATE
        # A feed that goes on to a later day without this one has shown it to be a holiday.
        end = np.searchsorted(market.days, market.days[row] + LONGEST_HOLIDAY, "right")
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

    def _calendars(self, source: int, past: np.ndarray) -> Sequence[str]:
        """Return a source's calendar, or those that its closes have followed on some past rows."""
        market = self._market
        names, declared = candidates(self._settings, market.sources[source], self._valued.currency)
        closed, moved = past[market.traded[source, past]], past[self._moved[source, past]]
        return names if declared else followed(names, market.days[closed], market.days[moved])

    def _by_calendar(self, source: int, day: np.datetime64, past: np.ndarray) -> bool | None:
        """Tell whether a source's market was open on a day; None if no calendar says."""
        answers = {is_session(name, day) for name in self._calendars(source, past)}
        return answers.pop() if len(answers) == 1 else None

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
        """Return an issue as it is, unless it is of a stale price that could not have come."""
        if issue.code != "stale price":
            return issue
        market, row = self._market, self._valued.book.rows[-1]
        source = market.sources.index(str(issue.symbol))
        last = market.last_closes(row, np.array([source]))[0]
        if self._is_suspended(source, row, market.days[row]):
            message = (
                f"{issue.symbol}{of_the_book(issue.share)} is suspended, and is carried from "
                f"{market.days[last]}. Its risk is understated until it trades again."
            )
            return book_issue(SUSPENDED, message, issue.symbol, issue.share, False)
        missed = sum(
            self._by_calendar(source, market.days[each], self._past(last)) is not False
            for each in np.append(self._past(row), row)
            if each > last and market.days[each].item() not in self._holidays
        )
        if missed > self._settings.health.stale_after_weekdays or row - last <= missed:
            remedy = self._how_to_suspend(str(issue.symbol), market.days[last])
            return replace(issue, message=issue.message + remedy)
        message = f"{issue.symbol} is carried from {market.days[last]}, since its market is closed."
        return book_issue(LONG_HOLIDAY, message, issue.symbol, issue.share, False)

    def _how_to_suspend(self, symbol: str, last_traded: np.datetime64) -> str:
        day = np.busday_offset(last_traded, 1, roll="backward")
        return (
            f" If it is suspended, add suspended.{json.dumps(symbol, ensure_ascii=False)} = {day} "
            f"under {book_table(self._valued.name)}."
        )

    def awaited(self) -> Iterator[Issue]:
        """Yield an issue if newer holdings show that a day has passed whose closes have not come.

        Their prices show it, or else their date. Prices that agree with the last closes are those
        of a file that is dated a day ahead.
        """
        book = self._valued.book
        if not (len(book) and book.history[-1]) or (day := book.dated[-1].date) <= book.dates[-1]:
            return
        held = Exposures(book)
        price, close = self._stated(day)[:, held.columns]
        before, _ = self._stated(book.periods[-1].holdings.date)[:, held.columns]
        moved = np.minimum(*(np.abs(price - it) for it in (before, close))) > _LEAST_MOVE * price
        share = share_of(held.sizes, moved)
        waits = day != book.periods[-1].holdings.date and day.item() not in self._holidays
        if waits and np.isnan(price[~self._market.is_cash[held.columns]]).all():
            yield from islice(self._skipped(len(book) - 1, day + 1, ended=False), 1)
        elif waits and share > max(self._configured.late_share, LARGE_SHARE):
            message = (
                f"the holdings of {day} have new prices for "
                f"{named(self._market, held.columns, held.sizes, moved)}, but there is no close "
                f"after {book.dates[-1]}. No breach since then is ruled out. Load those prices and "
                "run again."
            )
            yield book_issue(LATE_PRICES, message, None, share, True, day.astype(date))
