"""Deciding which forecasts are missing, and which stored ones no longer hold."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from evtcore import LossSeries
from evtcore.models import FIXES, REVISION, Definition

from ...store import Store
from ...store.forecasts import Outdated, stored_fits
from ...store.journal import PRICES_CHANGED, pending_causes
from ._inputs import Inputs, read_recent_inputs
from ._survey import Request, Survey

CUT_SHORT = 0  # the revision of a fit that an error stopped, so that every run tries it again


@dataclass
class Plan:
    """One symbol's work. `wanted` maps a model to positions in the series.

    `suspect` maps a model to a reason per position, or None: there the stored forecast may be one
    that a later correction of the code changes. It is computed again, and replaced if it differs.
    `cleared` lists the stored fits that no correction touches, so that they are examined only once.
    """

    symbol: str
    inputs: Inputs
    wanted: dict[str, np.ndarray] = field(default_factory=dict)
    outdated: list[Outdated] = field(default_factory=list)
    suspect: dict[str, np.ndarray] = field(default_factory=dict)
    cleared: list[tuple[str, int, np.ndarray]] = field(default_factory=list)
    withdrawn: int = 0
    known_var: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def series(self) -> LossSeries:
        """The series whose positions the days are."""
        return self.inputs.series


def plan_symbols(store: Store, survey: Survey, symbols: Sequence[str]) -> list[Plan]:
    """Compare the symbols' stored fits with their losses and the settings. Changes nothing.

    A symbol that the survey has no doubt about gets no plan.
    """
    settings, request = survey.settings, survey.request
    doubted = {symbol: survey.doubted[symbol] for symbol in symbols if symbol in survey.doubted}
    earliest = min(doubted.values(), default=date.max)
    asked = {name: settings.known_models[name] for name in request.models}
    every = [*(each.model for each in survey.standards.values()), *asked.values()]
    inputs = read_recent_inputs(store, settings, list(doubted), every, earliest)
    reached = [symbol for symbol in doubted if symbol in survey.reached]
    found = dict(stored_fits(store, reached, list(survey.standards), earliest))
    causes, plans = pending_causes(store), []
    for symbol, since in doubted.items():
        plan, fits = Plan(symbol, inputs[symbol]), found.get(symbol, {})
        dates = plan.series.dates
        within = dates >= np.datetime64(max(request.start or since, since))
        within &= dates <= np.datetime64(request.end or date.max)
        wanted = {name: within & plan.inputs.ready(model) for name, model in asked.items()}
        for definition_id in np.flatnonzero(np.bincount(fits["definition_id"])) if fits else ():
            model, redefined, renewable = survey.standards[int(definition_id)]
            rows = fits["definition_id"] == definition_id
            stored = _Stored(
                int(definition_id),
                fits["day"][rows].astype("datetime64[D]"),
                fits["window_hash"][rows],
                fits["revision"][rows],
                fits["reason"][rows],
                redefined,
                renewable,
                cause=causes.get(symbol, PRICES_CHANGED),
            )
            days = wanted.setdefault(model.name, np.zeros(len(dates), dtype=bool))
            _judge(plan, request, model, stored, days)
        plan.wanted = {name: np.flatnonzero(days) for name, days in wanted.items() if days.any()}
        plans.append(plan)
    return plans


class _Stored(NamedTuple):
    """A symbol's fits under one definition. It has only one per model at any time."""

    definition_id: int
    as_of: np.ndarray
    window_hash: np.ndarray
    revision: np.ndarray
    reason: np.ndarray
    redefined: bool
    renewable: bool
    cause: str  # of a fingerprint that no longer matches


def _judge(
    plan: Plan,
    request: Request,
    model: Definition,
    stored: _Stored,
    wanted: np.ndarray,
) -> None:
    """Take the days that still hold out of `wanted`, and list the others as outdated."""
    dates, as_of = plan.series.dates, stored.as_of
    position = np.searchsorted(dates, as_of)
    exists = position < len(dates)
    exists[exists] = dates[position[exists]] == as_of[exists]
    exists[exists] = plan.inputs.ready(model)[position[exists]]
    holds, forced = np.zeros((2, len(as_of)), dtype=bool)
    if not stored.redefined:
        days, place = np.unique(position[exists], return_inverse=True)
        holds[exists] = plan.inputs.fingerprints(model, days)[place] == stored.window_hash[exists]
    if request.force:
        forced[holds] = wanted[position[holds]]
    kept, suspect = holds & ~forced, np.zeros(len(as_of), dtype=bool)
    if stored.renewable and (old := kept & (stored.revision < REVISION)).any():
        because = _suspects(
            plan.inputs, model, position[old], stored.revision[old], stored.reason[old]
        )
        suspect[old] = because.astype(bool)
        if (clear := old & ~suspect).any():
            plan.cleared.append((plan.symbol, stored.definition_id, as_of[clear]))
        if suspect.any():
            plan.suspect[model.name] = np.full(len(dates), None)
            plan.suspect[model.name][position[old]] = because
    wanted[position[kept & ~suspect]] = False
    if request.renew_all_stale and stored.renewable:
        wanted[position[exists & ~holds | suspect]] = True
    cause = "model changed" if stored.redefined else stored.cause
    for rows, reason in ((~holds, cause), (forced, "forced")):
        if rows.any():
            plan.outdated.append(Outdated(plan.symbol, stored.definition_id, as_of[rows], reason))
    plan.withdrawn += int((~holds).sum() - wanted[position[exists & ~holds]].sum())


def _suspects(
    inputs: Inputs,
    model: Definition,
    days: np.ndarray,
    revision: np.ndarray,
    reasons: np.ndarray,
) -> np.ndarray:
    """Return, for each day, the first correction since its revision that may touch it, or None."""
    order, because = np.argsort(days), np.full(len(days), None)
    for fix in reversed(FIXES):
        touched = order[inputs.touched_by(fix, model, days[order], reasons[order])]
        because[touched[revision[touched] < fix.revision]] = f"corrected: {fix.reason}"
    because[revision == CUT_SHORT] = "tried again after an error"
    return because
