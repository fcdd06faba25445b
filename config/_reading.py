"""Where tables come from and how they are read: [ingest], [limits] and [sources]."""

import codecs
import datetime
import re
from contextlib import suppress
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ._section import Name, Positive, Section, TimeZone


class ReadOptions(Section):
    """Overrides for what the reader would otherwise work out from the file.

    A column is given by its heading, or by its number counting from 1.
    """

    symbol: Name | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    skip_rows: int = Field(default=0, ge=0)
    header_rows: int | None = Field(default=None, ge=0, le=100)
    layout: Literal["auto", "single", "long", "wide"] = "auto"
    date_column: Name | None = None
    price_column: Name | None = None
    symbol_column: Name | None = None
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    date_format: Name | None = None
    timezone: TimeZone | None = None
    decimal: Literal["auto", ".", ","] = "auto"
    values: Literal["prices", "log_returns", "simple_returns", "levels", "pnl"] = "prices"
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


class Limits(Section):
    """Sizes past which input is refused."""

    file_megabytes: Positive = 2000
    download_megabytes: Positive = 500
    columns: int = Field(default=20_000, ge=2)
    memory_megabytes: Positive = 4000


_SOURCE_KEYS = {
    "files": ("path",),
    "http": ("url",),
    "duckdb": ("path", "query"),
    "yahoo": ("symbols",),
}


class Source(Section):
    """A place that the nightly run fetches prices from."""

    kind: Literal["files", "http", "duckdb", "yahoo"]
    path: Name | None = None
    url: Name | None = Field(default=None, repr=False)
    headers: dict[str, str] = Field(default={}, repr=False)
    query: Name | None = None
    symbols: list[Name] = Field(default_factory=list)
    start: datetime.date = datetime.date(1990, 1, 1)
    overlap_days: int = Field(default=14, ge=5, le=36_500)
    timeout_seconds: float = Field(default=60, gt=0, le=86_400)
    retries: int = Field(default=3, ge=0, le=10)
    backoff_seconds: float = Field(default=1, ge=0, le=60)
    read: ReadOptions = ReadOptions()
    repair: bool = False
    close_margin_minutes: int = Field(default=30, ge=0, le=720)

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        needed = _SOURCE_KEYS[self.kind]
        allowed = (*needed, "headers", "symbols") if self.kind == "http" else needed
        for key in ("path", "url", "headers", "query", "symbols"):
            if key in needed and not getattr(self, key):
                raise ValueError(f"a source of kind {self.kind} needs `{key}`")
            if key not in allowed and getattr(self, key):
                raise ValueError(f"`{key}` has no meaning for a source of kind {self.kind}")
        for key in ("repair", "close_margin_minutes"):
            if self.kind != "yahoo" and getattr(self, key) != Source.model_fields[key].default:
                raise ValueError(f"`{key}` has no meaning for a source of kind {self.kind}")
        if self.url and ("{symbol}" in self.url) != bool(self.symbols):
            raise ValueError("`symbols` and {symbol} in `url` go together: give both or neither")
        return self
