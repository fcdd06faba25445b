"""The reader on files as vendors really write them."""

import json

import numpy as np
import pytest

from tailwatch.config import ReadOptions
from tailwatch.config.errors import RefusalError
from tailwatch.tasks.prices.reading import read_prices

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
