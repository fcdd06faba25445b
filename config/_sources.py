"""The [sources] tables."""

import datetime
from typing import Literal, Self

from pydantic import Field, model_validator

from ._reading import ReadOptions
from ._section import Name, Positive, Section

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
    timeout_seconds: Positive = 60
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
