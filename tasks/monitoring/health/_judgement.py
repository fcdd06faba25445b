"""Judging a workspace: its symbols, its last runs, and whether its alerts got through."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date

from ....config import Settings
from ...base.outcome import Issue, Outcome
from ...data.portfolios import unapplied_positions
from ...risk.headline import BETTER_MODEL, promotion_advice, stand_in_of
from ...store import Store, Workspace
from ...store.alerts import unexamined_days
from ...store.queries.challengers import hand_overs
from ...store.queries.health import deciding_runs, last_days_loaded, undelivered_alerts
from ...store.runs import has_run, unrecorded_refusals, writer_state
from ._concerns import LIMIT_EXCEEDED, STALE_PRICES, Concern, SymbolHealth, as_failures, summarised
from ._symbols import frozen_today, leading_freshness, symbol_concerns, weekdays_late


@dataclass(frozen=True)
class Health:
    """The state of every symbol, every concern, and the run that is writing now, if any.

    `today` is set only when the age of prices was judged on `health.today`, not by the clock.
    """

    symbols: list[SymbolHealth]
    concerns: list[Concern]
    running: str | None = None
    today: date | None = None

    @property
    def problems(self) -> list[Concern]:
        """The concerns that must be acted on. The workspace is healthy when there are none."""
        return [concern for concern in self.concerns if concern.urgent]

    @property
    def exceeded_limits(self) -> list[Concern]:
        """The limits that are exceeded. Like breaches, they are no fault of the workspace."""
        return [concern for concern in self.concerns if concern.state == LIMIT_EXCEEDED]


def _judge_symbols(
    store: Store, settings: Settings, just_updated: bool, full_check: bool = False
) -> Health:
    rows = leading_freshness(store, settings)
    found = symbol_concerns(store, settings, rows, just_updated, full_check)
    concerns = dict(sorted(found.items()))
    by_name, symbols = {row.symbol: row for row in rows}, []
    for symbol, own in concerns.items():
        state, detail = own[0][1:3] if own else ("ok", None)
        if row := by_name.get(symbol):
            reach = row.prices, row.last_price, row.last_forecast
            symbols.append(SymbolHealth(symbol, *reach, state, detail, row.model))
        else:
            symbols.append(SymbolHealth(symbol, 0, None, None, state, detail, settings.headline))
    every = [each for own in concerns.values() for each in own]
    return Health(symbols, every, today=frozen_today(settings, rows))


def concerns_of(store: Store, settings: Settings, symbol: str) -> list[Concern]:
    """Return one symbol's concerns, apart from whether its forecasts are up to date."""
    rows = leading_freshness(store, settings)
    concerns = symbol_concerns(store, settings, rows, just_updated=True).get(symbol, [])
    return [each for each in concerns if each.state != "stale forecasts"]


def judge_night(store: Store, settings: Settings) -> tuple[Health, Outcome]:
    """Judge the symbols at the end of a nightly run, which fails on any problem.

    The exception is the age of prices in a workspace that holds only history, such as a study of
    past years. No feed has stopped there, so it is a note.
    """
    health = _judge_symbols(store, settings, just_updated=True)
    live = any(not weekdays_late(settings, *load) for load in last_days_loaded(store))
    excused = [] if live else [each for each in health.problems if each.state == STALE_PRICES]
    failing = [each for each in health.problems if live or each.state != STALE_PRICES]
    notes = [*summarised(health.exceeded_limits), *summarised(excused)]
    if stand_in := stand_in_of(settings):
        notes += [
            f"hand-over: {symbol} has enough history for {settings.headline} as of {day}, "
            f"so {stand_in} no longer stands in"
            for symbol, day in hand_overs(store, settings.headline, stand_in)
        ]
    if advice := promotion_advice(store, settings):
        notes.append(f"{BETTER_MODEL}: {advice}")
    return health, Outcome(as_failures(failing), [Issue("health", note) for note in notes])


def judge(
    store: Store,
    workspace: Workspace,
    settings: Settings,
    just_updated: bool = False,
    full_check: bool = False,
) -> Health:
    """Judge the published database. Takes no lock that a run would wait for.

    `just_updated` skips the search for outdated forecasts, which a nightly run never leaves.
    `full_check` extends it to the days that are not known to have changed.
    """
    health = _judge_symbols(store, settings, just_updated, full_check)
    messages = list(_failed_runs(store, as_failures(health.problems)))
    if not any(each.last_forecast for each in health.symbols):
        messages.append(f"there is no {settings.headline} forecast yet; run `tailwatch run`")
    absent = sorted(settings.books.keys() - {each.symbol for each in health.symbols})
    if not just_updated and (names := [*unapplied_positions(store, settings), *absent]):
        messages.append(
            f"the database does not hold {', '.join(names)} as tailwatch.toml has "
            f"{'them' if names[1:] else 'it'}; `tailwatch run` mends that or says why it cannot"
        )
    for cause in unrecorded_refusals(workspace)[-1:]:
        messages.append(f"a nightly run was refused: {cause}")
    holder, alive = writer_state(workspace) or (None, False)
    if holder and not alive:
        messages.append(f"{holder} ended without publishing; run it again")
    messages += [*_unexamined(store, health), *_undelivered(store, settings)]
    concerns = [Concern(None, "workspace", message) for message in messages]
    return replace(health, concerns=concerns + health.concerns, running=holder if alive else None)


def _failed_runs(store: Store, said: Mapping[str, str]) -> Iterator[str]:
    """Name what failed in the runs that count, except what a symbol's concern says already."""
    for run_id, command, status, error, summary in deciding_runs(store):
        if failures := json.loads(summary or "{}").get("failures"):
            left = [(name, why) for name, why in failures.items() if said.get(name) != why]
            error = Outcome(dict(left[:10])).causes
        if status != "completed" and error:
            yield (
                f"the last `{command}` (run {run_id}) ended as {status}: {error.rstrip('.')}. "
                "Once that is mended, run it again."
            )


def _unexamined(store: Store, health: Health) -> Iterator[str]:
    """A backfill forecasts new days but raises no alert, so a breach may still be unannounced."""
    behind = {each.symbol for each in health.problems if each.state == "stale forecasts"}
    waiting = {name: day for name, day in unexamined_days(store).items() if name not in behind}
    if waiting and has_run(store, "run"):
        symbol = min(waiting, key=waiting.__getitem__)
        more = f" and {len(waiting) - 1} more" if len(waiting) > 1 else ""
        yield (
            f"the days from {waiting[symbol]} of {symbol}{more} have not been checked for "
            "breaches; `tailwatch run` does that"
        )


def _undelivered(store: Store, settings: Settings) -> Iterator[str]:
    for destination, count, error in undelivered_alerts(store):
        if getattr(settings.alerts, destination):
            yield (
                f"{count} alert{'s have' if count > 1 else ' has'} not reached the {destination} "
                f"({error or 'not tried yet'}). Check alerts.{destination}; `tailwatch run` tries "
                "again, and the table `alerts` has their text."
            )
