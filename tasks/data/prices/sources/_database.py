"""Running a query on someone else's DuckDB file, which is opened read-only."""

import datetime
import threading
from pathlib import Path

import duckdb

from .....config import Source
from .....config.errors import RefusalError
from ....base.remote import PassingFaultError, from_environment
from ....store.database import sql_text
from ...tables import scratch_connection
from ._reply import Reply


def export_query(
    source: Source, root: Path, symbol: str, start: datetime.date, target: Path
) -> Reply:
    """Make one attempt to save the query's result as Parquet."""
    path = root / Path(from_environment(source.path or "")).expanduser()
    if not path.is_file():
        raise RefusalError(f"there is no file {source.path}. Check `path`.")
    with scratch_connection() as connection:
        timer = threading.Timer(source.timeout_seconds, connection.interrupt)
        timer.start()
        try:
            statements = connection.extract_statements(source.query or "")
            if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
                raise RefusalError("`query` must be a single SELECT.")
            connection.execute(f"ATTACH {sql_text(path)} AS origin (READ_ONLY); USE origin")
            parameters = {"start": start} if "start" in statements[0].named_parameters else {}
            connection.execute(f"CREATE TEMP TABLE _result AS {source.query}", parameters)
            [(count,)] = connection.execute(
                f"COPY temp._result TO {sql_text(target)} (FORMAT parquet)"
            ).fetchall()
        except duckdb.InterruptException:
            raise RefusalError(
                f"the query took over {source.timeout_seconds:g} s. "
                "Narrow it with $start, or raise `timeout_seconds`."
            ) from None
        except duckdb.Error as error:
            cause = str(error).splitlines()[0]
            if isinstance(error, duckdb.IOException) and "lock" in cause.lower().split():
                raise PassingFaultError(f"another program is writing {source.path}") from None
            raise RefusalError(f"{cause.rstrip('.!')}. Check `path` and `query`.") from None
        finally:
            timer.cancel()
            timer.join()
    return Reply(bool(count))
