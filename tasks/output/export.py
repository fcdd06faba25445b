"""Exporting tables of the published database to files."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import duckdb

from ...config import RefusalError
from ..base.arguments import require_known, require_order
from ..base.files import replacing
from ..store import Workspace, open_published
from ..store.losses import loss_counts
from ..store.queries.user import copy_table, public_tables


def export_tables(
    workspace: Workspace,
    tables: Sequence[str],
    folder: Path,
    extension: str,
    symbols: Sequence[str],
    start: date | None,
    end: date | None,
) -> dict[Path, int]:
    """Write `TABLE.parquet` or `TABLE.csv` for each table, and return the rows in each file."""
    require_order(start, end)
    written = {}
    with open_published(workspace) as store:
        require_known("table", tables, public_tables(store))
        require_known("symbol", symbols, loss_counts(store))
        for table in tables:
            target = folder.expanduser().resolve() / f"{table}.{extension}"
            try:
                with replacing(target) as temporary:
                    csv = extension == "csv"
                    written[target] = copy_table(store, table, temporary, csv, symbols, start, end)
            except (OSError, duckdb.IOException) as error:
                raise RefusalError(
                    f"cannot write {target}: {error}. Give another folder with --to."
                ) from None
    return written
