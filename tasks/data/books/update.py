"""Keeping each book's holdings, losses, exposures and issues in line with its files and prices."""

import json
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from evtcore import LossSeries
from evtcore.books import Period

from ....config import RefusalError, Settings
from ....config.errors import NeedsOptionError
from ...base.hashing import mix, text_hash
from ...base.outcome import Issue, Outcome
from ...store import Store, books as sql, journal, prices as price_sql
from ...store.losses import read_losses
from .. import holdings
from ..prices import Changes
from ..tables import listed, option_hint
from .agreement import disagreements
from .checks import OF_ANY_DAY, book_issues, possible_splits, undeclared_currencies
from .combined import issues_of_total
from .shares import book_issue, caveats, sizes_of
from .states import DAYS_NEW, dates_in_doubt, judge_days
from .valuation import Fingerprints, ValuedBook, valued_book

_STEP = "valuation"
_VALUED_BY = {"currency", "multiplier", "future", "proxy"}


def refresh_books(
    store: Store, settings: Settings, run_id: int, root: Path | None = None
) -> Outcome:
    """Value every book from its first change on, after reading its files if `root` is given.

    Writes nothing if nothing has changed.
    """
    outcome, stored, changes = Outcome(), sql.stored_books(store), Changes()
    others = price_sql.load_series(store) if settings.books else {}
    if root:
        outcome.include(holdings.load_instruments(store, root, settings))
    with store.transaction():
        for name in sorted(set(stored) - settings.books.keys()) if root else ():
            holdings.forget_books(store, run_id, [name])
            _change_losses(store, changes, name, LossSeries.empty(), journal.ALL_HISTORY)
            changes.series[name] = None
            journal.note_causes(store, {name: "removed"})
            outcome.note(
                "holdings",
                [f"{name} is no longer under [books]; its holdings went to replaced_holdings"],
            )
        unread: dict[str, list[Issue]] = {}
        for name in settings.books if root else [each for each in stored if each in settings.books]:
            if name in others:
                outcome.failures[name] = (
                    "a symbol with prices has the book's name. Rename the book."
                )
            elif settings.books[name].books:
                unread[name] = []
                if root and sql.ever_held(store, name):  # it had holdings of its own until now
                    holdings.forget_books(store, run_id, [name])
            elif root:
                unread[name] = _read_files(store, root, settings, run_id, name, outcome)
            else:
                unread[name] = [
                    it for it in sql.stored_issues(store, name) if it.code == sql.UNREAD
                ]
        holdings.update_groups(store)
        written, settings = settings, holdings.with_instruments(store, settings)
        books = [_revalue(store, settings, run_id, name, changes, outcome) for name in unread]
        if changes.new_losses:
            changes.write(store, run_id)
        currencies = {book.currency for book in settings.books.values()}
        held = sql.newest_holdings(store) if len(currencies) > 1 else {}
        for valued in sorted(books, key=lambda each: bool(each.parts)):
            issues = book_issues(valued, settings)
            if valued.parts:
                issues = issues_of_total(store, settings, valued, issues, outcome.failures)
            else:
                in_doubt = dates_in_doubt(store, valued.name)
                issues = [
                    *unread[valued.name],
                    *_of_its_files(store, written, valued, in_doubt),
                    *issues,
                    *disagreements(store, valued, settings, in_doubt),
                    *possible_splits(store, valued),
                    *undeclared_currencies(valued, settings, held),
                ]
            issues = judge_days(store, settings, run_id, valued, issues)
            sql.replace_issues(store, valued.name, issues)
            if urgent := next((each for each in issues if each.urgent), None):
                outcome.fail(replace(urgent, symbol=valued.name))
    return outcome


def _of_its_files(
    store: Store, settings: Settings, valued: ValuedBook, in_doubt: Collection[date]
) -> list[Issue]:
    periods = valued.book.periods
    since = min([periods[-1].holdings.date.astype(date), *in_doubt]) if periods else date.min
    return holdings.holdings_issues(store, settings, valued.name, since, set(valued.names))


