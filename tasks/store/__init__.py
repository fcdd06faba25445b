"""The DuckDB store. All SQL and all transactions live in this folder.

The Python names here are internal. The public interface is the SQL schema.
"""

from ._database import Store, open_published, open_working, publish
from ._runs import Run, finish_run, recorded_run
from ._workspace import Workspace

__all__ = [
    "Run",
    "Store",
    "Workspace",
    "finish_run",
    "open_published",
    "open_working",
    "publish",
    "recorded_run",
]
