import lzma
from pathlib import Path

import duckdb
import pytest

from tailwatch.config import RefusalError
from tailwatch.tasks.store import Workspace, open_published
from tailwatch.tasks.store.queries.user import user_query
from tailwatch.tasks.store.runs import recorded_run

FORMAT_1 = Path(__file__).parents[2] / "flows" / "formats" / "1.duckdb.xz"


# An earlier format is migrated for each query, which takes longer than all the rest.
@pytest.fixture(
    scope="module", params=["current", pytest.param("format 1", marks=pytest.mark.slow)]
)
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("query")
    (folder / "tailwatch.duckdb").write_bytes(lzma.decompress(FORMAT_1.read_bytes()))
    if request.param == "current":
        with recorded_run(Workspace.at(folder), "ingest"):
            pass
    (folder / "notes.csv").write_text("desk,size\nrates,2\nfx,3\n")
    (folder / "it's.csv").write_text("desk,size\nrates,5\n")
    duckdb.sql(f"COPY (SELECT 7 AS size) TO '{folder / 'sizes.parquet'}'")
    return folder


@pytest.fixture
def ask(folder, monkeypatch):
    monkeypatch.chdir(folder)

    def run(query):
        with open_published(Workspace.at(folder)) as store:
            columns, rows = user_query(store, query)
            return columns, list(rows)

    return run


@pytest.mark.parametrize(
    "statement",
    [
        "COPY prices TO 'new.csv'",
        "EXPLAIN ANALYZE COPY prices TO 'notes.csv'",
        "EXPLAIN ANALYZE COPY (FROM 'notes.csv' LIMIT 1) TO 'notes.csv' (USE_TMP_FILE false)",
        "WITH c AS (COPY prices TO 'notes.csv' (USE_TMP_FILE false)) FROM c",
        "WITH a AS (SELECT $$é'$$), c AS (COPY prices TO 'notes.csv' (USE_TMP_FILE false)) FROM c",
        "SELECT 1; COPY prices TO 'notes.csv'",
        "EXPORT DATABASE 'dump'",
        "ATTACH 'new.duckdb'",
        "EXPLAIN ANALYZE DELETE FROM prices",
        "DROP VIEW outcomes",
        "INSTALL './sizes.parquet'",
        "EXPLAIN ANALYZE INSTALL './sizes.parquet'",
        "SET enable_external_access = true",
        "FROM enable_profiling(save_location = 'notes.csv')",
    ],
)
def test_nothing_can_be_written(ask, folder, statement):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    before = contents()
    with pytest.raises(RefusalError, match="read-only"):
        ask(statement)
    assert contents() == before


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ("PIVOT (VALUES ('a', 1), ('b', 2), ('a', 4)) t(k, v) ON k USING sum(v);", [(5, 2)]),
        ("PIVOT 'notes.csv' ON desk USING sum(size)", [(3, 2)]),
        ("-- the desk's sizes\nSELECT sum(size) FROM 'notes.csv'; -- done", [(5,)]),
        ("SELECT sum(size) FROM 'notes.csv' WHERE desk <> 'copy to é' -- copy to", [(5,)]),
        ("SELECT sum(size) FROM notes.csv", [(5,)]),
        ("SELECT sum(size) FROM read_csv(['it''s.csv', 'notes.csv'])", [(10,)]),
        ("SELECT sum(size) FROM '*.csv'", [(10,)]),
        ("SELECT DISTINCT size FROM prices, read_parquet('sizes.parquet')", [(7,)]),
        (f"SELECT length('{'x' * 5000}.csv')", [(5004,)]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_queries_and_the_files_that_they_name_are_read(ask, query, rows):
    assert ask(query)[1] == rows


@pytest.mark.parametrize(
    "query",
    [
        "PIVOT prices ON symbol USING max(close) GROUP BY date",
        "DESCRIBE 'notes.csv'",
        "SUMMARIZE prices",
        "SHOW TABLES",
        "EXPLAIN ANALYZE FROM 'notes.csv'",
        "PRAGMA table_info('prices')",
        "SELECT (TIMESTAMPTZ '2024-01-01 00:00Z' AT TIME ZONE 'Asia/Tokyo')::VARCHAR",
    ],
)
def test_statements_that_only_look_give_rows(ask, query):
    columns, rows = ask(query)
    assert len(rows[0]) == len(columns) > 0
