"""The writer's two steps around the computing: prepare jobs, and save their results."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from evtcore import Ensemble, Status
from evtcore.models import lookback_days

from ....config import Settings
from ...base.outcome import Outcome
from ...store import Store
from ...store.forecasts import (
    Issued,
    Outdated,
    clear_fits,
    confirm_fits,
    retire,
    stored_risks,
    write_forecasts,
)
from ...store.journal import clear_pending_causes
from ...store.models import definition_ids
from ._jobs import Job, JobResult, split_into_jobs
from ._planning import Plan, plan_symbols
from ._survey import Request, survey_symbols


def prepare_jobs(
    store: Store,
    settings: Settings,
    run_id: int,
    request: Request,
    symbols: Sequence[str],
    workers: int,
) -> tuple[list[Job], Outcome]:
    """Move these symbols' stale forecasts to the history, and return the work that is left.

    Retiring comes first and is atomic, so an interrupted run leaves forecasts missing, which the
    next run fills, and never leaves two definitions of a model side by side.
    """
    plans = plan_symbols(store, survey_symbols(store, settings, request, symbols), symbols)
    outdated = [group for plan in plans for group in plan.outdated]
    with store.transaction():
        retire(store, outdated, run_id)
        clear_fits(store, [group for plan in plans for group in plan.cleared])
        clear_pending_causes(store, symbols)
    withdrawn = sum(plan.withdrawn for plan in plans)
    replaced = sum(len(group.as_of) for group in outdated) - withdrawn
    counts = Counter(fits_replaced=replaced, fits_withdrawn=withdrawn)
    ids = definition_ids(store, settings)
    _add_known_var(store, settings, ids, plans)
    return split_into_jobs(plans, settings, ids, workers), Outcome(counts=counts)


def _add_known_var(
    store: Store, settings: Settings, ids: dict[str, int], plans: Sequence[Plan]
) -> None:
    """Hand learning ensembles their members' stored forecasts, to save recomputing them."""
    members: set[str] = set()
    first_dates = []
    for plan in plans:
        for name, days in plan.wanted.items():
            model = settings.known_models[name]
            if isinstance(model, Ensemble) and len(earlier := lookback_days(model, days)):
                members.update(member.name for member in model.members if member.name in ids)
                first_dates.append(plan.series.dates[earlier[0]])
    if not members:
        return
    symbols, levels = [plan.symbol for plan in plans], settings.forecast.levels
    found = stored_risks(store, symbols, [ids[name] for name in members], min(first_dates))
    for plan, (_, columns) in zip(plans, found, strict=True):
        for name in members:
            dates, var, _ = _by_day(columns, ids[name], len(levels))
            read = np.isin(dates, plan.series.dates)
            days, var = np.searchsorted(plan.series.dates, dates[read]), var[read]
            sound = ~plan.suspect[name][days].astype(bool) if name in plan.suspect else slice(None)
            plan.known_var[name] = (days[sound], var[sound])


def _by_day(
    columns: Mapping[str, np.ndarray], definition_id: int, levels: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one model's stored dates, and its VaR and ES as (days, levels)."""
    rows = np.flatnonzero(columns["definition_id"] == definition_id)
    rows = rows[np.lexsort((columns["level"][rows], columns["day"][rows]))]
    var, es = (columns[name][rows].reshape(-1, levels) for name in ("var", "es"))
    return columns["day"][rows][::levels].astype("datetime64[D]"), var, es


def save_results(
    store: Store, settings: Settings, run_id: int, results: Sequence[JobResult]
) -> Outcome:
    """Commit finished jobs, and count how their fits ended."""
    outcome, levels = Outcome(), settings.forecast.levels
    for result in results:
        outcome.include(result.outcome)
    issued = [part for result in results for part in result.issued]
    with store.transaction():
        issued = _settle_suspects(store, issued, len(levels), run_id, outcome.counts)
        write_forecasts(store, issued, levels, run_id)
    if issued:
        status = np.concatenate([part.forecasts.status for part in issued])
        counts = np.bincount(status, minlength=len(Status)).tolist()
        outcome.counts.update(
            {
                "forecasts": (len(status) - counts[Status.FAILED]) * len(levels),
                "fits": len(status),
                **{f"fits_{each.name.lower()}": counts[each] for each in list(Status)[1:]},
            }
        )
    return outcome


def _settle_suspects(
    store: Store, issued: list[Issued], levels: int, run_id: int, counts: Counter[str]
) -> list[Issued]:
    """Keep the suspect forecasts that came out the same, retire the rest, and return the new."""
    checks = [part for part in issued if part.because.any()]
    if not checks:
        return issued
    symbols, ids = {part.symbol for part in checks}, {part.definition_id for part in checks}
    since = min(part.as_of[0] for part in checks)
    stored = dict(stored_risks(store, list(symbols), list(ids), since))
    new, confirmed, outdated = [part for part in issued if not part.because.any()], [], []
    for part in checks:
        dates, var, es = _by_day(stored[part.symbol], part.definition_id, levels)
        before = np.full((len(part.as_of), 2 * levels), np.nan)
        _, rows, own = np.intersect1d(part.as_of, dates, return_indices=True)
        before[rows] = np.hstack([var, es])[own]
        now = np.hstack([part.forecasts.var, part.forecasts.es])
        same = part.because.astype(bool) & same_figures(before, now).all(axis=1)
        confirmed.append(part.take(same))
        new.append(part := part.take(~same))
        outdated += [
            Outdated(part.symbol, part.definition_id, part.as_of[part.because == reason], reason)
            for reason in set(part.because) - {None}
        ]
    confirm_fits(store, confirmed)
    retire(store, outdated, run_id)
    counts["fits_confirmed"] += sum(len(part.as_of) for part in confirmed)
    counts["fits_replaced"] += sum(len(group.as_of) for group in outdated)
    return [part for part in new if len(part.as_of)]


def same_figures(stored: np.ndarray, computed: np.ndarray) -> np.ndarray:
    """Tell which figures agree. Another processor's rounding can move the end of a search."""
    return np.isclose(stored, computed, rtol=1e-6, atol=0.0, equal_nan=True)
