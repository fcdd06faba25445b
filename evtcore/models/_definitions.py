"""What a model is: filter × threshold rule × estimator, or an ensemble of such models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._blocks import Choice
from .._compile import Integers
from ..errors import OptionError
from ..filters._spec import Filter, Window
from ..filters._windows import LossSeries, first_inputs
from ._combiners import COMBINERS
from ._estimators import choose_estimator, choose_rule


def _spelt_out(choice: Choice, key: str) -> dict[str, Any]:
    return {key: choice.name, **choice.options}


@dataclass(frozen=True)
class Model:
    """One filter, threshold rule and estimator. Build it with `Model.define`."""

    name: str
    filter: Filter
    window: Window
    estimator: Choice
    threshold: Choice | None

    @classmethod
    def define(
        cls,
        name: str,
        *,
        filter: Filter | None = None,
        window: Window | None = None,
        estimator: str = "mle",
        estimator_options: Mapping[str, Any] | None = None,
        threshold: str | None = None,
        threshold_options: Mapping[str, Any] | None = None,
    ) -> "Model":
        """Check the names and options, and fill in the defaults. Raises OptionError."""
        method = choose_estimator(estimator, estimator_options or {})
        rule = choose_rule(method, threshold, threshold_options or {})
        return cls(name, filter or Filter(), window or Window(), method, rule)

    @property
    def losses_needed(self) -> int:
        """How many losses the first forecast needs."""
        return self.window.length

    @property
    def backtestable(self) -> bool:
        """Whether its VaR is for a trading day, and so can be scored on trading-day losses."""
        return self.window.weekends != "distribute"

    def first_inputs(self, series: LossSeries, days: Integers) -> Integers:
        """Return the position of the earliest loss that each day's forecast depends on."""
        return first_inputs(series, self.window, days)

    def describe(self) -> dict[str, Any]:
        """Return every setting that affects the forecasts, as plain data."""
        return {
            "filter": asdict(self.filter),
            "window": asdict(self.window),
            "threshold": _spelt_out(self.threshold, "rule") if self.threshold else None,
            "estimator": _spelt_out(self.estimator, "method"),
        }


@dataclass(frozen=True)
class Ensemble:
    """Several models and how they combine. Build it with `Ensemble.define`."""

    name: str
    members: tuple[Model, ...]
    combine: Choice
    weights: tuple[float, ...] | None

    @classmethod
    def define(
        cls,
        name: str,
        members: Sequence[Model],
        *,
        combine: str = "mean",
        combine_options: Mapping[str, Any] | None = None,
        weights: Sequence[float] | None = None,
    ) -> "Ensemble":
        """Check the members, the combination and the weights. Raises OptionError."""
        choice = Choice.of(combine, COMBINERS[combine].resolve(combine_options))
        if not members or len({member.name for member in members}) < len(members):
            raise OptionError("an ensemble needs at least one member, each named once")
        if len({member.backtestable for member in members}) > 1:
            raise OptionError(
                'members with weekends = "distribute" give VaR per calendar day, and cannot be '
                "combined with members that give it per trading day"
            )
        if (weights is None) == (combine == "weights"):
            raise OptionError('`weights` and combine = "weights" go together: give both or neither')
        if weights is not None and (
            len(weights) != len(members) or not all(0.0 < w < math.inf for w in weights)
        ):
            raise OptionError(f"`weights` must be {len(members)} positive numbers, one per member")
        return cls(name, tuple(members), choice, None if weights is None else tuple(weights))

    @property
    def lookback(self) -> int:
        """How many earlier forecasts of its members it learns from; 0 if it does not learn."""
        return int(self.combine.options.get("lookback", 0))

    @property
    def losses_needed(self) -> int:
        """How many losses the first forecast needs."""
        return max(member.losses_needed for member in self.members)

    @property
    def backtestable(self) -> bool:
        """Whether its VaR is for a trading day, and so can be scored on trading-day losses."""
        return self.members[0].backtestable

    def first_inputs(self, series: LossSeries, days: Integers) -> Integers:
        """Return the position of the earliest loss that each day's forecast depends on."""
        earliest = np.maximum(days - self.lookback, self.losses_needed - 1)
        windows = {member.window for member in self.members}
        return np.min([first_inputs(series, window, earliest) for window in windows], axis=0)

    def describe(self) -> dict[str, Any]:
        """Return every setting that affects the forecasts, as plain data."""
        return {
            "members": [{"name": member.name, **member.describe()} for member in self.members],
            "combine": _spelt_out(self.combine, "method"),
            "weights": self.weights,
        }


Definition = Model | Ensemble


def _as_choice(spelt_out: Mapping[str, Any], key: str) -> Choice:
    return Choice.of(spelt_out[key], {k: v for k, v in spelt_out.items() if k != key})


def _described_model(name: str, described: Mapping[str, Any]) -> Model:
    return Model(
        name,
        Filter(**described["filter"]),
        Window(**described["window"]),
        _as_choice(described["estimator"], "method"),
        described["threshold"] and _as_choice(described["threshold"], "rule"),
    )


def from_description(name: str, described: Mapping[str, Any]) -> Definition:
    """Rebuild a definition from what its `describe` returned."""
    if "members" not in described:
        return _described_model(name, described)
    members = tuple(_described_model(member["name"], member) for member in described["members"])
    weights = described["weights"] and tuple(described["weights"])
    return Ensemble(name, members, _as_choice(described["combine"], "method"), weights)
