"""What a workspace can configure, for `tailwatch methods`."""

import json
from typing import Any

from evtcore import Ensemble, Registry
from evtcore.backtests import BACKTESTS
from evtcore.filters import DISTRIBUTIONS, FILTERS, MEANS
from evtcore.models import COMBINERS, FAMILIES, Definition
from evtcore.thresholds import THRESHOLD_RULES

from ._settings import Settings

Row = tuple[str, str, str, str]


def _in_words(model: Definition) -> str:
    """Name a model's parts in one line."""
    if isinstance(model, Ensemble):
        return f"{model.combine.name} of {', '.join(member.name for member in model.members)}"
    spec = model.filter
    name = f"{spec.volatility} ({spec.distribution})" if spec.is_arch else spec.volatility
    rule = [model.threshold.name] if model.threshold else []
    return ", ".join(
        ["no filter" if spec.volatility == "none" else name, *rule, model.estimator.name]
    )


def _listed(kind: str, registry: Registry[Any]) -> list[Row]:
    """Return the kind, name, default options and summary of each method in a registry."""
    return [
        (
            kind,
            method.name,
            " ".join(f"{name}={json.dumps(each.default)}" for name, each in method.options.items()),
            method.summary + (f" ({method.source})" if method.source else ""),
        )
        for method in registry
    ]


def list_methods(settings: Settings) -> list[Row]:
    """Return the kind, name, default options and summary of each model and method."""
    return [
        *(
            ("model", name, "runs" if name in settings.active_models else "", _in_words(model))
            for name, model in settings.known_models.items()
        ),
        *_listed("filter volatility", FILTERS),
        *(("filter distribution", name, "", summary) for name, summary in DISTRIBUTIONS.items()),
        *(("filter mean", name, "", summary) for name, summary in MEANS.items()),
        *_listed("threshold", THRESHOLD_RULES),
        *(row for family in FAMILIES for row in _listed("estimator", family)),
        *_listed("combine", COMBINERS),
        *_listed("backtest", BACKTESTS),
    ]
