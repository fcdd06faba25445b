"""Judging each symbol: its prices, its leading model's forecast, and the members it is made of."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from ....config import Settings
from ...base.outcome import Issue
from ...data.books.valuation import held_symbols, sold_symbols
from ...data.portfolios import definitions_of, members_of, redefined_portfolios
from ...data.prices import with_changed_settings
from ...data.symbols import Symbol, headline_for, load_symbols
from ...risk import forecasting
from ...risk.headline import labelled, leading_models, stand_in_of
from ...store import Store
from ...store.losses import loss_counts
from ...store.queries.books import HorizonOutlook, horizon_outlook, newest_book_days
from ...store.queries.health import (
    Freshness,
    failures_on_last_day,
    freshness,
    newest_unusable_closes,
    standing_findings,
)
from ._books import book_concerns, outdated_books
from ._concerns import LIMIT_EXCEEDED, STALE_PRICES, STANDING_IN, Concern

_STATE_OF_FINDING = {
    "non_positive_price": "bad price",
    "future_date": "bad price",
    "spike": "suspect price",
    "likely_split": "suspect price",
    "stale_run": "frozen price",
}
# A fit's reason when it has no caveat but the one that any stand-in has.
_ONLY_YOUNG = re.compile(r"short history: [^;]*; [^;]*")


def weekdays_late(settings: Settings, last_price: date, today: date | None = None) -> int:
    """Return the weekdays since the last price if they are too many, and otherwise 0."""
    today = today or datetime.now(ZoneInfo(settings.schedule.timezone)).date()
    age = int(np.busday_count(np.datetime64(last_price) + 1, np.datetime64(today) + 1))
    return age if age > settings.health.stale_after_weekdays else 0


def frozen_today(settings: Settings, rows: Sequence[Freshness]) -> date | None:
    """Return `health.today`, unless a source or a later price shows that the workspace is live."""
    today = settings.health.today
    if today is None or settings.sources or any(row.last_price > today for row in rows):
        return None
    return today


def leading_freshness(store: Store, settings: Settings) -> list[Freshness]:
    """Return a row for every symbol, under the model that leads for it."""
    counts, books = loss_counts(store), newest_book_days(store)
    leaders = {symbol: headline_for(settings, count) for symbol, count in counts.items()}
    rows = [
        row
        for model in {settings.headline, *leaders.values()}
        for row in freshness(store, model)
        if leaders.get(row.symbol, settings.headline) == model
    ]
    # A book is forecast from the history of its holdings, which is longer than its own.
    return sorted(
        row._replace(prices=counts.get(row.symbol, 0) + 1) if row.symbol in books else row
        for row in rows
    )


def shortfall(settings: Settings, model: str, prices: int) -> str | None:
    """Say how many prices the model needs, if the symbol has too few, and what stands in."""
    needed = settings.known_models[model].losses_needed + 1
    if prices >= needed:
        return None
    leader = headline_for(settings, prices - 1) if model == settings.headline else model
    stand_in = "" if leader == model else f", so {leader} stands in"
    return f"has {prices} prices, and {model} needs {needed}{stand_in}"


def short_histories(
    settings: Settings, symbols: Mapping[str, Symbol], models: Sequence[str]
) -> Iterator[Issue]:
    """Name the symbols that have too few prices for one of the models."""
    for name, symbol in symbols.items():
        short = (shortfall(settings, model, symbol.history_length + 1) for model in models)
        if reason := next(filter(None, short), None):
            yield Issue("too little history", f"too little history: {name} {reason}", name)


def outdated_symbols(
    store: Store,
    settings: Settings,
    symbols: Mapping[str, Symbol],
    as_defined_then: bool = False,
    full_check: bool = False,
) -> dict[str, str]:
    """Return the symbols whose leading forecasts no longer hold, and what has changed.

    With `as_defined_then` every model counts, but only a change in the losses. `full_check`
    compares every fingerprint, and not only those from the first change on.
    """
    causes = {}
    for leader in {symbol.headline for symbol in symbols.values()}:
        group = {name: symbol for name, symbol in symbols.items() if symbol.headline == leader}
        models = None if as_defined_then else [leader]
        for plan in forecasting.check_forecasts(
            store, settings, group, models, as_defined_then=as_defined_then, full_check=full_check
        ):
            if plan.stale:
                causes[plan.symbol] = plan.stale[0].reason
            elif reason := plan.to_recheck.get(leader, [None])[-1]:
                causes[plan.symbol] = f"to be checked ({reason})"
    return causes


def failed_fits(
    store: Store, settings: Settings, model: str, until: date | None = None
) -> list[Concern]:
    """Return the symbols on whose newest day, up to a date, the model gave no forecast.

    The headline's include those on which its stand-in gave none.
    """
    failures = [(model, *row) for row in failures_on_last_day(store, model, until)]
    if model == settings.headline and (stand_in := stand_in_of(settings)):
        leaders = leading_models(store, settings)
        failures += [
            (f"{labelled(settings, stand_in)},", *row)
            for row in failures_on_last_day(store, stand_in, until)
            if leaders.get(row[0]) == stand_in
        ]
    remedy = "Check its prices, or list it under health.retired."
    return [
        Concern(symbol, "no forecast", f"{name} failed as of {day}: {reason}. {remedy}")
        for name, symbol, day, reason in failures
        if symbol not in settings.health.retired
    ]


def _findings(store: Store, rows: Mapping[str, Freshness]) -> dict[str, list[Concern]]:
    """Return what is wrong in each symbol's own prices, the newest first."""
    findings: dict[str, list[Concern]] = {}
    unforecast = {
        (symbol, day): close
        for symbol, day, close in newest_unusable_closes(store)
        if symbol in rows and day > rows[symbol].last_price
    }
    for symbol, day, kind, detail, urgent in standing_findings(store):
        is_last = kind == "non_positive_price" and unforecast.pop((symbol, day), None) is not None
        concern = Concern(symbol, _STATE_OF_FINDING[kind], f"{day}: {detail}", urgent, is_last)
        findings.setdefault(symbol, []).append(concern)
    for (symbol, day), close in unforecast.items():  # confirmed, and so no longer a finding
        message = (
            f"{day}: it closed at {close:g}, so a holder has lost its whole value. Forecasts "
            "resume with its next positive close. If none will come, list it under health.retired."
        )
        findings.setdefault(symbol, []).insert(0, Concern(symbol, "bad price", message, True, True))
    return findings


