"""`tailwatch remove` empties the current tables of a symbol, and keeps its record."""

import lzma
from pathlib import Path

import pytest

FORMAT_1 = Path(__file__).parents[3] / "flows" / "formats" / "1.duckdb.xz"
RECORDS = {
    "symbol, date, close FROM prices": "symbol, date, close FROM replaced_prices",
    "symbol, date, close FROM unusable_prices": "symbol, date, close FROM replaced_prices",
    "symbol, date, loss FROM losses": "symbol, date, loss FROM replaced_losses",
    "symbol, model, as_of, var FROM forecasts": "symbol, model, as_of, var FROM forecast_history",
    "symbol, model, as_of FROM fits": "symbol, model, as_of FROM replaced_fits",
}
HISTORY = {
    "_changes",
    "data_issues",
    "alerts",
    "restatements",
    "requested_backtests",
    "forecast_history",
}


@pytest.fixture
def two(shell, walk, as_csv):
    for seed, name in enumerate(("SAP", "O'Neil")):
        shell.write(f"in/{name}.csv", as_csv(*walk(seed=seed)))
    assert shell.run("ingest", "in").status == 0
    return shell


def test_a_forecast_symbol_leaves_every_current_table_and_stays_on_record(shell):
    (shell.root / "tailwatch.duckdb").write_bytes(lzma.decompress(FORMAT_1.read_bytes()))
    [(symbol,)] = shell.rows("SELECT symbol FROM unusable_prices")
    held = {query: set(shell.rows(f"SELECT {query} WHERE symbol = ?", symbol)) for query in RECORDS}
    assert shell.run("remove", symbol).status == 0
    for query, record in RECORDS.items():
        assert held[query] and held[query] <= set(shell.rows(f"SELECT {record}"))
    tables = shell.rows("SELECT table_name FROM duckdb_columns() WHERE column_name = 'symbol'")
    for (table,) in tables:
        if table not in HISTORY and not table.startswith("replaced_"):
            assert shell.rows(f"FROM {table} WHERE symbol = ?", symbol) == [], table
    assert shell.rows("FROM data_issues WHERE symbol = ? AND resolved_run_id IS NULL", symbol) == []


def test_forecasts_go_on_record_as_soon_as_their_symbol_has_another_unit(shell, as_csv):
    (shell.root / "tailwatch.duckdb").write_bytes(lzma.decompress(FORMAT_1.read_bytes()))
    [(symbol,)] = shell.rows("SELECT symbol FROM unusable_prices")
    prices = shell.rows("SELECT date, close FROM prices WHERE symbol = ? ORDER BY date", symbol)
    issued = "SELECT model, as_of, var FROM {} WHERE symbol = ? {} ORDER BY ALL"
    before = shell.rows(issued.format("forecasts", ""), symbol)
    shell.write("again.csv", as_csv(*zip(*prices, strict=True)))
    again = ["ingest", "again.csv", "--symbol", symbol, "--replace"]
    assert shell.run(*again).status == 0
    assert shell.rows(issued.format("forecasts", ""), symbol) == before != []
    assert shell.run(*again, "--values", "levels").status == 0
    for table in ("latest_forecasts", "outcomes", "backtests", "rolling_backtests"):
        assert shell.rows(f"FROM {table} WHERE symbol = ?", symbol) == []
    record = issued.format("forecast_history", "AND replaced_because = 'unit changed'")
    assert shell.rows(record, symbol) == before


def test_the_others_stay_and_the_name_can_be_used_afresh(two, walk, as_csv):
    others = two.rows("FROM prices WHERE symbol = 'SAP' ORDER BY date")
    assert "120 prices removed" in two.run("remove", "O'Neil").messages
    assert two.rows("FROM prices ORDER BY date") == others
    two.write("again.csv", as_csv(*walk(30, seed=9)))
    assert two.run("ingest", "again.csv", "--symbol", "O'Neil", "--values", "pnl").status == 0
    assert two.rows("SELECT count(*) FROM losses WHERE symbol = ?", "O'Neil") == [(30,)]


@pytest.mark.parametrize(
    ("config", "symbols", "cause"),
    [
        ("", ["O'Neil", "sap"], "Did you mean SAP?"),
        ("[portfolios.P]\nweights = { SAP = 1 }", ["O'Neil", "SAP"], "[portfolios.P]"),
        ("[positions]\nSAP = { value = 5 }", ["SAP"], "[positions]"),
    ],
)
def test_an_unknown_or_held_symbol_is_refused_and_none_is_removed(two, config, symbols, cause):
    two.write("tailwatch.toml", config)
    before = (two.root / "tailwatch.duckdb").read_bytes()
    done = two.run("remove", *symbols)
    assert done.status == 2 and cause in done.messages
    assert (two.root / "tailwatch.duckdb").read_bytes() == before


def test_it_says_which_source_would_bring_a_symbol_back(two):
    source = 'kind = "http"\nurl = "http://127.0.0.1/{symbol}"\nsymbols = ["SAP"]'
    two.write("tailwatch.toml", f"[sources.vendor]\n{source}")
    assert "take it out of sources.vendor" in two.run("remove", "SAP").messages
