"""Finding where alerts go in a tailwatch.toml that is otherwise refused."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

from ._loading import CONFIG_NAME, _decode
from ._operations import AlertSettings
from ._settings import Settings
from .errors import RefusalError

_ALERTS_TABLE = re.compile(r"(?ms)^\s*\[alerts\].*?(?=^\s*\[|\Z)")


def salvage_alert_settings(directory: Path) -> Settings | None:
    """Return the default settings with the file's [alerts], or None if that table is at fault."""
    path = directory / CONFIG_NAME
    with suppress(OSError, RefusalError, ValueError, KeyError):
        text = _decode(path.read_bytes(), path) if path.exists() else ""
        try:
            table = tomllib.loads(text)["alerts"]
        except tomllib.TOMLDecodeError:
            table = tomllib.loads("".join(_ALERTS_TABLE.findall(text)))["alerts"]
        return Settings().model_copy(update={"alerts": AlertSettings.model_validate(table)})
    return None
