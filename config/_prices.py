"""Settings for reading, fetching, checking and combining prices."""

import codecs
import datetime
import re
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ._section import Section, TimeZone

_Name = Annotated[str, Field(min_length=1)]
_Positive = Annotated[float, Field(gt=0)]
_LARGEST_GROSS_WEIGHT = 20


class ReadOptions(Section):
    """Overrides for what the reader would otherwise work out from the file.

    A column is given by its heading, or by its number counting from 1.
    """

    symbol: _Name | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    skip_rows: int = Field(default=0, ge=0)
    header_rows: int | None = Field(default=None, ge=0, le=100)
    layout: Literal["auto", "single", "long", "wide"] = "auto"
    date_column: _Name | None = None
    price_column: _Name | None = None
    symbol_column: _Name | None = None
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    date_format: _Name | None = None
    timezone: TimeZone | None = None
    decimal: Literal["auto", ".", ","] = "auto"
    values: Literal["prices", "log_returns", "simple_returns"] = "prices"
    percent: bool = False
    sparse: bool = False
    allow_basis_change: bool = False

    @field_validator("date_column", "price_column", "symbol_column", mode="before")
    @classmethod
    def _number_as_text(cls, column: object) -> object:
        return str(column) if type(column) is int else column

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is not None:
            try:
                codecs.lookup(encoding)
                "a".encode(encoding)
            except (LookupError, ValueError):
                raise ValueError("use an encoding such as utf-8, utf-16, cp1252 or gbk") from None
        return encoding

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        if delimiter is None:
            return None
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError("use one character, or the word tab or space")
        return delimiter

    @field_validator("date_format")
    @classmethod
    def _whole_date(cls, form: str | None) -> str | None:
        if form is not None:
            day = datetime.datetime(2024, 3, 14, tzinfo=datetime.UTC)
            with suppress(ValueError, re.error):
                if datetime.datetime.strptime(day.strftime(form), form).date() == day.date():
                    return form
            raise ValueError("use a strptime format with year, month and day, such as %d%m%Y")
        return None

    def overridden_by(self, other: "ReadOptions") -> "ReadOptions":
        """Return these options with those that `other` sets explicitly laid over them."""
        return self.model_copy(update=other.model_dump(exclude_unset=True))


_SOURCE_KEYS = {
    "files": ("path",),
    "http": ("url",),
    "duckdb": ("path", "query"),
    "yahoo": ("symbols",),
}


class Source(Section):
    """A place that the nightly run fetches prices from."""

    kind: Literal["files", "http", "duckdb", "yahoo"]
    path: _Name | None = None
    url: _Name | None = Field(default=None, repr=False)
    headers: dict[str, str] = Field(default={}, repr=False)
    query: _Name | None = None
    symbols: list[_Name] = Field(default_factory=list)
    start: datetime.date = datetime.date(1990, 1, 1)
    overlap_days: int = Field(default=14, ge=5, le=36_500)
    timeout_seconds: _Positive = 60
    retries: int = Field(default=3, ge=0, le=10)
    backoff_seconds: float = Field(default=1, ge=0, le=60)
    read: ReadOptions = ReadOptions()

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        needed = _SOURCE_KEYS[self.kind]
        allowed = (*needed, "headers", "symbols") if self.kind == "http" else needed
        for key in ("path", "url", "headers", "query", "symbols"):
            if key in needed and not getattr(self, key):
                raise ValueError(f"a source of kind {self.kind} needs `{key}`")
            if key not in allowed and getattr(self, key):
                raise ValueError(f"`{key}` has no meaning for a source of kind {self.kind}")
        if self.url and ("{symbol}" in self.url) != bool(self.symbols):
            raise ValueError("`symbols` and {symbol} in `url` go together: give both or neither")
        return self


def _known_calendar(name: str | None) -> str | None:
    if name is not None:
        # Slow to import, so paid for only by those who name a calendar.
        from exchange_calendars import get_calendar_names

        if name not in get_calendar_names():
            choices = ", ".join(get_calendar_names(include_aliases=False))
            raise ValueError(f"unknown exchange calendar; choose from {choices}")
    return name


class Quality(Section):
    """When stored prices are flagged. A flag never removes a price."""

    calendar: str | None = None
    stale_days: int = Field(default=10, ge=2)
    unchanged_share: float = Field(default=0.5, gt=0, le=1)
    gap_days: int = Field(default=14, ge=4)
    spike_size: _Positive = 0.2

    _check_calendar = field_validator("calendar")(_known_calendar)


class Limits(Section):
    """Sizes past which input is refused."""

    file_megabytes: _Positive = 2000
    download_megabytes: _Positive = 500
    columns: int = Field(default=20_000, ge=2)


class SymbolSettings(Section):
    """What is known about one symbol. `splits` maps an ex-date to new shares per old share."""

    calendar: str | None = None
    splits: dict[datetime.date, _Positive] = Field(default_factory=dict)

    _check_calendar = field_validator("calendar")(_known_calendar)


class Portfolio(Section):
    """Signed fractions of the portfolio's value, restored at every close. The rest is cash."""

    weights: dict[_Name, float] = Field(min_length=1)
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
    value: _Positive | None = None
    start: datetime.date | None = None

    @model_validator(mode="after")
    def _start_is_for_shorts(self) -> Self:
        if self.start and self.side == "long":
            raise ValueError('`start` has a meaning only with side = "short"')
        return self


class PriceSettings(Section):
    """The keys of tailwatch.toml that decide what `prices` and `losses` hold."""

    ingest: ReadOptions = ReadOptions()
    sources: dict[_Name, Source] = Field(default_factory=dict)
    quality: Quality = Quality()
    limits: Limits = Limits()
    symbols: dict[_Name, SymbolSettings] = Field(default_factory=dict)
    portfolios: dict[_Name, Portfolio] = Field(default_factory=dict)
    positions: dict[_Name, Position] = Field(default_factory=dict)

    @field_validator("ingest")
    @classmethod
    def _no_symbol_for_every_file(cls, options: ReadOptions) -> ReadOptions:
        if options.symbol:
            raise ValueError("`symbol` would give every file one name; set it in a source's `read`")
        return options
