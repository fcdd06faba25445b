"""What a backtest is asked to score."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from importlib.metadata import version

from evtcore.backtests import BACKTESTS

from ....config import SUPPLIED, Settings
from ...data.symbols import Symbol


@dataclass(frozen=True)
class Scope:
    """What to score. `scored` is None for every stored model; `start` and `end` bound `as_of`.

    A scope that is `on_request` reaches the newest day, and not only the last checkpoint.
    """

    compared: tuple[str, ...]
    benchmark: str
    simulated: tuple[str, ...]
    scored: tuple[str, ...] | None = None
    start: date | None = None
    end: date | None = None
    as_issued: bool = False
    confidence_sets: bool = False
    on_request: bool = False

    @property
    def narrowed(self) -> bool:
        """Whether the results go to `requested_backtests`."""
        return is_narrowed(self.start, self.end, self.scored, self.as_issued)

    def for_symbol(self, symbol: Symbol, settings: Settings) -> "Scope":
        """Treat a symbol's own headline as the headline. A desk's is also its benchmark."""
        scope = self
        if settings.headline in self.simulated:
            scope = replace(scope, simulated=(*self.simulated, symbol.headline))
        if symbol.kind == "desk":
            scope = replace(scope, compared=(*self.compared, SUPPLIED), benchmark=SUPPLIED)
        return scope

    @classmethod
    def routine(cls, settings: Settings) -> "Scope":
        """Score everything, with simulated p-values for the headline model."""
        return cls(tuple(settings.active_models), settings.benchmark, (settings.headline,))

    @classmethod
    def requested(
        cls,
        settings: Settings,
        start: date | None,
        end: date | None,
        models: Sequence[str] | None,
        as_issued: bool,
        simulated: tuple[str, ...],
    ) -> "Scope":
        """Return the scope of `tailwatch backtest`. Named models meet only the benchmark."""
        scope = replace(
            cls.routine(settings), start=start, end=end, as_issued=as_issued, on_request=True
        )
        if simulated := tuple(models or simulated):
            scope = replace(scope, simulated=simulated, confidence_sets=True)
        if models:
            scope = replace(scope, scored=tuple(models), compared=(*models, settings.benchmark))
        return scope


def is_narrowed(
    start: date | None, end: date | None, models: Sequence[str] | None, as_issued: bool
) -> bool:
    """Tell whether results answer a narrower question, and so go to `requested_backtests`."""
    return bool(start or end or models or as_issued)


def results_key(settings: Settings) -> str:
    """Return text that changes with every setting and revision of code behind the results."""
    models = [list(settings.active_models), settings.headline, settings.benchmark]
    tests = [(test.name, test.revision) for test in BACKTESTS]
    described = json.dumps([models, settings.forecast.levels, tests, version("tailwatch")])
    return str(zlib.crc32(described.encode()))
