"""What stands against a book's stored holdings: open questions, failed checks, contradictions."""

import datetime
from collections.abc import Collection, Iterator
from dataclasses import replace

from ....config import HUNDREDTHS, PriceSettings
from ...base.outcome import Issue, Severity
from ...store import Store, holdings as sql
from ..tables import listed
from ._instruments import price_file_facts
from ._layout import UNRECONCILED, book_table, quoted
from ._reading import HoldingsFile
from ._words import whole_currency

_MOST_NAMED = 5
_MOST_SHOWN = 20
_ACCOUNTS_REMEMBERED = datetime.timedelta(45)


def holdings_issues(
    store: Store, settings: PriceSettings, book: str, since: datetime.date, held: Collection[str]
) -> list[Issue]:
    """Judge the holdings that stand on a book's newest day, which are dated `since`, or later.

    Earlier dates that did not reconcile are summed up in one warning. `settings` are as written,
    and `held` are the symbols of the book.
    """
    confirmed = set(settings.books[book].confirmed)
    found = [*sql.file_issues(store, book), *_missing_accounts(store, book, since, confirmed)]
    found = [each for each in found if each.date not in confirmed]
    current = [each for each in found if (each.date or each.last_date or since) >= since]
    issues = [_worded(each, book) for each in current if not each.date]
    issues += [
        _worded(each, book)
        for each in sorted((it for it in current if it.date), key=lambda it: not it.urgent)[
            :_MOST_NAMED
        ]
    ]
    if earlier := [each for each in found if each not in current and each.urgent]:
        dates = sorted({str(each.date) for each in earlier})
        message = (
            f"the holdings of {listed(dates[::-1], 3)} did not reconcile, and count in the "
            "backtests. "
        )
        issues.append(
            Issue(
                "earlier holdings",
                message + _worded(earlier[-1], book).message,
                severity=Severity.WARNING,
            )
        )
    for currency, day in sql.unconverted_currencies(store, book).items():
        own = settings.books[book].currency
        message = (
            f"its values of {day} are in {currency}, and there is no rate to {own} by then. Load "
            "one, "
            f'and add {currency}{own} = "SYMBOL" under [fx]. If the book is kept in {currency}, '
            f'add `currency = "{currency}"` under {book_table(book)}.'
        )
        issues.insert(
            0,
            Issue(
                "missing rate",
                message,
                severity=Severity.URGENT if day >= since else Severity.WARNING,
            ),
        )
    return [*issues, *_contradictions(store, settings, book, held)]


def account_of(file: HoldingsFile, book: str, confirmed: Collection[datetime.date]) -> list[str]:
    """Return lines that say how a file was read, what it passed, and what is wrong or in doubt."""
    width = max(len(each.heading) for each in file.columns)
    lines = [f"{each.heading:<{width}}  {each.role:<10}  {each.reason}" for each in file.columns]
    lines += [f"note: {each}" for each in file.notes]
    lines += [f"checked: {each}" for each in file.checks]
    issues = [each for each in file.issues if each.date not in confirmed]
    dated = sorted(
        (each for each in issues if each.date), key=lambda each: (each.urgent, each.date)
    )
    for each in [*(each for each in issues if not each.date), *dated[-_MOST_SHOWN:]]:
        lines.append(f"{'failed' if each.urgent else 'question'}: {_worded(each, book).message}")
    if len(dated) > _MOST_SHOWN:
        lines.append(f"note: {len(dated) - _MOST_SHOWN:,} more checks of single dates did not pass")
    if not (file.checks or issues):
        lines.append("note: the file has no price, weight or total to check its amounts by")
    return lines


def _worded(issue: Issue, book: str) -> Issue:
    """Put the file and the date before a message, and the way to confirm that date after it."""
    place = ", ".join(str(each) for each in (issue.origin, issue.date) if each)
    return replace(
        issue,
        message=f"{place}{': ' * bool(place)}{issue.message}{how_to_confirm(book, issue.date)}",
    )


def how_to_confirm(book: str, day: datetime.date | None) -> str:
    """Return the sentence that follows a failed check of a date, after a space."""
    if day is None:
        return ""
    return (
        f" Correct the file. If it is right, add `confirmed = [{day}]` under {book_table(book)}, "
        "or that date to the list."
    )


def _missing_accounts(
    store: Store, book: str, since: datetime.date, confirmed: Collection[datetime.date]
) -> Iterator[Issue]:
    """Name the accounts that had a file of their own lately, and have none for the newest date."""
    if since == datetime.date.min:
        return
    first = max([since - _ACCOUNTS_REMEMBERED, *(day for day in confirmed if day <= since)])
    parts = sql.stored_parts(store, book, first)
    now = {account for part in parts if part.date == since for account in part.accounts}
    missing = {
        account: part
        for part in parts
        for account in part.accounts
        if part.date < since and "" not in (*now, *part.accounts) and now.isdisjoint(part.accounts)
    }
    if missing:
        last = max(missing.values())
        message = (
            f"there are no holdings of the account {listed(sorted(missing), 3)}, which "
            f"{last.origin} has for {last.date}. Each date is the whole book, so it needs every "
            "account."
        )
        yield Issue(UNRECONCILED, message, None, since, severity=Severity.URGENT)


def _contradictions(
    store: Store, settings: PriceSettings, book: str, held: Collection[str]
) -> Iterator[Issue]:
    """Name the symbols whose currency or multiplier two sources state differently."""
    declared = {row["symbol"]: row for row in sql.stored_instruments(store)}
    for symbol in settings.symbols.keys() & held:
        declared[symbol] = declared.get(symbol, {}) | settings.symbols[symbol].model_dump(
            exclude_unset=True
        )
    priced = price_file_facts(store, settings)
    for symbol in sorted(declared.keys() & priced.keys() & set(held)):
        ours, theirs = declared[symbol].get("currency"), priced[symbol].get("currency")
        in_pence = ours in HUNDREDTHS or declared[symbol].get("multiplier") == 0.01
        if (
            ours
            and theirs
            and (
                whole_currency(ours) != whole_currency(theirs)
                or (theirs in HUNDREDTHS and not in_pence)
            )
        ):
            message = (
                f"{symbol} is declared to be in {ours}, and its price file has it in {theirs}. "
                "Take its `currency` out of the settings or the instruments file. If the price "
                "file is wrong, correct it and load it again."
            )
            yield Issue(UNRECONCILED, message, symbol, severity=Severity.URGENT)
    facts = [
        each
        for each in sql.holdings_facts(store, groups=False)
        if each.text and each.fact != "future"
    ]
    own = {
        (each.symbol, each.fact): each.text
        for each in facts
        if each.book == book and each.symbol in held
    }
    for other in facts:
        ours, settled = (
            own.get((other.symbol, other.fact), other.text),
            declared.get(other.symbol, {}) | priced.get(other.symbol, {}),
        )
        if (
            other.fact not in settled
            and ours != other.text
            and not (ours in HUNDREDTHS and HUNDREDTHS[ours] == HUNDREDTHS.get(other.text))
        ):
            message = (
                f"its files give {other.symbol} the {other.fact} {ours}, and those of {other.book} "
                f"{other.text}. Correct one, or set `{other.fact}` under "
                f"[symbols.{quoted(other.symbol)}]."
            )
            yield Issue(UNRECONCILED, message, other.symbol, severity=Severity.URGENT)
