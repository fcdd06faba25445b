"""Judging books: what their holdings lack, and their limits."""

from collections.abc import Mapping

from ....config import Settings
from ...base.outcome import Issue, Severity
from ...base.text import in_unit, level_name, of_value, share_of_limit
from ...data.books.late_prices import LATE_PRICES
from ...risk.books.limits import limit_name
from ...store import Store
from ...store.queries.books import (
    LimitUse,
    analysed_otherwise,
    book_issues,
    current_limits,
    newest_book_days,
)
from ..codes import LIMIT_EXCEEDED, PROVISIONAL


def limit_in_words(limit: LimitUse) -> str:
    """Say how much of a limit is used, or why that is not known."""
    subject = f"the {limit.horizon}-day {level_name(limit.level)} VaR"
    if limit.var is None or limit.allowed is None or limit.used is None:
        return f"{subject} could not be checked against the limit ({limit.name}): {limit.note}"
    var, allowed = (in_unit(each, "money", limit.currency) for each in (limit.var, limit.allowed))
    rule = "" if limit.name.startswith(allowed) else f" ({limit.name})"
    return (
        f"{subject} of {var}{of_value(limit.var, limit.net_value)} as of {limit.as_of} is "
        f"{share_of_limit(limit.used)} of the {allowed} allowed{rule}"
    )


def outdated_books(
    store: Store, settings: Settings, headlines: Mapping[str, str]
) -> dict[str, str]:
    """Return the books whose limits or contributions the settings have left behind, and why."""
    causes, limits = {}, current_limits(store)
    for book in newest_book_days(store).keys() & settings.books.keys():
        level, currency = settings.alert_level, settings.books[book].currency
        wanted = {
            (book, limit_name(each, currency, level), each.horizon, each.level or level)
            for each in settings.books[book].limits
        }
        if wanted != {each.key for each in limits if each.book == book}:
            causes[book] = "its limits have changed since they were checked"
    because = "its limits and contributions are those of another model"
    return causes | dict.fromkeys(analysed_otherwise(store, headlines), because)


def issues_of_books(store: Store) -> dict[str, list[Issue]]:
    """Return the issues of each book's holdings and limits."""
    issues: dict[str, list[Issue]] = {}
    # Late prices come first, as they can be the cause of the rest.
    for book, kind, detail, urgent in sorted(
        book_issues(store), key=lambda it: it[1] != LATE_PRICES
    ):
        severity = Severity.URGENT if urgent else Severity.WARNING
        issues.setdefault(book, []).append(Issue(kind, detail, book, severity=severity))
    provisional = {name: day for name, day in newest_book_days(store).items() if day.provisional}
    for book, day in provisional.items():
        message = f"the figures of {day.as_of} are provisional, and its limits are not checked"
        issue = Issue(PROVISIONAL, message, book, day.as_of, severity=Severity.URGENT)
        issues.setdefault(book, []).append(issue)
    for limit in (each for each in current_limits(store) if each.book not in provisional):
        # An exceeded limit comes from the market, as a breach does. One not checked is our failure.
        if limit.used is None:
            code, severity = "limit not checked", Severity.URGENT
        elif limit.exceeded:
            code, severity = LIMIT_EXCEEDED, Severity.WARNING
        else:
            continue
        issue = Issue(code, limit_in_words(limit), limit.book, limit.as_of, severity=severity)
        issues.setdefault(limit.book, []).append(issue)
    return issues
