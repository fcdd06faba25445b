"""The supplied model: each desk's losses, forecasts, exceptions and verdict, from its figures."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np

from evtcore import LossSeries, Status
from evtcore.backtests import REGULATORY_DAYS, regulatory_results
from evtcore.models import REVISION

from ...config import SUPPLIED, RefusalError, Settings
from ..base.hashing import bits, mix
from ..base.outcome import Issue, Outcome
from ..base.text import in_money, level_name
from ..data.desks import DeskHistory, read_histories, with_keys
from ..data.prices import Changes
from ..data.supplied import zone_level
from ..store import Store, backtests as backtest_sql, desks as sql
from ..store.bulk import Columns, concatenated, rows_of
from ..store.data_issues import add_issues, set_findings
from ..store.forecasts import FIGURES, ONE_DAY, archive_forecasts, stored_fits, write_forecasts
from ..store.journal import ALL_HISTORY, due, mark_done, note_changes
from ..store.losses import read_losses, write_losses
from .verdicts import attribution_of, deciding_result, desk_verdict

_STEP = "desks"
_DOUBTFUL = "the data may hide exceptions: see desk_verdicts.warnings"
_HOLIDAYS = ", or list them under `holidays`"


def update_desks(store: Store, settings: Settings, run_id: int) -> Outcome:
    """Bring in line all the desks of each table under [desks] in which anything has changed."""
    outcome, sources = Outcome(), sql.desk_sources(store)
    for source, table in settings.desks.items():
        desks = [desk for desk in sources if sources[desk] == source]
        key = json.dumps([table.model_dump_json(), version("tailwatch")])
        if not (changed := due(store, _STEP, key, ["inputs"], desks)):
            continue
        try:
            histories = read_histories(store, table, desks)
        except RefusalError as refusal:
            outcome.failures[f"desks.{source}"] = with_keys(str(refusal), source)
            continue
        for desk in desks:
            if desk not in histories:
                outcome.failures[desk] = (
                    f"it has no VaR at the `level` of [desks.{source}]. Change that, or run "
                    "`tailwatch remove` on the desk."
                )
        if histories:
            with store.transaction():
                # Other settings may have turned the challengers on or off.
                afresh = {desk: day for desk, day in changed.items() if day == ALL_HISTORY}
                note_changes(store, "prices", afresh)
                outcome.include(_store_forecasts(store, run_id, histories))
                outcome.include(_store_verdicts(store, run_id, source, histories))
                mark_done(store, _STEP, key, histories)
    return outcome


def _days(history: DeskHistory) -> tuple[np.ndarray, np.ndarray]:
    """Return a desk's days, and for each the close before it, with the newest close last."""
    dates = np.unique(np.concatenate([series.dates for series in history.series]))
    return dates, np.append(np.busday_offset(dates[:1], -1, roll="forward"), dates)


def _losses(history: DeskHistory) -> tuple[LossSeries, np.ndarray]:
    """Return the desk's losses, and its days that have none."""
    dates, as_of = _days(history)
    losses = np.full(len(dates), np.nan)
    for series in history.series:
        losses[np.searchsorted(dates, series.dates)] = series.outcomes[history.pnl]
    known = ~np.isnan(losses)
    return LossSeries(dates, losses, as_of[:-1], "money").take(known), dates[~known]


def _fits(desk: str, history: DeskHistory, levels: list[float]) -> Columns:
    """Return rows for `write_forecasts`. A day without any VaR is a failed fit."""
    dates, as_of = _days(history)
    rows = {name: np.full((len(as_of), len(levels)), np.nan) for name in FIGURES}
    volatility, fingerprint = np.full(len(as_of), np.nan), np.zeros(len(as_of), np.uint64)
    for series in (each for each in history.series if len(each.dates)):
        days, column = np.searchsorted(dates, series.dates), levels.index(series.level)
        days, next_day = np.append(days, days[-1] + 1), history.next_day[series.level]
        for role, values in series.forecasts.items():
            target = volatility if role == "volatility" else rows[role][:, column]
            target[days] = np.append(values, next_day.get(role, np.nan))
        own = bits(np.full(len(as_of), series.level))
        for values in (volatility, *(rows[name][:, column] for name in FIGURES)):
            own = mix(own ^ bits(np.nan_to_num(values, nan=np.inf)))
        fingerprint += np.where(np.isnan(rows["var"][:, column]), np.uint64(0), own)
    failed = np.isnan(rows["var"]).all(axis=1)
    rows |= {
        "symbol": np.full(len(as_of), desk, object),
        "as_of": as_of,
        "status": np.where(failed, Status.FAILED, Status.OK).astype(np.int8),
        "reason": np.where(failed, "no VaR was supplied", np.array(None)),
        "volatility": volatility,
        "window_hash": fingerprint,
    }
    return rows_of(rows, ~failed | (np.arange(len(as_of)) < len(dates)))


