"""What is particular to a range forecast: its volatility term by term, and its two tails."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from evtcore import Model
from evtcore.filters import RANGE_TERMS, RangeFilter, RangeForm, filter_input
from evtcore.models import choose_estimator, forecast_filtered

from ._comparison import number
from ._evidence import Filtered
from ._subject import Subject


def range_section(subject: Subject, filtered: Filtered) -> dict[str, Any] | None:
    """Lay out tomorrow's volatility as a product; None unless the range filter made it."""
    model = filtered.models[0]
    # A fit that failed, or for which another filter stood in, has no parameters.
    if model.filter.volatility != "range" or not filtered.parameters:
        return None
    window = filter_input(subject.series, model.filter, model.window, subject.day)
    forms, _ = RangeFilter(model.filter).forms(window)
    adjustment = filtered.volatility / sum(form.weight * form.volatilities[-1] for form in forms)
    return {
        "models": [each.name for each in filtered.models],
        "is_short": window.columns["side"][-1] == -1.0,
        "terms": RANGE_TERMS,
        "forms": [_factors(form) for form in forms],
        "adjustment": None if math.isclose(adjustment, 1.0) else adjustment,
        "volatility": filtered.volatility,
    }


def _factors(form: RangeForm) -> dict[str, Any]:
    log_base, *values = form.terms[-1].tolist()
    terms = zip(RANGE_TERMS, values, form.coefficients.tolist(), strict=True)
    return {
        "name": form.name,
        "weight": form.weight,
        "base": math.exp(log_base),
        "terms": {
            name: {"value": value, "coefficient": slope, "factor": math.exp(value * slope)}
            for name, value, slope in terms
        },
        "multiple": form.multiple,
        "volatility": float(form.volatilities[-1]),
    }


def tail_halves(subject: Subject, filtered: Filtered, model: Model) -> list[dict[str, Any]]:
    """Return the VaR of each tail that the shrunken estimator averages, in loss units."""
    options, halves = model.estimator.options, []
    days, levels = np.array([subject.day]), np.array(subject.levels)
    for name, alone, weight in (
        ("Fitted", 0.0, 1.0 - options["fixed_weight"]),
        ("Fixed", 1.0, options["fixed_weight"]),
    ):
        estimator = choose_estimator(model.estimator.name, options | {"fixed_weight": alone})
        made = forecast_filtered(replace(model, estimator=estimator), filtered.block, days, levels)
        halves.append({"name": name, "weight": weight, "var": [number(v) for v in made.var[0]]})
    return halves
