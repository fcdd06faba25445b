"""Open, high and low arrive on the scale of the close that is used, and never cost it."""

import numpy as np
import pytest
from price_files import business_days, by_day, contents, table, wander

DAYS = business_days(30)
CLOSE = np.array(wander(30))
OPEN = np.roll(CLOSE, 1)
HIGH, LOW = (np.maximum(OPEN, CLOSE) + 0.5).round(2), (np.minimum(OPEN, CLOSE) - 0.5).round(2)
BARS = np.column_stack([OPEN, HIGH, LOW])
# A dividend halfway.
FACTOR = np.where(np.arange(30) < 15, 0.5, 0.625)
ADJUSTED = (BARS * FACTOR[:, None]).T


@pytest.mark.parametrize(
    "header",
    [
        "Date,Open,High,Low,Close",
        "Dates,PX_OPEN,PX_HIGH,PX_LOW,PX_LAST",
        "Date,Open Price,High Price,Low Price,Close Price",
        "<DATE>,<OPEN>,<HIGH>,<LOW>,<CLOSE>",
        "Datum,Eröffnung,Hoch,Tief,Schluss",
        "日期,开盘价,最高价,最低价,收盘价",
        "Date,X.Open,X.High,X.Low,X.Close",
        "",
    ],
)
def test_headings(read, header):
    [series] = read(table(header, DAYS[::-1], *BARS[::-1].T, CLOSE[::-1])).deliveries
    np.testing.assert_array_equal(series.bars, BARS)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Open,High,Low,Close", [*BARS.T, CLOSE]),
        ("Open,High,Low,Close", [*ADJUSTED, CLOSE]),
        ("Open,High,Low,Close,Adj Open,Adj High,Adj Low", [*BARS.T, CLOSE, *ADJUSTED]),
        ("Open,High,Low", ADJUSTED),
    ],
    ids=["unadjusted", "adjusted already", "both", "no other close"],
)
def test_bars_beside_an_adjusted_close(read, header, columns):
    text = table(f"Date,{header},Adj Close", DAYS, *columns, CLOSE * FACTOR)
    np.testing.assert_allclose(read(text).deliveries[0].bars, ADJUSTED.T, rtol=1e-12)


def test_the_close_that_is_asked_for_sets_the_scale(read):
    text = table("Date,Open,High,Low,Close,Adj Close", DAYS, *BARS.T, CLOSE, CLOSE * FACTOR)
    np.testing.assert_array_equal(read(text, price_column="Close").deliveries[0].bars, BARS)


def test_bars_on_a_scale_that_cannot_be_known_are_left_out(read):
    reading = read(table("Date,Open,High,Low,Adj Close", DAYS, *BARS.T, CLOSE * FACTOR))
    assert reading.deliveries[0].bars is None and "another scale" in reading.notes[0]


def test_each_symbol_gets_its_own_bars(read):
    header = "Price,Close,Close,High,High,Low,Low\nTicker,AA,BB,BB,AA,AA,BB\nDate,,,,,,"
    first, second = read(
        table(header, DAYS, CLOSE, 2 * CLOSE, 2 * HIGH, HIGH, LOW, 2 * LOW)
    ).deliveries
    np.testing.assert_array_equal(first.bars[:, 1:], BARS[:, 1:])
    np.testing.assert_array_equal(second.bars[:, 1:], 2 * BARS[:, 1:])
    assert np.isnan(first.bars[:, 0]).all()


@pytest.mark.parametrize("high", ['"1,004"', "1.004"])
def test_a_high_that_passes_a_thousand_beside_whole_closes(read, high):
    text = table("Date,High,Low,Close", DAYS[:2], [995, high], [980, 990], [985, 998])
    assert read(text).deliveries[0].bars[:, 1].tolist() == [995, 1004]


def test_the_range_of_a_year_is_no_bar(read):
    text = table("Date,52 Week High,Low (52w),Close", DAYS, HIGH, LOW, CLOSE)
    assert read(text).deliveries[0].bars is None


@pytest.mark.parametrize(
    ("cell", "found"), [("oops", 1), ('"101,5"', 1), ("3%", 1), ("1e999", 1), ("N/A", 0), ("", 0)]
)
def test_a_spoilt_bar_never_costs_the_close(read, cell, found):
    highs = [cell if index == 7 else high for index, high in enumerate(HIGH)]
    reading = read(table("Date,Open,High,Low,Close", DAYS, OPEN, highs, LOW, CLOSE))
    [series] = reading.deliveries
    assert contents(reading) == {"X": by_day(DAYS, CLOSE)}
    assert np.argwhere(np.isnan(series.bars)).tolist() == [[7, 1]]
    assert [(i.code, i.date) for i in series.issues] == [("unreadable_bar", DAYS[7])] * found


def test_swapped_headings_reach_the_store_as_a_finding(replay):
    replay.deliver_files(table("Date,Open,Low,High,Close", DAYS, *BARS.T, CLOSE))
    assert replay.closes() == by_day(DAYS, CLOSE)
    assert [kind for kind, _ in replay.issues() if "bar" in kind]
