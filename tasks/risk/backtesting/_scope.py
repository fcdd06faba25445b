"""What a backtest is asked to score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from ....config import Settings
from ..headline import stand_in_of


@dataclass(frozen=True)
class Scope:
    """What to score. `scored` is None for every stored model; `start` and `end` bound `as_of`.

    `leaders` are the headline and any stand-in, whose breaches are checkpoints. `afresh` asks for
    every test on every day, from the stored forecasts alone.
    """

    compared: tuple[str, ...]
    benchmark: str
    simulated: tuple[str, ...]
    levels: tuple[float, ...]
    scored: tuple[str, ...] | None = None
    start: date | None = None
    end: date | None = None
    as_issued: bool = False
    confidence_sets: bool = False
    leaders: tuple[str, ...] = ()
    afresh: bool = False

    @property
    def narrowed(self) -> bool:
        """Whether the results go to `requested_backtests`."""
        return is_narrowed(self.start, self.end, self.scored, self.as_issued)

    @classmethod
    def routine(cls, settings: Settings) -> "Scope":
        """Score everything, with simulated p-values for the headline model."""
        return cls(
            tuple(settings.active_models),
            settings.benchmark,
            (settings.headline,),
            tuple(settings.forecast.levels),
            leaders=tuple(filter(None, (settings.headline, stand_in_of(settings)))),
        )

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
            cls.routine(settings), start=start, end=end, as_issued=as_issued, afresh=True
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
