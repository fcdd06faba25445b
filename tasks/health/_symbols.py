"""Judging each symbol: its prices, its headline forecast, and the members it is made of."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from ...config import Settings
from ..forecasting import Request, plan_symbols
from ..positions import definitions_of, members_of, redefined_portfolios
from ..prices import with_changed_settings
from ..selection import batches
from ..store import (
    Freshness,
    Store,
    failures_on_last_day,
    newest_unusable_closes,
    standing_findings,
)
from ._concerns import STALE_PRICES, Concern

_STATE_OF_FINDING = {
    "non_positive_price": "bad price",
    "future_date": "bad price",
    "spike": "suspect price",
    "likely_split": "suspect price",
    "stale_run": "frozen price",
}


def weekdays_late(settings: Settings, last_price: date, today: date | None = None) -> int:
    """Return the weekdays since the last price if they are too many, and otherwise 0."""
    today = today or datetime.now(ZoneInfo(settings.schedule.timezone)).date()
    age = int(np.busday_count(np.datetime64(last_price) + 1, np.datetime64(today) + 1))
    return age if age > settings.health.stale_after_weekdays else 0


def shortfall(settings: Settings, model: str, prices: int) -> str | None:
    """Say how many prices the model needs, if the symbol has too few."""
    needed = settings.known_models[model].losses_needed + 1
    return f"has {prices} prices, and {model} needs {needed}" if prices < needed else None


def outdated_symbols(
    store: Store, settings: Settings, counts: Mapping[str, int], as_defined_then: bool = False
) -> dict[str, str]:
    """Return the symbols whose headline forecasts no longer hold, and what has changed.

    With `as_defined_then` every model counts, but only a change in the losses.
    """
    models, causes = None if as_defined_then else [settings.headline], {}
    for batch in batches(counts):
        for plan in plan_symbols(store, settings, Request(()), batch, models, as_defined_then):
            if plan.outdated:
                causes[plan.symbol] = plan.outdated[0].because
            elif because := plan.suspect.get(settings.headline, [None])[-1]:
                causes[plan.symbol] = f"to be checked ({because})"
    return causes


def failed_fits(
    store: Store, settings: Settings, model: str, until: date | None = None
) -> list[Concern]:
    """Return the symbols on whose newest day, up to a date, the model gave no forecast."""
    remedy = "Check its prices, or list it under health.retired."
    return [
        Concern(symbol, "no forecast", f"{model} failed as of {day}: {reason}. {remedy}")
        for symbol, day, reason in failures_on_last_day(store, model, until)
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
    store: Store, settings: Settings, rows: Sequence[Freshness], just_updated: bool
) -> dict[str, list[Concern]]:
    """Return each symbol's concerns, the gravest first."""
    by_name, members = {row.symbol: row for row in rows}, members_of(settings)
    findings = _findings(store, by_name)
    failed = {each.symbol: each for each in failed_fits(store, settings, settings.headline)}
    outdated = {}
    if not just_updated:
        outdated = dict.fromkeys(with_changed_settings(store, settings), "settings changed")
        outdated |= dict.fromkeys(redefined_portfolios(store, settings), "portfolio changed")
        outdated |= outdated_symbols(store, settings, {row.symbol: row.prices for row in rows})

    concerns = {}
    for row in rows:
        symbol = row.symbol
        if symbol in settings.health.retired:
            concerns[symbol] = [Concern(symbol, "retired", "listed under health.retired", False)]
            continue
        held = [by_name[name] for name in members.get(symbol, ()) if name in by_name]
        found = [
            *_forecast(settings, row, held, outdated.get(symbol), failed.get(symbol)),
            *findings.get(symbol, ()),
            *(
                Concern(symbol, each.state, f"member {member.symbol}, {each.message}", each.urgent)
                for member in held
                for each in findings.get(member.symbol, ())
            ),
            *_prices(settings, row, held),
        ]
        concerns[symbol] = sorted(found, key=lambda concern: not concern.urgent)
    return concerns


def _forecast(
    settings: Settings,
    row: Freshness,
    members: Sequence[Freshness],
    outdated: str | None,
    failed: Concern | None,
) -> Iterator[Concern]:
    symbol, start = row.symbol, settings.forecast.start or date.min
    short = shortfall(settings, settings.headline, row.prices)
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
    elif short:
        yield Concern(symbol, "too short", short, urgent=False)
    elif row.last_attempt != row.last_price:
        remedy = "`tailwatch run` catches up" if start <= row.last_price else "lower forecast.start"
        yield Concern(symbol, "stale forecasts", f"behind the prices; {remedy}")
    elif failed:
        yield failed
    elif row.status != "ok":
        yield Concern(symbol, str(row.status), str(row.reason), urgent=False)


def _prices(settings: Settings, row: Freshness, members: Sequence[Freshness]) -> Iterator[Concern]:
    if not (age := weekdays_late(settings, row.last_price)):
        return
    message = f"no price since {row.last_price}, {age} weekdays ago"
    remedy = "Load newer prices, or list it under health.retired."
    if members:
        member = min(members, key=lambda each: each.last_price).symbol
        message = f"member {member} holds it back: {message}"
        remedy = f"Load newer prices for {member}, or take it out of the portfolio or position."
    yield Concern(row.symbol, STALE_PRICES, f"{message}. {remedy}")
