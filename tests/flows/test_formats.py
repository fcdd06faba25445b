"""A database of each stored format, as its release wrote it, opens whole and carries on.

The files in formats/ are never rewritten. Each holds simulated prices with a zero, a correction and
a breach, after two nightly runs and a requested backtest.
"""

import lzma
from pathlib import Path

import pytest

from tailwatch.flows import backfill
from tailwatch.tasks.store import _schema

COLUMNS = """
    SELECT table_name, string_agg('"' || column_name || '"', ', ' ORDER BY column_index)
    FROM duckdb_columns()
    WHERE NOT internal AND NOT starts_with(table_name, '_')
    GROUP BY ALL
"""


@pytest.mark.parametrize("version", [1])
def test_a_stored_format_keeps_every_row_and_needs_no_refit(desk, version):
    frozen = Path(__file__).with_name("formats") / f"{version}.duckdb.xz"
    (desk.root / "tailwatch.duckdb").write_bytes(lzma.decompress(frozen.read_bytes()))
    desk.configure("[backtest]\nrolling_window = 20", forecast="levels = [0.99]")
    queries = {name: f"SELECT {columns} FROM {name}" for name, columns in desk.rows(COLUMNS)}
    before = {name: set(map(repr, desk.rows(query))) for name, query in queries.items()}
    assert len(before["forecasts"]) == 232 and len(before["replaced_forecasts"]) == 32

    assert "fits" not in backfill(desk.root).counts
    assert desk.value("SELECT max(version) FROM schema_version") == _schema.FORMAT
    for name, query in queries.items():
        lost = before[name] - set(map(repr, desk.rows(query)))
        # A later release redoes the backtests, so only their columns must stay.
        assert not lost or name == "backtests", name
