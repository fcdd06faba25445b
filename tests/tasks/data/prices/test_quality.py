import math

import numpy as np
import pytest

from tailwatch.config import ReadOptions
from tailwatch.tasks.data.ingest import store_readings
from tailwatch.tasks.data.prices.reading import read_prices


def test_a_stale_run_is_one_finding_that_grows(desk, walk):
    days, closes = walk()
    closes[50:81] = closes[50]
    closes[81:] *= 1.1
    desk.put(days[:70], closes[:70])
    result = desk.put(days, closes)
    assert desk.issues() == [("stale_run", str(days[51]))]
    assert "unchanged for 30 days" in result.notes[0]
    assert desk.store.value("SELECT last_date FROM data_issues") == days[80].item()


@pytest.mark.parametrize("basis", ["unstated", "levels", "returns"])
def test_a_confirmed_halt_is_no_finding_however_long_it_lasts_but_the_next_is(desk, walk, basis):
    days, values = walk(200)
    values = values / 1e4 if basis == "returns" else values
    for halt in (slice(50, 90), slice(180, 200)):
        values[halt] = 0 if basis == "returns" else values[halt.start - 1]
    desk.deliver(days[:70], values[:70], basis)
    before = desk.losses()
    desk.follow_advice("stale_run")
    assert desk.issues("stale_run") == [] and desk.losses() == before
    desk.deliver(days[:85], values[:85], basis)
    assert desk.issues("stale_run") == []
    desk.deliver(days, values, basis)
    assert desk.issues("stale_run") == [str(days[180])]


def test_true_values_resolve_a_frozen_feed(desk, walk):
    days, closes = walk()
    desk.put(days, closes[np.minimum(np.arange(120), 100)])
    assert desk.issues() == [("stale_run", str(days[101]))]
    desk.put(days[95:], closes[95:])
    assert desk.issues("stale_run") == [] and list(desk.closes().values()) == list(closes)


def test_mostly_unchanged_closes_are_flagged(desk, walk):
    days, closes = walk(300)
    rows = np.arange(300)
    desk.put(days, closes[np.maximum.accumulate(np.where(rows % 5 < 2, rows, 0))])
    assert [kind for kind, _ in desk.issues()] == ["mostly_unchanged"]


def test_a_hundredfold_error_is_flagged_and_kept(desk):
    desk.put(["2024-03-13", "2024-03-14", "2024-03-15"], [14.55, 0.1455, 14.55])
    assert desk.issues() == [("spike", "2024-03-14")]
    assert len(desk.closes()) == 3


def test_a_crash_is_kept_and_not_flagged(desk, walk):
    days, closes = walk()
    closes[60:] *= 0.61
    closes[61:] *= 1.15
    desk.put(days, closes)
    assert desk.issues() == []
    assert desk.losses()[str(days[60])] == pytest.approx(-math.log(closes[60] / closes[59]))


@pytest.mark.parametrize("ratio", [1.5, 2, 7, 0.1])
def test_a_declared_split_is_applied_once_and_can_be_withdrawn(desk, walk, ratio):
    days, closes = walk()
    day = str(days[60])
    desk.put(days, np.where(np.arange(120) < 60, ratio, 1) * closes)
    raw = desk.losses()
    assert desk.issues() == [("likely_split", day)]

    desk.configure(symbols={"X": {"splits": {day: ratio}}})
    desk.refresh()
    declared = desk.losses()
    assert list(declared.values()) == pytest.approx(-np.diff(np.log(closes)))
    assert desk.issues() == []
    desk.configure()
    desk.refresh()
    assert desk.losses() == raw

    desk.configure(symbols={"X": {"splits": {day: ratio}}})
    desk.refresh()
    desk.put(days, closes)
    assert desk.losses() == declared
    assert desk.issues("split_not_applied") == [day]


def test_a_negative_price_is_left_out_and_the_loss_across_it_is_flagged(desk):
    for day, close in [("17", 18.31), ("20", 10.0), ("20", -36.98), ("21", 8.91)]:
        desk.put([f"2020-04-{day}"], [close])
    assert desk.losses() == {"2020-04-21": pytest.approx(-math.log(8.91 / 18.31))}
    assert desk.issues() == [
        ("non_positive_price", "2020-04-20"),
        ("loss_spans_bad_price", "2020-04-21"),
    ]


def test_missing_prices_invent_no_returns(desk):
    desk.load("date,A,B\n2024-03-12,1,\n2024-03-13,null,\n2024-03-14,0,5\n2024-03-15,2,6\n")
    assert desk.losses("A") == {"2024-03-15": pytest.approx(-math.log(2))}
    assert desk.losses("B") == {"2024-03-15": pytest.approx(-math.log(1.2))}


def test_gaps_against_a_calendar_resolve_when_filled(desk):
    desk.configure(quality={"calendar": "XNYS"})
    desk.put(["2024-07-03", "2024-07-05", "2024-07-09", "2024-07-13"], [100, 101, 102, 103])
    assert desk.issues("missing_session") == ["2024-07-08", "2024-07-10"]
    assert desk.issues("not_a_session") == ["2024-07-13"]
    desk.put(["2024-07-08"], [101.5])
    assert desk.issues("missing_session") == ["2024-07-10"]


def test_long_gaps_and_sparse_stretches(desk, walk):
    days, closes = walk(200)
    rows = [*range(0, 50, 5), *range(50, 100), *range(150, 200)]
    desk.put(days[rows], closes[rows])
    assert desk.issues() == [
        ("not_daily", str(days[0])),
        ("long_gap", str(days[150])),
    ]
    ends = desk.store.rows("SELECT last_date::VARCHAR FROM data_issues ORDER BY date")
    assert ends == [(str(days[50]),), (None,)]


def test_real_series_raise_only_real_faults(desk, shared):
    readings = [
        read_prices(path, ReadOptions(values="log_returns" if "1973" in path.name else "prices"))
        for path in (shared / "reference" / "series").glob("*.csv")
    ]
    readings += [read_prices(shared / "price-files" / "cryptodatadownload.csv")]
    readings += [read_prices(shared / "price-files" / "crsp.csv")]
    store_readings(desk.store, desk.settings, 1, readings)
    # Bitcoin's price quadruples overnight in that series, and Apple split 7 for 1.
    assert desk.issues() == [("likely_split", "2014-02-26"), ("likely_split", "2014-06-09")]
    assert desk.losses("BTC/USD")["2020-03-12"] == pytest.approx(-math.log(0.6102), abs=1e-4)
