"""The writer's two steps around the computing: prepare jobs, and save their results."""

from collections.abc import Sequence

import numpy as np

from evtcore import Ensemble, Status
from evtcore.models import lookback_days

from ...config import Settings
from ..store import Run, Store, definition_ids, retire, stored_var, write_forecasts
from ._jobs import Job, JobResult, split_into_jobs
from ._planning import Plan, Request, plan_symbols


def prepare_jobs(
    store: Store,
    settings: Settings,
    run: Run,
    request: Request,
    symbols: Sequence[str],
    workers: int,
) -> list[Job]:
    """Move these symbols' stale forecasts to the history, and return the work that is left.

    Retiring comes first and is atomic, so an interrupted run leaves forecasts missing, which the
    next run fills, and never leaves two definitions of a model side by side.
    """
    plans = plan_symbols(store, settings, request, symbols)
    outdated = [group for plan in plans for group in plan.outdated]
    retire(store, outdated, run.run_id)
    withdrawn = sum(plan.withdrawn for plan in plans)
    replaced = sum(len(group.as_of) for group in outdated) - withdrawn
    run.count({"fits_replaced": replaced, "fits_withdrawn": withdrawn})
    ids = definition_ids(store, settings)
    _add_known_var(store, settings, ids, plans)
    return split_into_jobs(plans, settings.known_models, ids, settings.forecast.levels, workers)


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
    found = stored_var(store, symbols, [ids[name] for name in members], min(first_dates))
    for plan, (_, columns) in zip(plans, found, strict=True):
        for name in members:
            rows = np.flatnonzero(columns["definition_id"] == ids[name])
            rows = rows[np.lexsort((columns["level"][rows], columns["day"][rows]))]
            dates = columns["day"][rows][:: len(levels)].astype("datetime64[D]")
            var = columns["var"][rows].reshape(-1, len(levels))
            plan.known_var[name] = (np.searchsorted(plan.series.dates, dates), var)


def save_results(store: Store, settings: Settings, run: Run, results: Sequence[JobResult]) -> None:
    """Commit finished jobs, and count how their fits ended."""
    issued = [part for result in results for part in result.issued]
    write_forecasts(store, issued, settings.forecast.levels, run.run_id)
    for result in results:
        run.failures.update(result.errors)
    if issued:
        status = np.concatenate([part.forecasts.status for part in issued])
        counts = np.bincount(status, minlength=len(Status))
        run.count(
            {
                "forecasts": (len(status) - counts[Status.FAILED]) * len(settings.forecast.levels),
                "fits": len(status),
                **{f"fits_{each.name.lower()}": counts[each] for each in list(Status)[1:]},
            }
        )
