"""The [portfolios] and [positions] tables."""

import datetime
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ._section import Name, Positive, Section

_LARGEST_GROSS_WEIGHT = 20


class Portfolio(Section):
    """Signed fractions of the portfolio's value, restored at every close. The rest is cash."""

    weights: dict[Name, float] = Field(min_length=1)
    start: datetime.date | None = None

    @field_validator("weights")
    @classmethod
    def _fractions(cls, weights: dict[str, float]) -> dict[str, float]:
        gross = sum(map(abs, weights.values()))
        if not 0 < gross <= _LARGEST_GROSS_WEIGHT:
            raise ValueError(
                f"the weights' sizes add up to {gross:g}; "
                "write them as fractions of the portfolio's value, such as 0.6 for 60%"
            )
        return weights


class Position(Section):
    """A holding of a symbol or portfolio. A short one is forecast as `NAME:short`."""

    side: Literal["long", "short"] = "long"
    value: Positive | None = None
    start: datetime.date | None = None

    @model_validator(mode="after")
    def _start_is_for_shorts(self) -> Self:
        if self.start and self.side == "long":
            raise ValueError('`start` has a meaning only with side = "short"')
        return self
