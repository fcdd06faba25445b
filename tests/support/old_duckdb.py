import os
import subprocess
import sys

import pytest

READ = """
import duckdb, sys
assert duckdb.__version__.startswith("1.")
connection = duckdb.connect(sys.argv[1], read_only=True)
print([connection.execute(query).fetchall() for query in sys.argv[2:]])
"""


def assert_old_duckdb_agrees(workspace):
    """DuckDB 1.x reads the same rows from every table and view."""
    old = os.environ.get("TAILWATCH_TEST_OLD_DUCKDB")
    if not old:
        pytest.skip("TAILWATCH_TEST_OLD_DUCKDB names no folder with DuckDB 1.x")
    queries = [f"FROM {name} ORDER BY ALL" for (name,) in workspace.sql("SHOW TABLES")]
    seen = subprocess.check_output(
        [sys.executable, "-c", READ, workspace.root / "tailwatch.duckdb", *queries],
        env={**os.environ, "PYTHONPATH": old},
        text=True,
    )
    assert seen.strip() == str([workspace.sql(query) for query in queries])
