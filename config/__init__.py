"""Validated settings. The public interface is tailwatch.toml and the names below."""

from typing import TYPE_CHECKING, Any

from .errors import RefusalError, RunStoppedError

if TYPE_CHECKING:
    from ._loading import load_settings
    from ._settings import Settings

__all__ = ["RefusalError", "RunStoppedError", "Settings", "load_settings"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: validation imports evtcore, which `tailwatch --help` must not wait for.
    if name in __all__:
        from . import _loading

        return getattr(_loading, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