def symbol_concerns(
    store: Store,
    settings: Settings,
    rows: Sequence[Freshness],
    just_updated: bool,
    full_check: bool = False,
) -> dict[str, list[Concern]]:
    """Return each symbol's concerns, the gravest first."""
    by_name, members = {row.symbol: row for row in rows}, members_of(settings)
    findings, of_books = _findings(store, by_name), book_concerns(store)
    holdings, sold = held_symbols(store), sold_symbols(store, settings)
    today, books = frozen_today(settings, rows), newest_book_days(store)
    leaders = {row.symbol: row.model for row in rows}
    ahead = horizon_outlook(
        store, leaders, settings.forecast.horizons, settings.forecast.levels[-1:]
    )
    failed = {each.symbol: each for each in failed_fits(store, settings, settings.headline)}
    outdated = {}
    if not just_updated:
        outdated = outdated_books(store, settings, leaders)
        outdated |= dict.fromkeys(with_changed_settings(store, settings), "settings changed")
        outdated |= dict.fromkeys(redefined_portfolios(store, settings), "portfolio changed")
        symbols = load_symbols(store, settings)
        outdated |= outdated_symbols(store, settings, symbols, full_check=full_check)

    concerns = {}
    for row in rows:
        symbol = row.symbol
        if symbol in settings.health.retired:
            concerns[symbol] = [Concern(symbol, "retired", "listed under health.retired", False)]
            continue
        held = [by_name[name] for name in members.get(symbol, ()) if name in by_name]
        parts = [("member", each.symbol) for each in held]
        parts += [("holding", name) for name in holdings.get(symbol, ())]
        is_book = symbol in books or symbol in of_books
        concerns[symbol] = [
            *of_books.get(symbol, ()),
            *_forecast(settings, row, held, is_book, outdated.get(symbol), failed.get(symbol)),
            *_horizons(symbol, ahead.get(symbol, ())),
            *findings.get(symbol, ()),
            *(
                Concern(symbol, each.state, f"{role} {name}, {each.message}", each.urgent)
                for role, name in parts
                for each in findings.get(name, ())
            ),
            *_prices(settings, row, held, today, is_book, symbol in sold),
        ]
    # A book that could not be valued on any day has nothing but its issues.
    return {
        symbol: sorted(found, key=lambda each: (not each.urgent, each.state != LIMIT_EXCEEDED))
        for symbol, found in (of_books | concerns).items()
    }


