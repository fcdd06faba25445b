"""The DuckDB store: all SQL and all transactions, in one module per family of tables.

`queries` holds the reads that serve people. The public interface is the SQL schema alone.
"""

from .database import Store, open_published, open_working
from .workspace import Workspace

__all__ = ["Store", "Workspace", "open_published", "open_working"]