def _revalue(
    store: Store, settings: Settings, run_id: int, name: str, changes: Changes, outcome: Outcome
) -> ValuedBook:
    """Bring a book's days up to date, and plan its losses. Return it with its newest days."""
    holdings.convert_values(store, settings, run_id, name)
    # Buying something new changes no earlier day, so only the known inputs count here.
    key = _settings_key(store, settings, name, journal.dependencies(store).get(name, ()))
    due = journal.due(store, _STEP, key, ["inputs"], [name]).get(name)
    restated = (
        sql.first_restated(store, it, run_id) for it in [name, *settings.books_within(name)]
    )
    since = min(filter(None, [due, *restated]), default=None)
    if since:
        outcome.note("holdings", _fix_closes(store, run_id, name, since))
    # Such an issue speaks of all the dates that it touches, and only valuing them finds those.
    whole = any(each.code in OF_ANY_DAY for each in sql.stored_issues(store, name))
    first = journal.ALL_HISTORY if whole else min([since or date.max, *dates_in_doubt(store, name)])
    valued = valued_book(store, settings, name, first, DAYS_NEW)
    if since:
        outcome.note("holdings", _write_definition(store, settings, run_id, valued))
        _write_days(store, settings, changes, valued, since)
        # Names that have no prices yet count too, so that their first prices are noticed.
        proxies = (
            settings.symbols[each].proxy for each in valued.names if each in settings.symbols
        )
        inputs = {*valued.names, *filter(None, proxies), *settings.fx.values()} - {name}
        journal.set_dependencies(store, {name: inputs})
        journal.mark_done(store, _STEP, _settings_key(store, settings, name, inputs), [name])
    return valued


def _settings_key(store: Store, settings: Settings, book: str, inputs: Collection[str]) -> str:
    """Return the settings behind a book's days, for the symbols that it is made from."""
    used = [
        settings.books[book].currency,
        settings.books[book].unpriced_share,
        settings.fx,
        _window(settings),
        _declared(settings, inputs),
        *(
            [part, listed_as, settings.books[part].currency, bool(sql.ever_held(store, part))]
            for part, listed_as in settings.books_within(book).items()
        ),
    ]
    return str(text_hash(json.dumps(used, sort_keys=True)))


def _window(settings: Settings) -> int:
    return max(model.losses_needed for model in settings.active_models.values())


def _declared(settings: Settings, names: Collection[str]) -> dict[str, dict[str, Any]]:
    return {
        name: settings.symbols[name].model_dump(include=_VALUED_BY, exclude_defaults=True)
        for name in names
        if name in settings.symbols
    }


def _fix_closes(store: Store, run_id: int, book: str, since: date) -> Iterator[str]:
    if doubtful := sql.fix_closes(store, book, since):
        yield (
            f"{book}: past quantities of {listed(doubtful, 5)} were valued at adjusted closes, "
            "which later splits and dividends have lowered. Give those rows a price or a value."
        )
    if replaced := sql.left_at_old_closes(store, run_id, book):
        yield (
            f"{book}: past quantities of {listed(replaced, 5)} stay valued at the earlier closes, "
            f"as after a split. If those closes were wrong, run `tailwatch remove {book}`."
        )


def _read_files(
    store: Store, root: Path, settings: Settings, run_id: int, book: str, outcome: Outcome
) -> list[Issue]:
    """Load a book's holdings, adding to `outcome`. Return why they were refused, if they were."""
    try:
        outcome.include(holdings.load_holdings(store, root, settings, run_id, book))
    except RefusalError as refusal:
        detail = str(refusal)
        if isinstance(refusal, NeedsOptionError):
            detail += option_hint(f"books.{book}.read")
        return [book_issue(sql.UNREAD, detail, None, 1.0, True)]
    return []


def _write_definition(
    store: Store, settings: Settings, run_id: int, valued: ValuedBook
) -> list[str]:
    """Record the settings that the book is valued with. Return notes on what has changed."""
    symbols = _declared(settings, valued.names)
    rates = {each.name: each.rates for each in valued.book.market.instruments if each.rates}
    definition = {"currency": valued.currency, "symbols": symbols, "rates": rates}
    text = json.dumps(definition, sort_keys=True, ensure_ascii=False)
    if text != (before := sql.book_definition(store, valued.name)):
        row = price_sql.Series("book", origin=text, unit="money")
        price_sql.write_series(store, run_id, {valued.name: row})
        if before and _redefines(json.loads(before), json.loads(text)):
            journal.note_causes(store, {valued.name: journal.PORTFOLIO_CHANGED})
        if before and (was := json.loads(before)["currency"]) != valued.currency:
            return [
                f"{valued.name}: its currency has changed from {was} to {valued.currency}, and "
                "nothing is converted. Its values, its limits, CASH and every symbol with no "
                f"`currency` under [symbols] are now taken to be in {valued.currency}."
            ]
    return []


