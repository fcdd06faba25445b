"""The base of every table in tailwatch.toml."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table whose unknown keys are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
