"""Turning a lack of memory into a refusal."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from ....config.errors import RefusalError, RunStoppedError

# How DuckDB words it when the error is of another class, as it is in a commit or checkpoint.
_SIGNS = ("out of memory", "allocate", "bad_alloc", "failed to pin")


@contextmanager
def within_memory() -> Iterator[None]:
    """Refuse if the block runs out of memory."""
    try:
        yield
    except (MemoryError, duckdb.Error, RunStoppedError) as error:
        text = str(error).lower()
        if not isinstance(error, MemoryError) and not any(sign in text for sign in _SIGNS):
            raise
        # Only DuckDB's own limit is reported with the amount in use.
        limit = " Or set TAILWATCH_DATABASE_MEMORY higher, as 1GB." if " used)" in text else ""
        raise RefusalError(
            "there was not enough memory to load these files. Nothing that was stored is lost. "
            f"Load them again, fewer or smaller ones at a time, or free some memory.{limit}"
        ) from None
