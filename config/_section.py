"""The base of every table in tailwatch.toml, and the field types that tables share."""

import unicodedata
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, get_args, get_origin
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

Name = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
# Far beyond any real setting, yet a count fits the database's integers, and a product or a ratio
# of several amounts stays finite.
_MOST_WHOLE, _LEAST_SIZE, _MOST_SIZE = 10**9, 1e-30, 1e30


class Section(BaseModel):
    """A table whose unknown keys are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        fields = cls.model_fields
        return {
            key: respelt(value, _choices(fields[key].annotation)) if key in fields else value
            for key, value in table.items()
        }

    @field_validator("*")
    @classmethod
    def _within_reach(cls, value: Any) -> Any:
        _check_size(value)
        return value

    @model_validator(mode="after")
    def _options_within_reach(self) -> Self:
        _check_size(self.model_extra)
        return self


def _check_size(value: Any) -> None:
    """Refuse a number, or one in a list or table, that would overflow when it is used."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_size(item)
    elif isinstance(value, int) and abs(value) > _MOST_WHOLE:
        raise ValueError(f"a whole number here must be at most {_MOST_WHOLE:,}")
    elif isinstance(value, float) and value and not _LEAST_SIZE <= abs(value) <= _MOST_SIZE:
        raise ValueError(f"a number's size must lie between {_LEAST_SIZE:g} and {_MOST_SIZE:g}")


def respelt(value: Any, choices: Sequence[str]) -> Any:
    """Return the choice that a value, or each in a list, spells in another letter case."""
    if isinstance(value, list) and choices:
        return [respelt(item, choices) for item in value]
    if not isinstance(value, str) or value in choices:
        return value
    folded = unicodedata.normalize("NFKC", value).strip().casefold()
    return next((each for each in choices if each.casefold() == folded), value)


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for argument in get_args(annotation) for choice in _choices(argument)]


def _known_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("use a time zone such as Asia/Tokyo or UTC") from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_timezone)]
