"""Every estimator on one model's residuals, by the engine that makes the stored forecasts."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evtcore import Floats, Forecasts, Model, Status
from evtcore.diagnostics import GoodnessOfFit, goodness_of_fit
from evtcore.gpd import GPD_ESTIMATORS, SHRINKAGE_ESTIMATORS
from evtcore.models import FAMILIES, choose_estimator, choose_rule, forecast_filtered
from evtcore.weissman import WEISSMAN_ESTIMATORS

from ._subject import Filtered, Subject, attempt

REPLICATIONS = 199


def number(value: Any) -> float | None:
    """Return a plain float, or None for NaN."""
    return None if math.isnan(value) else float(value)


@dataclass(frozen=True)
class Alternative:
    """One estimator's forecast. `fit` is None unless it fitted a GPD."""

    model: Model
    forecasts: Forecasts
    fit: GoodnessOfFit | None

    def detail(self, name: str) -> float | None:
        """Return a column of the `fits` table."""
        return number(self.forecasts.details[name][0])

    def record(self, levels: list[float]) -> dict[str, Any]:
        """Return a row of plain values; VaR and ES are in loss units, sigma in residuals'."""
        k = self.detail("k")
        row: dict[str, Any] = {
            "estimator": self.model.estimator.name,
            "rule": self.model.threshold.name if self.model.threshold else None,
            "k": None if k is None else int(k),
            "xi": self.detail("xi"),
            "sigma": self.detail("sigma"),
        }
        for column, level in enumerate(levels):
            row[f"var_{level}"] = number(self.forecasts.var[0, column])
            row[f"es_{level}"] = number(self.forecasts.es[0, column])
        for name in ("anderson_darling", "cramer_von_mises"):
            row[name] = getattr(self.fit, name, None)
            row[f"{name}_p"] = getattr(self.fit, f"{name}_p", None)
        return row | {
            "r_squared": getattr(self.fit, "r_squared", None),
            "rss": getattr(self.fit, "rss", None),
            "status": Status(self.forecasts.status[0]).name.lower(),
            "reason": self.forecasts.reasons[0],
        }


def excesses_of(made: Forecasts, residuals: Floats) -> Floats:
    """Return the excesses that a GPD forecast was fitted to."""
    return np.sort(residuals)[-int(made.details["k"][0]) :] - made.details["threshold"][0]


def compare_estimators(subject: Subject, focus: Model, filtered: Filtered) -> list[Alternative]:
    """Swap each registered estimator into the model; its own stays exactly as configured."""
    models = [_with_estimator(focus, name) for family in FAMILIES for name in family.names()]
    days, levels, residuals = np.array([subject.day]), np.array(subject.levels), filtered.residuals
    alternatives = []
    for model in models:
        forecasts = forecast_filtered(model, filtered.block, days, levels)
        method, fit = model.estimator, None
        if method.name in GPD_ESTIMATORS and forecasts.status[0] != Status.FAILED:
            fit = attempt(
                goodness_of_fit,
                excesses_of(forecasts, residuals),
                method.name,
                n=len(residuals),
                replications=REPLICATIONS,
                **method.options,
            )
        alternatives.append(Alternative(model, forecasts, None if isinstance(fit, str) else fit))
    return alternatives


def _fits_gpd(name: str) -> bool:
    return name in GPD_ESTIMATORS or name in SHRINKAGE_ESTIMATORS


def _with_estimator(focus: Model, name: str) -> Model:
    if name == focus.estimator.name:
        return replace(focus, name=name)
    estimator = choose_estimator(name, {})
    if name in WEISSMAN_ESTIMATORS:
        algorithm = "algorithm_42" if "p" in estimator.options else "algorithm_41"
        rule = choose_rule(estimator, algorithm, {})
    elif _fits_gpd(name) and _fits_gpd(focus.estimator.name):
        rule = focus.threshold
    else:
        rule = choose_rule(estimator, None, {})
    return replace(focus, name=name, estimator=estimator, threshold=rule)
