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
from .late_prices import LatePrices
from .reconciliation import DAYS_OF_OWN_PAST, needs_its_past, unreconciled
from .valuation import ValuedBook, valued_book

# Holdings that are older when a book is first loaded are history, which nobody has to confirm.
DAYS_NEW = 14
_STEP = "book states"
_RECENT = timedelta(31)
_OF_PRICES = {"stale price", "stale rate", "no positive price"}
# These need action, but leave the figures that there are as they should be.
_FIGURES_STAND = {"short history", "waiting holdings"}


def judge_days(
    store: Store, settings: Settings, run_id: int, valued: ValuedBook, others: Sequence[Issue]
) -> list[Issue]:
    """Bring the states of a book's days up to date, and return all its issues.

    Of the `others`, any that needs action makes the newest day provisional too.
    """
    if not len(valued.book):
        return list(others)
    name, newest = valued.name, valued.book.dates[-1].item()
    of_parts = states_of_parts(store, settings, name)
    key, new_from = _settings_key(settings, valued, of_parts), _first_new(store, run_id, valued)
    changed = journal.due(store, _STEP, key, ["inputs"], [name]).get(name)
    recent = _month_before(min(changed or newest, newest))
    stored = sql.provisional_days(store, name, min(recent, new_from))
    # A later close can show that a recent day was a holiday.
    priced_from = min(changed or newest, newest, *(day for day in stored if day >= recent))
    since = min(priced_from, new_from)
    if not valued.covers(since):
        valued = valued_book(store, settings, name, since)
    prices = LatePrices(valued, settings)
    late = {issue.date: issue for issue in prices.issues(priced_from) if issue.date}
    others = [prices.allowing_for_holidays(issue) for issue in others]
    if newest in late:  # the lines would be blamed for differing from closes that have not come
        others = [issue for issue in others if issue.code != "doubtful value"]
    states = {day: it for day, it in stored.items() if day < priced_from and it.state == INCOMPLETE}
    states |= {day: DayState(INCOMPLETE, issue.message) for day, issue in late.items()}
    issues = [*filter(None, [late.get(newest)]), *prices.awaited(), *others]
    days = set(valued.book.dates.tolist())
    states = {
        day: state for day, state in of_parts.items() if day >= since and day in days
    } | states
    # The holdings of a book of books are reconciled, and confirmed, part by part.
    if not (valued.parts or valued.whole) and needs_its_past(valued, new_from):
        valued = valued_book(store, settings, name, new_from, DAYS_OF_OWN_PAST)
    held = () if valued.parts else unreconciled(valued, settings.books[name], new_from, set(states))
    for period, issue in held:
        issues.append(issue)
        for day in valued.book.market.days[period.rows].tolist():
            states.setdefault(day, DayState(UNRECONCILED, issue.message))
    for issue in others:
        if issue.urgent and issue.code not in _FIGURES_STAND:
            state = INCOMPLETE if issue.code in _OF_PRICES else UNRECONCILED
            states.setdefault(newest, DayState(state, issue.message))
    if first := sql.set_states(store, name, min([since, *states]), states):
        journal.note_changes(store, "prices", {name: first})
    if changed:
        journal.mark_done(store, _STEP, key, [name])
    # Later closes have made up for such a day in the book's value, so it no longer stops the run.
    earlier = [each for day, each in late.items() if _month_before(newest) <= day < newest]
    return [*dict.fromkeys(issues), *(replace(it, severity=Severity.WARNING) for it in earlier)]


def _month_before(day: date) -> date:
    return max(day, date.min + _RECENT) - _RECENT


def _first_new(store: Store, run_id: int, valued: ValuedBook) -> date:
    """Return the date from which holdings are reconciled: they are recent, restated or in doubt."""
    book, name = valued.book, valued.name
    dates = [
        book.dates[-1].item() - timedelta(DAYS_NEW),
        book.periods[-1].holdings.date.astype(date),
    ]
    dates += [it.date for it in sql.stored_issues(store, name) if it.code == UNRECONCILED]
    restated = sql.first_restated(store, name, run_id)
    if restated and (known := sql.first_known_before(store, name, run_id)):
        dates.append(max(restated, known))
    return min(filter(None, dates))


def _settings_key(settings: Settings, valued: ValuedBook, of_parts: Mapping[date, DayState]) -> str:
    books = [valued.name, *settings.books_within(valued.name)]
    own = [settings.books[each].model_dump(include={"holidays", "late_share"}) for each in books]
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
