"""The [desks] tables. Their keys are the options of `tailwatch validate`."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, field_validator, model_validator

from ._prices import known_calendar
from ._reading import ReadOptions
from ._section import Name, Section, TimeZone

SUPPLIED = "supplied"  # the model whose forecasts come from the files


def _as_list(value: object) -> object:
    values = value if isinstance(value, list) else [value]
    return [str(each) if type(each) is int else each for each in values]


_Columns = Annotated[list[Name], BeforeValidator(_as_list)]


class Desk(Section):
    """Files of a firm's own VaR and P&L, for one desk or many.

    No `level` means all that a file states. `model` chooses among several VaRs of one desk. With a
    `calendar`, a session without a row is a missing day. Rows dated on `holidays` are left out,
    and the days in `confirm` are right as they stand.
    """

    path: Name
    level: list[float] = Field(default_factory=list)
    var_dated: Literal["target", "as-of"] | None = None
    model: Name | None = None
    challengers: StrictBool = True
    calendar: str | None = None
    holidays: list[datetime.date] = Field(default_factory=list)
    confirm: list[datetime.date] = Field(default_factory=list)
    stale_after_weekdays: StrictInt | None = Field(default=None, ge=0)
    loss_column: _Columns = Field(default_factory=list)
    return_column: _Columns = Field(default_factory=list)
    hypothetical_column: _Columns = Field(default_factory=list)
    theoretical_column: _Columns = Field(default_factory=list)
    var_column: _Columns = Field(default_factory=list)
    es_column: _Columns = Field(default_factory=list)
    desk_column: _Columns = Field(default_factory=list)
    model_column: _Columns = Field(default_factory=list)
    ignore_column: _Columns = Field(default_factory=list)
    date_column: Name | int | None = None
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    date_format: Name | None = None
    timezone: TimeZone | None = None
    decimal: Literal["auto", ".", ","] = "auto"
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    skip_rows: int = Field(default=0, ge=0)

    _check_calendar = field_validator("calendar")(known_calendar)

    @field_validator("confirm", mode="before")
    @classmethod
    def _ranges(cls, days: object) -> object:
        """Spell out "FIRST..LAST", which is how warnings give many days."""
        spelt: list[object] = []
        for each in days if isinstance(days, list) else [days]:
            if isinstance(each, str) and ".." in each:
                first, last = map(datetime.date.fromisoformat, each.split("..", 1))
                spelt += [first + datetime.timedelta(n) for n in range((last - first).days + 1)]
            else:
                spelt.append(each)
        return spelt

    @field_validator("level", mode="before")
    @classmethod
    def _one_or_all(cls, level: object) -> object:
        return [] if level == "all" else level if isinstance(level, list) else [level]

    @field_validator("level")
    @classmethod
    def _confidence_levels(cls, levels: list[float]) -> list[float]:
        if not all(0.5 < level < 1.0 for level in levels):
            raise ValueError("give a confidence level such as 0.99, or a list of them")
        return sorted(set(levels))

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if self.loss_column and self.return_column:
            raise ValueError("give `loss_column` or `return_column`, not both")
        _ = self.read_options
        return self

    @property
    def read_options(self) -> ReadOptions:
        """The keys that say how a file is read as a table."""
        keys = self.model_fields_set & ReadOptions.model_fields.keys()
        return ReadOptions(**self.model_dump(include=keys))

    @property
    def columns(self) -> dict[str, list[str]]:
        """The headings that are given, by role."""
        given = {key: value for key, value in self if key.endswith("_column") and value}
        return {key.removesuffix("_column"): given[key] for key in given if key != "date_column"}
