"""The base of every table in tailwatch.toml, and the field types that tables share."""

import unicodedata
from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args, get_origin
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

Name = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]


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