def _store_forecasts(store: Store, run_id: int, histories: Mapping[str, DeskHistory]) -> Outcome:
    """Write the losses and forecasts that differ from the stored ones, which are archived."""
    desks = list(histories)
    levels = sorted({series.level for each in histories.values() for series in each.series})
    definition_id, stored = sql.register_supplied(store, levels, run_id), read_losses(store, desks)
    changes, missing, stale, new = Changes(), [], [], []
    for desk, old in stored_fits(store, desks, [definition_id], ALL_HISTORY):
        losses, without = _losses(histories[desk])
        changes.change_losses(desk, stored[desk], losses)
        missing += [
            Issue("missing_session", "no P&L was supplied", desk, day, days=1)
            for day in without.tolist()
        ]
        fits, as_of = _fits(desk, histories[desk], levels), old["day"].astype("datetime64[D]")
        _, was, now = np.intersect1d(as_of, fits["as_of"], assume_unique=True, return_indices=True)
        same = old["window_hash"][was] == fits["window_hash"][now]
        new.append(rows_of(fits, np.delete(np.arange(len(fits["as_of"])), now[same])))
        if len(gone := np.delete(as_of, was[same])):
            # A day that arrives late takes over the close before it.
            late = losses.previous_dates[~np.isin(losses.dates, stored[desk].dates)]
            redated = np.isin(gone, np.intersect1d(late, stored[desk].previous_dates))
            reasons = np.where(redated, sql.DAY_ADDED, sql.RESTATED)
            keys = {
                "symbol": np.full(len(gone), desk, object),
                "as_of": gone.astype("datetime64[s]"),
            }
            stale.append(
                keys
                | {
                    "definition_id": np.full(len(gone), definition_id),
                    "reason": reasons.astype(object),
                }
            )
    write_losses(store, run_id, changes.old_losses, changes.new_losses)
    set_findings(store, run_id, desks, missing)
    archive_forecasts(store, ONE_DAY, concatenated(stale), run_id)
    rows = concatenated(new)
    count = len(rows["as_of"])
    rows |= {
        "as_of": rows["as_of"].astype("datetime64[s]"),
        "model": np.full(count, SUPPLIED, object),
    }
    rows |= {"definition_id": np.full(count, definition_id), "revision": np.full(count, REVISION)}
    written = write_forecasts(store, ONE_DAY, rows, levels, run_id)
    return Outcome(counts=Counter(forecasts_supplied=written["forecasts"]))


def exceptions_of(desk: str, history: DeskHistory) -> Iterator[Columns]:
    """Yield the desk's days with a loss above VaR, or without either, as `desk_exceptions`."""
    for series in history.series:
        var = series.forecasts["var"]
        es = series.forecasts.get("es", np.full(len(var), np.nan))
        for kind, loss in series.backtested.items():
            days = {"date": series.dates.astype("datetime64[s]"), "missing": np.isnan(loss + var)}
            own = rows_of(days | {"loss": loss, "var": var, "es": es}, ~(loss <= var))
            labels = {"symbol": desk, "pnl": kind}
            own |= {
                name: np.full(len(own["date"]), label, object) for name, label in labels.items()
            }
            yield own | {"level": np.full(len(own["date"]), series.level)}


def verdict_of(
    desk: str, history: DeskHistory, source: str, removed: Mapping[tuple[str, float], list[date]]
) -> sql.DeskVerdict:
    """Return the verdict of `validate`. `removed` has the days of breaches that were restated."""
    verdict = desk_verdict(history.series, history.untested)
    issues = (issue for series in history.series for issue in series.issues if issue.severity)
    warnings = dict.fromkeys(
        with_keys(each.message, source) + _HOLIDAYS * (each.code == "missing_days")
        for each in sorted(issues, key=lambda it: not it.urgent)
    )
    [year] = [
        each.dates[-REGULATORY_DAYS:] for each in history.series if each.level == verdict.level
    ]
    days = removed.get((desk, verdict.level), ()) if len(year) else ()
    shared = {
        name: value for name, value in verdict._asdict().items() if name not in ("desk", "model")
    }
    return sql.DeskVerdict(
        symbol=desk,
        warnings="\n".join(warnings) or None,
        pnl=history.pnl,
        restated_away=sum(day >= year[0].item() for day in days),
        **shared,
    )


def _rules(desk: str, history: DeskHistory) -> Iterator[tuple[Any, ...]]:
    """Yield rows of `backtests`: each rule on the P&L with more exceptions, and the attribution."""
    level = zone_level([series.level for series in history.series])
    doubtful = any(issue.urgent for series in history.series for issue in series.issues)
    for series in history.series:
        records = {kind: series.record(kind) for kind in series.backtested}
        span = series.dates[[0, -1]].tolist() if len(series.dates) else (None, None)
        no_var = int(np.isnan(series.forecasts["var"]).sum())
        for test in zip(*map(regulatory_results, records.values()), strict=True):
            by_kind = dict(zip(records, test, strict=True))
            kind, result = deciding_result({kind: each[0] for kind, each in by_kind.items()})
            if doubtful and result.verdict in ("green", "pass"):
                result = result._replace(reason="; ".join(filter(None, (result.reason, _DOUBTFUL))))
            yield desk, SUPPLIED, series.level, *result, no_var, *span, by_kind[kind][1]
        if series.level == level:
            for result in attribution_of(history.series)[1]:
                yield desk, SUPPLIED, level, *result, no_var, *span, None


def _store_verdicts(
    store: Store, run_id: int, source: str, histories: Mapping[str, DeskHistory]
) -> Outcome:
    """Store the exceptions, verdicts and rules, and point out the breaches that have gone."""
    found = concatenated([part for each in histories.items() for part in exceptions_of(*each)])
    levels = {desk: [each.level for each in own.series] for desk, own in histories.items()}
    issues = [
        Issue(
            "exception_removed",
            f"a restatement removed the exception at {level_name(each.level)}: the "
            f"{f'{each.pnl} loss'.strip()} was {in_money(each.loss)}, "
            f"against VaR of {in_money(each.var)}",
            each.symbol,
            each.date,
            origin=f"run {run_id}",
        )
        for each in sql.set_exceptions(store, run_id, levels, found)
    ]
    add_issues(store, run_id, issues)
    removed = sql.breaches_restated_away(store)
    sql.add_verdicts(
        store, run_id, [verdict_of(*each, source, removed) for each in histories.items()]
    )
    rules = [row for each in histories.items() for row in _rules(*each)]
    backtest_sql.replace_desk_rules(store, list(histories), backtest_sql.as_columns(rules), run_id)
    return Outcome(counts=Counter(exceptions_removed=len(issues)))