def _forecast(
    settings: Settings,
    row: Freshness,
    members: Sequence[Freshness],
    is_book: bool,
    outdated: str | None,
    failed: Concern | None,
) -> Iterator[Concern]:
    symbol, start = row.symbol, settings.forecast.start or date.min
    if is_book and row.prices <= 1:  # it cannot be valued, and its issues say why
        return
    short = shortfall(settings, row.model, row.prices)
    if short and (stand_in := stand_in_of(settings)):
        short += f" ({stand_in} stands in from {settings.known_models[stand_in].losses_needed + 1})"
    only_young = False
    if row.model != settings.headline:
        young = shortfall(settings, settings.headline, row.prices) or labelled(settings, row.model)
        if only_young := bool(_ONLY_YOUNG.fullmatch(row.reason or "")):
            young += ", with the members that can forecast so soon"
        yield Concern(symbol, STANDING_IN, young, urgent=False)
    if outdated:
        yield Concern(
            symbol, "stale forecasts", f"{outdated}; `tailwatch run` renews them", outdates=True
        )
    elif short and members:
        # Unlike a new listing on its own, this takes the forecast from all that is held with it.
        member, first = (
            min(members, key=lambda each: each.prices),
            definitions_of(settings)[symbol].start,
        )
        cause = (
            f"It has `start = {first}`. Set an earlier one"
            if first and not shortfall(settings, settings.headline, member.prices)
            else f"Its shortest member is {member.symbol}, with {member.prices}. Load a longer "
            "history for that member, take it out"
        )
        yield Concern(symbol, "too short", f"it {short}. {cause}, or lower forecast.window.")
    elif short and is_book:
        remedy = "Load a longer history for its holdings, or give the shortest a proxy"
        yield Concern(symbol, "too short", f"it {short}. {remedy}.")
    elif short:
        yield Concern(symbol, "too short", short, urgent=False)
    elif row.last_attempt != row.last_price:
        remedy = "`tailwatch run` catches up" if start <= row.last_price else "lower forecast.start"
        yield Concern(symbol, "stale forecasts", f"behind the prices; {remedy}")
    elif failed:
        yield failed
    elif row.status != "ok" and not only_young:
        yield Concern(symbol, str(row.status), str(row.reason), urgent=False)


def _horizons(symbol: str, ahead: Sequence[HorizonOutlook]) -> Iterator[Concern]:
    for each in ahead:
        subject = f"the {each.horizon}-day forecast as of {each.as_of}"
        if each.status == "failed":
            yield Concern(symbol, "no forecast", f"{subject} failed: {each.reason}")
        elif each.status == "missing":
            message = f"{subject} has not been made; `tailwatch run` makes it"
            yield Concern(symbol, "horizon missing", message, urgent=False)
        elif each.status != "ok":
            yield Concern(symbol, each.status, f"{subject}: {each.reason}", urgent=False)


def _prices(
    settings: Settings,
    row: Freshness,
    members: Sequence[Freshness],
    today: date | None,
    is_book: bool,
    is_sold: bool,
) -> Iterator[Concern]:
    if not (age := weekdays_late(settings, row.last_price, today)):
        return
    if is_sold:
        message = f"no book holds it any more, and it has had no price since {row.last_price}"
        yield Concern(row.symbol, "sold", message, urgent=False)
        return
    message = f"no price since {row.last_price}, {age} weekdays ago"
    remedy = "Load newer prices, or list it under health.retired."
    if is_book:
        remedy = "Load newer prices for its holdings, or list it under health.retired."
    elif members:
        member = min(members, key=lambda each: each.last_price).symbol
        message = f"member {member} holds it back: {message}"
        remedy = f"Load newer prices for {member}, or take it out of the portfolio or position."
    if settings.health.today and not today:
        remedy += " health.today is ignored, since there is a source or a later price."
    yield Concern(row.symbol, STALE_PRICES, f"{message}. {remedy}")
