"""Validated settings. The public interface is tailwatch.toml and the names in `__all__`."""

import lazy_loader

# __init__.pyi lists the names. Each loads on first use, since validation imports evtcore, which
# `tailwatch --help` must not wait for.
__getattr__, __dir__, _ = lazy_loader.attach_stub(__name__, __file__)

__all__ = ["RefusalError", "RunStoppedError", "Settings", "load_settings"]
