"""The reader on files as vendors really write them."""

import json

import numpy as np
import pandas as pd
import pytest
from price_files import contents

from tailwatch.config import ReadOptions
from tailwatch.config.errors import RefusalError
from tailwatch.tasks.data.prices import PriceMemory
from tailwatch.tasks.data.prices.reading import read_prices

MONTHLY, THREE_ROWS = "crsp_monthly_negative.csv", "bloomberg_multiheader.csv"


def assert_reads_as(reading, expected):
    found = {each.symbol: each for each in reading.deliveries if len(each.dates)}
    if not expected["symbol_in_file"]:
        found = {expected["symbols"][0]: found.popitem()[1]}
    assert list(found) == expected["symbols"]
    for symbol, series in expected["series"].items():
        got = found[symbol]
        left_out = [value for _, value in series.get("non_positive", [])]
        assert len(got.dates) + len(left_out) == series["valid_rows"]
        assert reading.rows[got.symbol] == series["valid_rows"] + series["missing_rows"]
        assert [str(got.dates[0]), got.values[0]] == series["first"]
        assert [str(got.dates[-1]), got.values[-1]] == series["last"]
        assert np.sum(got.values) + sum(left_out) == pytest.approx(series["sum"], abs=1e-5)
    assert reading.stray_rows == len(expected.get("rows_without_a_date", []))


def test_every_daily_vendor_file_reads_with_no_options(shared):
    folder = shared / "price-files"
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    for name in sorted(set(expected) - {MONTHLY, THREE_ROWS}):
        print(name)
        assert_reads_as(read_prices(folder / name), expected[name])

    with pytest.raises(RefusalError, match="not daily but monthly"):
        read_prices(folder / MONTHLY)
    with pytest.raises(RefusalError, match="--date-order mdy"):
        read_prices(folder / THREE_ROWS)
    told = read_prices(folder / THREE_ROWS, ReadOptions(date_order="mdy"))
    assert_reads_as(told, expected[THREE_ROWS])


# These may be refused, if the message shows what could not be read.
MAY_BE_REFUSED = {
    "percent_factors.csv": "not prices",
    "minguo_years.csv": "113/02/08",
    "era_years.csv": "R6.2.8",
    "ddmmyyyy.csv": "ddmmyyyy.*--price-column",
    "fixed_width.txt": "fixed width",
}


def test_files_of_awkward_kinds(shared):
    folder = shared / "cases" / "files"
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        if name in MAY_BE_REFUSED:
            with pytest.raises(RefusalError, match=MAY_BE_REFUSED[name]):
                read_prices(folder / name)
            continue
        memory, options = (
            PriceMemory(None),
            ReadOptions(symbol="NIGHT" if "night" in name else None),
        )
        if "tail" in name:
            memory.learn(read_prices(folder / name.replace("tail", "history"), options).deliveries)
        found = contents(read_prices(folder / name, options, recall=memory))
        assert list(found) == list(expected["series"]), name
        for symbol, series in expected["series"].items():
            assert len(found[symbol]) == series["rows"], name
            assert dict(series["points"]).items() <= found[symbol].items(), name


@pytest.mark.slow
def test_real_bars_read_as_pandas_reads_them(shared):
    paths = sorted((shared / "ohlc").glob("*/*.csv"))
    assert paths
    for path in paths:
        frame = pd.read_csv(path).query("close > 0")
        [series] = read_prices(path).deliveries
        np.testing.assert_allclose(series.values, frame["close"], rtol=1e-14)
        np.testing.assert_allclose(series.bars, frame[["open", "high", "low"]], rtol=1e-14)
