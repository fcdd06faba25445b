"""Keeping each book's holdings, losses, exposures and issues in line with its files and prices."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from evtcore import LossSeries
from evtcore.books import Period

from ....config import RefusalError, Settings
from ....config.errors import NeedsOptionError
from ...base.hashing import mix, text_hash
from ...base.outcome import Outcome
from ...store import Store, books as sql, prices as price_sql
from ...store.journal import PORTFOLIO_CHANGED, note_causes, note_changes, set_dependencies
from ...store.losses import read_losses
from ..prices import Changes
from ..tables import listed, option_hint
from .checks import book_issues, undeclared_currencies
from .loading import forget_books, load_holdings
from .shares import Issue, caveats, sizes_of
from .valuation import ValuedBook, valued_book


def refresh_books(
    store: Store, settings: Settings, run_id: int, root: Path | None = None
) -> Outcome:
    """Value every book on every day, after reading its files if the workspace's `root` is given.

    Writes nothing if nothing has changed.
    """
    outcome, stored = Outcome(), sql.stored_books(store)
    others = price_sql.load_series(store) if settings.books else {}
    with store.transaction():
        for name in sorted(set(stored) - settings.books.keys()) if root else ():
            forget_books(store, run_id, [name])
            _write_losses(store, run_id, name, LossSeries.empty())
            price_sql.write_series(store, run_id, {name: None})
            note_causes(store, {name: "removed"})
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
            elif root:
                unread[name] = _read_files(store, root, settings, run_id, name, outcome)
            else:
                unread[name] = [Issue(*row) for row in sql.unread_holdings(store, name)]
        issues = {}
        for name in unread:
            outcome.note("holdings", _fix_closes(store, run_id, name))
            valued = valued_book(store, settings, name)
            set_dependencies(store, {name: valued.book.market.sources})
            outcome.note("holdings", _write_definition(store, settings, run_id, valued))
            _write_losses(store, run_id, name, _write_days(store, settings, valued))
            issues[name] = unread[name] + book_issues(valued, settings)
        currencies = {book.currency for book in settings.books.values()}
        held = sql.newest_holdings(store) if len(currencies) > 1 else {}
        for name, found in issues.items():
            if held:
                found += undeclared_currencies(valued_book(store, settings, name), settings, held)
            sql.replace_results(store, "book_issues", name, found)
            if urgent := next((each for each in found if each.urgent), None):
                outcome.failures[name] = f"{urgent.kind}: {urgent.detail}"
    return outcome


def _fix_closes(store: Store, run_id: int, book: str) -> Iterator[str]:
    if doubtful := sql.fix_closes(store, book):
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
        outcome.include(load_holdings(store, root, settings, run_id, book))
    except RefusalError as refusal:
        detail = str(refusal)
        if isinstance(refusal, NeedsOptionError):
            detail += option_hint(f"books.{book}.read")
        return [Issue(None, sql.UNREAD, 1.0, detail, True)]
    return []


def _write_definition(
    store: Store, settings: Settings, run_id: int, valued: ValuedBook
) -> list[str]:
    """Record the settings that the book is valued with. Return notes on what has changed."""
    keys = {"currency", "multiplier", "future", "proxy"}
    symbols = {
        name: settings.symbols[name].model_dump(include=keys, exclude_defaults=True)
        for name in valued.names
        if name in settings.symbols
    }
    rates = {each.name: each.rates for each in valued.book.market.instruments if each.rates}
    definition = {"currency": valued.currency, "symbols": symbols, "rates": rates}
    text = json.dumps(definition, sort_keys=True, ensure_ascii=False)
    if text != (before := sql.book_definition(store, valued.name)):
        row = price_sql.Series("book", origin=text, unit="money")
        price_sql.write_series(store, run_id, {valued.name: row})
        if before and _redefines(json.loads(before), json.loads(text)):
            note_causes(store, {valued.name: PORTFOLIO_CHANGED})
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


def _write_days(store: Store, settings: Settings, valued: ValuedBook) -> LossSeries:
    """Bring `book_days` and `exposures` up to date, and return the book's losses."""
    book = valued.book
    window = max(model.losses_needed for model in settings.active_models.values())
    outdated = sql.day_fingerprints(store, valued.name)
    days, exposed, losses = [], [], np.full(len(book), np.nan)
    for period, start in zip(book.periods, book.starts, strict=False):
        own, columns = slice(start, start + len(period.rows)), period.holdings.columns
        dates, history, exposures = book.dates[own], book.history[own], book.exposures(period)
        lost = book.period_losses(period, exposures)
        if period.valued:
            losses[start : start + len(lost)] = lost
        since = period.calendar[np.maximum(history - window, 0)]
        salt = text_hash(f"{valued.currency} {period.holdings.date} {period.valued}")
        marks = valued.fingerprints.of(period, since, period.rows)
        marks += mix(history.view(np.uint64) + salt)
        net = book.net_values(period, exposures, lost)
        for at, (day, mark) in enumerate(zip(dates.tolist(), marks.tolist(), strict=True)):
            if outdated.get(day) == mark:
                del outdated[day]
                continue
            row = _figures(valued, period, at, exposures[at], float(net[at]), since[at])
            days.append(row | {"as_of": day, "history": int(history[at]), "fingerprint": mark})
            if period.valued:
                exposed.append((np.full(len(columns), dates[at]), columns, exposures[at]))
    changed: list[Any] = [*outdated, *(row["as_of"] for row in days)]
    if changed:
        note_changes(store, "inputs", {valued.name: min(changed)})
    sql.delete_days(store, valued.name, sorted(outdated))
    empty = (np.empty(0, "datetime64[D]"), np.empty(0, np.int64), np.empty(0))
    as_of, held, values = (np.concatenate(parts) for parts in zip(empty, *exposed, strict=True))
    sql.add_days(store, valued.name, days, as_of, (valued.names, held), values)
    known = np.flatnonzero(~np.isnan(losses))
    return LossSeries(book.dates[known + 1], losses[known], book.dates[known], "money")


def _figures(
    valued: ValuedBook, period: Period, at: int, values: np.ndarray, net: float, since: int
) -> dict[str, Any]:
    """Return what `book_days` says of the holdings on one of a period's days."""
    market = valued.book.market
    proxied, carried, note = caveats(market, period, values, period.rows[at], since)
    gross = float(sizes_of(market, period.holdings.columns, values).sum())
    return {
        "currency": valued.currency,
        "holdings_date": period.holdings.date.item(),
        "net_value": net if period.valued else None,
        "gross_value": gross if period.valued else None,
        "proxied_share": proxied,
        "carried_share": carried,
        "note": note if period.valued else "a holding cannot be valued; see book_issues",
    }


def _write_losses(store: Store, run_id: int, name: str, new: LossSeries) -> None:
    old = read_losses(store, [name])[name]
    # Another processor's exponentials differ in the last bit, which is no change of the loss.
    _, was, now = np.intersect1d(old.dates, new.dates, assume_unique=True, return_indices=True)
    noise = 1e-12 * np.abs(new.losses).max(initial=0.0)
    same = np.abs(old.losses[was] - new.losses[now]) <= noise
    new.losses[now[same]] = old.losses[was[same]]
    changes = Changes()
    changes.change_losses(name, old, new)
    changes.write(store, run_id)
