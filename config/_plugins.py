"""Importing the user's own modules, which register filters, estimators, rules or backtests."""

import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path

from .errors import RefusalError


def locate_plugin(name: str, folder: Path) -> str:
    """Return a module's name as it is, and a .py file's path from the root of the disk."""
    return str((folder / Path(name).expanduser()).resolve()) if name.endswith(".py") else name


def load_plugins(names: Iterable[str]) -> None:
    """Import each module or file once in this process. Raises RefusalError."""
    for name in names:
        try:
            if not name.endswith(".py"):
                importlib.import_module(name)
            elif (key := f"tailwatch_plugin_{name.encode().hex()}") not in sys.modules:
                _import_file(key, name)
        except Exception as error:
            raise RefusalError(
                f"plugins: {name} cannot be imported: {type(error).__name__}: {error}. Name an "
                "installed module or a .py file in the workspace, and check that it runs."
            ) from error


def _import_file(key: str, path: str) -> None:
    spec = importlib.util.spec_from_file_location(key, path)
    assert spec and spec.loader
    module = sys.modules[key] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[key]
        raise
