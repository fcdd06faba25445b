"""The state of each of a book's days: complete, or provisional for a reason."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

from ....config import Settings
from ...base.outcome import Issue, Severity
from ...store import Store, books as sql, journal
from ...store.books import INCOMPLETE, UNRECONCILED, DayState
from .combined import states_of_parts
from .late_prices import AFTERMATH, LARGE_SHARE, LATE_PRICES, LatePrices
from .reconciliation import DAYS_OF_OWN_PAST, needs_its_past, unreconciled
from .valuation import ValuedBook, valued_book

# Holdings that are older when a book is first loaded are history, which nobody has to confirm.
DAYS_NEW = 14
_STEP = "book states"
_OF_LATE_PRICES = {"holidays", "late_share", "suspended"}
_RECENT = timedelta(31)
_OF_PRICES = {"stale price", "stale rate", "no positive price"}
# These need action, but leave the figures that there are as they should be.
_FIGURES_STAND = {"short history", "waiting holdings"}


def judge_days(
    store: Store, settings: Settings, run_id: int, valued: ValuedBook, others: Sequence[Issue]
) -> list[Issue]:
    """Bring the states of a book's days up to date, and return all its issues.

    Of the `others`, any that needs action makes the days of its holdings provisional too, or else
    the newest day.
    """
    if not len(valued.book):
        return list(others)
    name, newest = valued.name, valued.book.dates[-1].item()
    of_parts = states_of_parts(store, settings, name)
    key, new_from = _settings_key(settings, valued, of_parts), _first_new(store, run_id, valued)
    changed = journal.due(store, _STEP, key, ["inputs"], [name]).get(name)
    recent = _before(min(changed or newest, newest), _RECENT)
    stored = sql.provisional_days(store, name, min(recent, new_from))
    # A later close can show that a recent day was a holiday.
    priced_from = min(changed or newest, newest, *(day for day in stored if day >= recent))
    since = min(priced_from, new_from)
    if not valued.covers(needed := min(since, _before(priced_from, AFTERMATH))):
        valued = valued_book(store, settings, name, needed)
    prices = LatePrices(valued, settings)
    late = {it.date: it for it in prices.issues(_before(priced_from, AFTERMATH)) if it.date}
    others = [prices.allowing_for_holidays(issue) for issue in others]
    # The lines would be blamed for differing from closes that have not come.
    others = [it for it in others if it.code != "doubtful value" or not {it.date, newest} & {*late}]
    states = {day: it for day, it in stored.items() if day < priced_from and it.state == INCOMPLETE}
    unpriced, incomplete = {*states, *late, *of_parts}, _incomplete_days(valued, prices, late)
    states |= {
        day: DayState(INCOMPLETE, issue.message)
        for day, issue in incomplete.items()
        if day >= since
    }
    issues = [*filter(None, [incomplete.get(newest)]), *prices.awaited(), *others]
    days = set(valued.book.dates.tolist())
    states = {
        day: state for day, state in of_parts.items() if day >= since and day in days
    } | states
    # The holdings of a book of books are reconciled, and confirmed, part by part.
    if not (valued.parts or valued.whole) and needs_its_past(valued, new_from):
        valued = valued_book(store, settings, name, new_from, DAYS_OF_OWN_PAST)
    held = () if valued.parts else unreconciled(valued, settings.books[name], new_from, unpriced)
    for period, issue in held:
        issues.append(issue)
        for day in valued.book.market.days[period.rows].tolist() if issue.urgent else ():
            states.setdefault(day, DayState(UNRECONCILED, issue.message))
    for issue in others:
        if issue.urgent and issue.code not in _FIGURES_STAND:
            state = INCOMPLETE if issue.code in _OF_PRICES else UNRECONCILED
            for day in _days_of_holdings(valued, issue.date) or [newest]:
                states.setdefault(day, DayState(state, issue.message))
    if first := sql.set_states(store, name, min([since, *states]), states):
        journal.note_changes(store, "prices", {name: first})
    if changed:
        journal.mark_done(store, _STEP, key, [name])
    # Later closes have made up for such a day in the book's value, so it no longer stops the run.
    urgent = {issue.date for issue in issues if issue.code == LATE_PRICES}
    earlier = [
        it for day, it in late.items() if _before(newest, _RECENT) <= day and day not in urgent
    ]
    return [*dict.fromkeys(issues), *(replace(it, severity=Severity.WARNING) for it in earlier)]


def _before(day: date, span: timedelta) -> date:
    return max(day, date.min + span) - span


def _incomplete_days(
    valued: ValuedBook, prices: LatePrices, late: Mapping[date, Issue]
) -> dict[date, Issue]:
    """Return the days whose figures are provisional for late prices, each with its cause.

    A day that much of the book lacks is merged into the next one's loss, and a crash and its
    rebound then cancel in the forecasts. Holdings of a day with no closes displace the day before.
    """
    dates, found = valued.book.dates, {}
    for day, issue in late.items():
        if (issue.share or 0.0) > LARGE_SHARE:
            message = f"{issue.message} The two weeks after it are provisional too."
            for each in [*_days_of_holdings(valued, day)[:1], *prices.after(day)]:
                found[each] = replace(issue, message=message)
    return found | {day: late[day] for day in late.keys() & dates.tolist()}


def _days_of_holdings(valued: ValuedBook, dated: date | None) -> list[date]:
    """Return the days for which the holdings of a date stand, if there are such holdings."""
    own = (it.rows for it in valued.book.periods if it.holdings.date.astype(date) == dated)
    return [day for rows in own for day in valued.book.market.days[rows].tolist()]


def dates_in_doubt(store: Store, book: str) -> set[date]:
    """Return the holdings dates that needed action after the last run. They are checked again."""
    issues = sql.stored_issues(store, book)
    return {it.date for it in issues if it.date and it.urgent and it.code != LATE_PRICES}


def _first_new(store: Store, run_id: int, valued: ValuedBook) -> date:
    """Return the date from which holdings are reconciled: they are recent, restated or in doubt."""
    book, name = valued.book, valued.name
    dates = [
        book.dates[-1].item() - timedelta(DAYS_NEW),
        book.periods[-1].holdings.date.astype(date),
    ]
    dates += dates_in_doubt(store, name)
    restated = sql.first_restated(store, name, run_id)
    if restated and (known := sql.first_known_before(store, name, run_id)):
        dates.append(max(restated, known))
    return min(dates)


def _settings_key(settings: Settings, valued: ValuedBook, of_parts: Mapping[date, DayState]) -> str:
    books = [valued.name, *settings.books_within(valued.name)]
    own = [settings.books[each].model_dump(include=_OF_LATE_PRICES) for each in books]
    calendars = {name: each.calendar for name, each in settings.symbols.items() if each.calendar}
    return json.dumps(
        [
            own,
            calendars,
            settings.quality.calendar,
            sorted((day, it.state) for day, it in of_parts.items()),
        ],
        sort_keys=True,
        default=str,
    )