def _redefines(before: dict[str, Any], now: dict[str, Any]) -> bool:
    """Tell a change of settings from the settings of a holding that is new."""
    return before["currency"] != now["currency"] or any(
        now[part].get(name) != value
        for part in ("symbols", "rates")
        for name, value in before[part].items()
    )


def _write_days(
    store: Store, settings: Settings, changes: Changes, valued: ValuedBook, since: date
) -> None:
    """Bring `book_days`, `exposures` and the losses up to date, after a change from a date on.

    A change can reach back: holdings that are dated on a weekend or a holiday apply from the close
    before. So the few earlier days that were valued are compared too, by their fingerprints.
    """
    book, window, skipped = valued.book, _window(settings), int(not valued.whole)
    first = journal.ALL_HISTORY if valued.whole else book.dates[book.starts[1]].item()
    outdated = sql.day_fingerprints(store, valued.name, first)
    corrected = journal.ALL_HISTORY < since <= max(outdated, default=date.min)
    fingerprints = Fingerprints(book.market)
    days, exposed, losses = [], [], np.full(len(book), np.nan)
    for period, start in zip(book.periods[skipped:], book.starts[skipped:], strict=False):
        own, columns = slice(start, start + len(period.rows)), period.holdings.columns
        dates, history, exposures = book.dates[own], book.history[own], book.exposures(period)
        lost = book.period_losses(period, exposures)
        if period.valued:
            losses[start : start + len(lost)] = lost
        begin = period.calendar[np.maximum(history - window, 0)]
        salt = text_hash(f"{valued.currency} {period.holdings.date} {period.valued}")
        marks = fingerprints.of(period, begin, period.rows)
        marks += mix(history.view(np.uint64) + salt)
        net = book.net_values(period, exposures, lost)
        for at, (day, mark) in enumerate(zip(dates.tolist(), marks.tolist(), strict=True)):
            if outdated.get(day) == mark:
                del outdated[day]
                continue
            row = _figures(valued, period, at, exposures[at], float(net[at]), begin[at])
            days.append(row | {"as_of": day, "history": int(history[at]), "fingerprint": mark})
            if period.valued:
                exposed.append((np.full(len(columns), dates[at]), columns, exposures[at]))
    changed: list[Any] = [*outdated, *(row["as_of"] for row in days), *[since] * corrected]
    if changed:
        journal.note_changes(store, "inputs", {valued.name: min(changed)}, journal.PRICES_CHANGED)
    sql.delete_days(store, valued.name, sorted(outdated))
    empty = (np.empty(0, "datetime64[D]"), np.empty(0, np.int64), np.empty(0))
    as_of, held, values = (np.concatenate(parts) for parts in zip(empty, *exposed, strict=True))
    sql.add_days(store, valued.name, days, as_of, (valued.names, held), values)
    known = np.flatnonzero(~np.isnan(losses))
    series = LossSeries(book.dates[known + 1], losses[known], book.dates[known], "money")
    _change_losses(store, changes, valued.name, series, first)


def _figures(
    valued: ValuedBook, period: Period, at: int, values: np.ndarray, net: float, since: int
) -> dict[str, Any]:
    """Return what `book_days` says of the holdings on one of a period's days."""
    market = valued.book.market
    proxied, carried, note = caveats(market, period, values, period.rows[at], since)
    gross = float(sizes_of(market, period.holdings.columns, values).sum())
    return {
        "currency": valued.currency,
        "holdings_date": period.holdings.date.astype(date),
        "net_value": net if period.valued else None,
        "gross_value": gross if period.valued else None,
        "proxied_share": proxied,
        "carried_share": carried,
        "note": note if period.valued else "a holding cannot be valued; see book_issues",
    }


def _change_losses(store: Store, changes: Changes, name: str, new: LossSeries, after: date) -> None:
    old = read_losses(store, [name], start=after + timedelta(1))[name]
    # Another processor's exponentials differ in the last bit, which is no change of the loss.
    _, was, now = np.intersect1d(old.dates, new.dates, assume_unique=True, return_indices=True)
    noise = 1e-12 * np.abs(new.losses).max(initial=0.0)
    same = np.abs(old.losses[was] - new.losses[now]) <= noise
    new.losses[now[same]] = old.losses[was[same]]
    changes.change_losses(name, old, new)
