"""What a backtest is given: forecasts beside the losses that followed them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._compile import Booleans, Floats, Integers
from ..errors import OptionError, SampleError
from ._counts import HitCounts, count_hits, is_hit


def tail_probability(level: float) -> float:
    """Return 1 - level, without the rounding error of the subtraction."""
    if not 0.0 < level < 1.0:
        raise OptionError(f"level must lie between 0 and 1, such as 0.99, not {level!r}")
    return float(f"{1.0 - level:.13g}")


def daily_values(name: str, values: ArrayLike, days: int | None = None) -> Floats:
    """Return one value per day as a plain array; masked values become NaN."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    # Read-only or strided arrays would each cost the kernels another compilation.
    array: Floats = np.require(np.asarray(values, dtype=np.float64), requirements=["C", "W"])
    if array.ndim != 1 or (days is not None and len(array) != days):
        wanted = "one dimension" if days is None else f"one value for each of the {days} losses"
        raise SampleError(f"{name} must have {wanted}, not shape {array.shape}")
    return array


@dataclass(frozen=True, eq=False)
class ForecastRecord:
    """One model's forecasts at one level, on the days with an outcome, in date order.

    Attributes
    ----------
    level
        The confidence level, such as 0.99.
    loss, var
        Finite, in any one unit, positive when money is lost. A hit is `loss > var`.
    es, volatility
        Expected shortfall and forecast standard deviation in the same unit; NaN where unknown.
    tail_shape
        Beyond VaR the forecast law is generalised Pareto with this shape and with scale
        (es - var)(1 - shape); NaN where unknown.
    pit
        The forecast probability of a loss no larger than the one that came, so near 1 on a
        hit; NaN where unknown. It is used in preference to `tail_shape`.
    missing
        One flag for each day of the whole period, true on the days that the other arrays leave
        out for want of a VaR or an outcome. The FRTB tests count those days as exceptions.
    """

    level: float
    loss: Floats
    var: Floats
    es: Floats | None = None
    volatility: Floats | None = None
    tail_shape: Floats | None = None
    pit: Floats | None = None
    missing: Booleans | None = None

    def __post_init__(self) -> None:
        tail_probability(self.level)
        days = None
        for name in ("loss", "var", "es", "volatility", "tail_shape", "pit"):
            required = name in ("loss", "var")
            if required or getattr(self, name) is not None:
                values = daily_values(name, getattr(self, name), days)
                if required and not np.isfinite(values).all():
                    raise SampleError(
                        f"{name} must be finite; leave out days without a forecast or an outcome"
                    )
                object.__setattr__(self, name, values)
                days = len(values)
        if self.pit is not None and ((self.pit < 0.0) | (self.pit > 1.0)).any():
            raise SampleError("pit must lie between 0 and 1")
        if self.missing is not None:
            missing = np.asarray(self.missing)
            if missing.dtype != bool or missing.shape != (len(self.loss) + missing.sum(),):
                raise SampleError(
                    f"missing must be booleans, false once for each of the {days} losses"
                )
            object.__setattr__(self, "missing", missing)

    @cached_property
    def missing_days(self) -> int:
        """The number of days left out for want of a VaR or an outcome."""
        return 0 if self.missing is None else len(self.missing) - self.days

    @cached_property
    def days(self) -> int:
        """The number of days."""
        return len(self.loss)

    @cached_property
    def hits(self) -> int:
        """The number of days on which the loss exceeded VaR."""
        return len(self.hit_days)

    @cached_property
    def hit_days(self) -> Integers:
        """The positions of the hits, counted from 0."""
        return np.flatnonzero(is_hit(self.loss, self.var))

    @cached_property
    def _counts(self) -> HitCounts:
        missing = np.zeros(self.days, bool) if self.missing is None else self.missing
        return count_hits(self.tail_probability, is_hit(self.loss, self.var), missing)

    @cached_property
    def tail_probability(self) -> float:
        """The chance of a hit on one day if the forecasts are right."""
        return tail_probability(self.level)
