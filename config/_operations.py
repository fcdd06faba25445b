"""Settings for backtesting, running, scheduling, alerting and the health check."""

import datetime
import re
from typing import Literal, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, field_validator, model_validator

from ._section import Section, TimeZone

AlertKind = Literal["breach", "zone", "stale_data", "failed_run", "limit"]
_DEFAULT_KINDS: tuple[AlertKind, ...] = ("breach", "zone", "stale_data", "failed_run")


class BacktestSettings(Section):
    """The rolling window, in forecasts, and the model that others are compared with."""

    rolling_window: StrictInt = Field(default=250, ge=20, le=10_000)
    benchmark: str | None = Field(default=None, min_length=1)


class ExecutionSettings(Section):
    """Where the computing happens. `workers = 0` uses every core."""

    workers: StrictInt = Field(default=0, ge=0, le=1024)
    dask_address: str | None = Field(default=None, min_length=1)
    lock_wait_seconds: StrictFloat = Field(default=60.0, ge=0)


class ScheduleSettings(Section):
    """When `tailwatch serve` starts the nightly flow."""

    cron: str = "30 22 * * 1-5"
    timezone: TimeZone = "UTC"
    port: StrictInt = Field(default=4200, ge=0, le=65_535)

    @field_validator("cron")
    @classmethod
    def _five_fields(cls, cron: str) -> str:
        # What the fields may hold is for Prefect's parser to say, when `serve` hands them over.
        if len(cron.split()) != 5 and not re.fullmatch(r"@\w+", cron):
            raise ValueError('write minute, hour, day, month and weekday, as in "30 22 * * 1-5"')
        return cron


class HealthSettings(Section):
    """When a symbol's prices count as stale. `retired` symbols never do.

    `today` is for a workspace of past prices, and holds only while none is later than it.
    """

    stale_after_weekdays: StrictInt = Field(default=3, ge=1)
    retired: list[str] = Field(default_factory=list)
    today: datetime.date | None = None


class AlertSettings(Section):
    """Which alerts are raised, and where they go. `level` defaults to the highest.

    Exceeded limits have a switch of their own, since a list of `kinds` may be older than they are.
    """

    kinds: list[AlertKind] = Field(default_factory=lambda: list(_DEFAULT_KINDS))
    level: StrictFloat | None = None
    webhook: str | None = Field(default=None, repr=False)
    block: str | None = None
    timeout_seconds: StrictFloat = Field(default=10.0, gt=0, le=86_400)
    format: Literal["auto", "json", "slack", "discord", "teams"] = "auto"
    digest: StrictBool = False
    retries: StrictInt = Field(default=3, ge=0, le=10)
    backoff_seconds: StrictFloat = Field(default=1.0, ge=0, le=60)
    limits: StrictBool = True

    def raises(self, kind: str) -> bool:
        """Tell whether alerts of this kind are raised."""
        if kind == "correction":  # it follows up another kind, and is raised if that is
            return True
        return self.limits if kind == "limit" else kind in self.kinds

    @model_validator(mode="after")
    def _limits_agree(self) -> Self:
        if "limit" in self.kinds and not self.limits:
            raise ValueError('`kinds` lists "limit", but `limits` is false; drop one of them')
        return self

    @field_validator("webhook")
    @classmethod
    def _address(cls, webhook: str | None) -> str | None:
        if webhook is not None and not webhook.startswith(("http://", "https://", "${")):
            raise ValueError("give an http(s) address, or ${NAME} to take it from the environment")
        return webhook

    @field_validator("block")
    @classmethod
    def _slug(cls, block: str | None) -> str | None:
        if block is not None and not re.fullmatch(r"[a-z0-9-]+/[a-z0-9-]+", block):
            raise ValueError('name the block as TYPE/NAME, such as "slack-webhook/risk"')
        return block
