"""The notebook's figures are a workspace's, and `read` returns that workspace's tables."""

import datetime

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, wti
from pandas.testing import assert_frame_equal

from tailwatch.config import RefusalError
from tailwatch.notebook import DataWarning, backtest, forecast, read

MODELS = ["ensemble", "range_ensemble", "garch_evt", "historical"]


@pytest.fixture(scope="module")
def prices():
    """Bars with a dividend and a day without its high, and closes with empty holidays."""
    bars = nasdaq.load().iloc[-400:].copy()
    bars.loc[:"2018-10-01", "Adj Close"] *= 0.98
    bars.loc["2018-11-01", "High"] = np.nan
    return {"NASDAQ": bars, "WTI": wti.load().iloc[-400:].set_axis(["Close"], axis=1)}


@pytest.fixture(scope="module")
def root(new_workspace, prices):
    workspace = new_workspace()
    workspace.configure(forecast=f"models = {MODELS}\nhorizons = [5]")
    for symbol, frame in prices.items():
        frame.to_csv(workspace.root / f"{symbol}.csv")
    workspace.command("ingest", *(f"{symbol}.csv" for symbol in prices))
    workspace.backfill()
    return workspace.root


def in_notebook(root, prices, horizon):
    models = read(root, "SELECT DISTINCT model FROM fits ORDER BY ALL")["model"]
    with pytest.warns(DataWarning, match="WTI: .*no value"):
        return pd.concat(
            forecast(frame, models, window=300, horizon=horizon, symbol=symbol)
            for symbol, frame in prices.items()
        )


def assert_same(ours, stored, keys):
    """Rounding alone may differ: DuckDB takes the logarithms of a workspace's bars."""
    ours, stored = (
        frame[list(ours)].sort_values(keys, ignore_index=True).astype(object).replace({pd.NA: None})
        for frame in (ours, stored)
    )
    assert len(ours) > 1000
    assert_frame_equal(ours.fillna(np.nan), stored.fillna(np.nan), rtol=1e-9, atol=1e-14)


def assert_same_backtests(made, stored):
    keys = ["symbol", "model", "level", "test"]
    # A run simulates for the headline alone, and finds the confidence set at the top level.
    plain = backtest(made, simulated=False).query("model != 'ensemble'")
    simulated = backtest(made).query("model == 'ensemble'")
    simulated = simulated.query("test != 'model_confidence_set' or level == 0.99")
    assert_same(pd.concat([plain, simulated]), stored, keys)


@pytest.mark.slow
def test_forecasts_and_backtests_equal_the_workspaces(root, prices):
    made = in_notebook(root, prices, 1)
    stored = read(
        root,
        """SELECT * FROM forecasts JOIN fits USING (symbol, model, as_of) JOIN series USING (symbol)
        LEFT JOIN outcomes USING (symbol, model, as_of, level)""",
    )
    assert_same(made, stored, ["symbol", "model", "as_of", "level"])
    assert_same_backtests(made, read(root, "backtests"))


def test_horizons_equal_the_workspaces(root, prices):
    made = in_notebook(root, prices, 5)
    known = made.dropna(subset="loss").drop(columns=["status", "reason", "volatility", "unit"])
    assert_same(known, read(root, "horizon_outcomes"), ["symbol", "model", "as_of", "level"])
    assert_same_backtests(made, read(root, "horizon_backtests"))


def test_stored_outcomes_can_be_backtested(root):
    results = backtest(read(root, "outcomes"), simulated=False)
    found, stored = (
        frame.query("test == 'kupiec'").set_index(["symbol", "model", "level"]).sort_index()
        for frame in (results, read(root, "backtests"))
    )
    assert found["p_value"].equals(stored["p_value"])


def test_a_table_or_view_is_read_by_name_and_in_order(root, prices):
    stored = read(root, "Prices").query("symbol == 'WTI'")
    assert list(stored["date"]) == list(prices["WTI"].dropna().index)
    assert list(stored["close"]) == list(prices["WTI"].dropna()["Close"])
    assert set(read(root)["symbol"]) == set(prices)


def test_parameters_are_values_and_never_sql(root):
    query = "SELECT count(*) FROM prices WHERE symbol = $name AND date >= $day"
    for day in ("2018-12-27", datetime.date(2018, 12, 27), pd.Timestamp("2018-12-27")):
        assert read(root, query, {"name": "NASDAQ", "day": day}).squeeze() == 3
    assert read(root, "FROM prices WHERE symbol = ?", ["x' OR true --"]).empty


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forecast"], "unknown table or view 'forecast'; valid: .*forecasts"),
        (["SELECT nothing FROM prices"], "the query failed.*nothing"),
        (["FROM prices WHERE symbol = ?"], "the query failed"),
        (["FROM prices WHERE symbol = ?", "WTI"], r"a list or a dict, such as \['WTI'\]"),
        (["DELETE FROM prices"], "read-only"),
        (["SELECT 1; SELECT 2"], "one query"),
        (["COPY prices TO 'out.csv'"], "read-only"),
    ],
)
def test_read_refuses_and_writes_nothing(root, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(RefusalError, match=message):
        read(root, *arguments)
    assert not list(tmp_path.iterdir())


def test_a_folder_without_a_database_is_refused(tmp_path):
    with pytest.raises(RefusalError, match=r"no tailwatch\.duckdb in"):
        read(tmp_path)
