"""Deciding which forecasts are missing, and which stored ones no longer hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from evtcore import LossSeries
from evtcore.models._definitions import Definition

from ...config import Settings
from ..store import Store
from ..store._forecasts import Outdated, stored_fits
from ..store._losses import read_losses
from ..store._models import definition_ids, definition_names
from ._fingerprints import Fingerprints


@dataclass(frozen=True)
class Request:
    """Which models to bring up to date, for `as_of` between two dates.

    Stale forecasts never stay current. Those outside the request are withdrawn, or with
    `renew_all_stale` recomputed, wherever they lie.
    """

    models: tuple[str, ...]
    start: date | None = None
    end: date | None = None
    force: bool = False
    renew_all_stale: bool = False


@dataclass
class Plan:
    """One symbol's work. `wanted` maps a model to positions in the series."""

    symbol: str
    series: LossSeries
    wanted: dict[str, np.ndarray] = field(default_factory=dict)
    outdated: list[Outdated] = field(default_factory=list)
    withdrawn: int = 0
    known_var: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)


def plan_symbols(
    store: Store,
    settings: Settings,
    request: Request,
    symbols: Sequence[str],
    models: Sequence[str],
) -> list[Plan]:
    """Compare the stored fits of `models` with the losses and definitions. Changes nothing."""
    present, names = definition_ids(store, settings), definition_names(store)
    losses = read_losses(store, symbols)
    plans = []
    for symbol, fits in stored_fits(store, symbols, models):
        plan = Plan(symbol, losses[symbol])
        fingerprints = Fingerprints(plan.series)
        stored: dict[str, dict[int, tuple[np.ndarray, np.ndarray]]] = {}
        for definition_id in np.flatnonzero(np.bincount(fits["definition_id"])).tolist():
            rows = fits["definition_id"] == definition_id
            stored.setdefault(names[definition_id], {})[definition_id] = (
                fits["day"][rows].astype("datetime64[D]"),
                fits["window_hash"][rows],
            )
        for name in dict.fromkeys([*request.models, *stored]):
            model = settings.known_models[name]
            _plan_model(plan, request, model, present.get(name), stored.get(name, {}), fingerprints)
        plans.append(plan)
    return plans


def _plan_model(
    plan: Plan,
    request: Request,
    model: Definition,
    present_id: int | None,
    stored: Mapping[int, tuple[np.ndarray, np.ndarray]],
    fingerprints: Fingerprints,
) -> None:
    dates = plan.series.dates
    possible = np.arange(len(dates)) >= model.losses_needed - 1
    asked = possible & (model.name in request.models)
    asked &= dates >= np.datetime64(request.start or date.min)
    asked &= dates <= np.datetime64(request.end or date.max)
    wanted = asked.copy()
    for definition_id, (as_of, window_hash) in stored.items():
        position = np.searchsorted(dates, as_of)
        exists = position < len(dates)
        exists[exists] = (dates[position[exists]] == as_of[exists]) & possible[position[exists]]
        holds, forced = np.zeros((2, len(as_of)), dtype=bool)
        if definition_id == present_id:
            holds[exists] = fingerprints.of(model, position[exists]) == window_hash[exists]
        if request.force:
            forced[holds] = asked[position[holds]]
        wanted[position[holds & ~forced]] = False
        if request.renew_all_stale and present_id is not None:
            wanted[position[exists & ~holds]] = True
        because = "prices changed" if definition_id == present_id else "model changed"
        for rows, reason in ((~holds, because), (forced, "forced")):
            if rows.any():
                plan.outdated.append(Outdated(plan.symbol, definition_id, as_of[rows], reason))
        plan.withdrawn += int((~holds).sum() - wanted[position[exists & ~holds]].sum())
    if wanted.any():
        plan.wanted[model.name] = np.flatnonzero(wanted)
