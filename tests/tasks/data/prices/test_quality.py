import math

import numpy as np
import pytest

from tailwatch.config import ReadOptions
from tailwatch.tasks.data.prices.reading import read_prices


def test_a_stale_run_is_one_finding_that_grows(feed, walk):
    days, closes = walk()
    closes[50:81] = closes[50]
    closes[81:] *= 1.1
    feed.deliver(days[:70], closes[:70])
    result = feed.deliver(days, closes)
    assert feed.issues() == [("stale_run", str(days[51]))]
    assert "unchanged for 30 days" in result.notes[0]
    assert feed.value("SELECT last_date FROM data_issues") == days[80].item()


@pytest.mark.parametrize("basis", ["unstated", "levels", "returns"])
def test_a_confirmed_halt_is_no_finding_however_long_it_lasts_but_the_next_is(replay, walk, basis):
    days, values = walk(200)
    values = values / 1e4 if basis == "returns" else values
    for halt in (slice(50, 90), slice(180, 200)):
        values[halt] = 0 if basis == "returns" else values[halt.start - 1]
    replay.deliver(days[:70], values[:70], basis=basis)
    before = replay.losses()
    replay.follow_advice("stale_run")
    assert replay.issues("stale_run") == [] and replay.losses() == before
    replay.deliver(days[:85], values[:85], basis=basis)
    assert replay.issues("stale_run") == []
    replay.deliver(days, values, basis=basis)
    assert replay.issues("stale_run") == [str(days[180])]


def test_true_values_resolve_a_frozen_feed(feed, walk):
    days, closes = walk()
    feed.deliver(days, closes[np.minimum(np.arange(120), 100)])
    assert feed.issues() == [("stale_run", str(days[101]))]
    feed.deliver(days[95:], closes[95:])
    assert feed.issues("stale_run") == [] and list(feed.closes().values()) == list(closes)


def test_mostly_unchanged_closes_are_flagged(replay, walk):
    days, closes = walk(300)
    rows = np.arange(300)
    replay.deliver(days, closes[np.maximum.accumulate(np.where(rows % 5 < 2, rows, 0))])
    assert [kind for kind, _ in replay.issues()] == ["mostly_unchanged"]


def test_a_hundredfold_error_is_flagged_and_kept(replay):
    replay.deliver(["2024-03-13", "2024-03-14", "2024-03-15"], [14.55, 0.1455, 14.55])
    assert replay.issues() == [("spike", "2024-03-14")]
    assert len(replay.closes()) == 3


def test_a_crash_is_kept_and_not_flagged(replay, walk):
    days, closes = walk()
    closes[60:] *= 0.61
    closes[61:] *= 1.15
    replay.deliver(days, closes)
    assert replay.issues() == []
    assert replay.losses()[str(days[60])] == pytest.approx(-math.log(closes[60] / closes[59]))


@pytest.mark.parametrize("ratio", [1.5, 2, 7, 0.1])
def test_a_declared_split_is_applied_once_and_can_be_withdrawn(history, walk, ratio):
    days, closes = walk()
    day = str(days[60])
    history.deliver(days, np.where(np.arange(120) < 60, ratio, 1) * closes)
    raw = history.losses()
    assert history.issues() == [("likely_split", day)]

    history.declare(symbols={"X": {"splits": {day: ratio}}})
    history.refresh()
    declared = history.losses()
    assert list(declared.values()) == pytest.approx(-np.diff(np.log(closes)))
    assert history.issues() == []
    history.declare()
    history.refresh()
    assert history.losses() == raw

    history.declare(symbols={"X": {"splits": {day: ratio}}})
    history.refresh()
    history.deliver(days, closes)
    assert history.losses() == declared
    assert history.issues("split_not_applied") == [day]


def test_a_negative_price_is_left_out_and_the_loss_across_it_is_flagged(replay):
    for day, close in [("17", 18.31), ("20", 10.0), ("20", -36.98), ("21", 8.91)]:
        replay.deliver([f"2020-04-{day}"], [close])
    assert replay.losses() == {"2020-04-21": pytest.approx(-math.log(8.91 / 18.31))}
    assert replay.issues() == [
        ("non_positive_price", "2020-04-20"),
        ("loss_spans_bad_price", "2020-04-21"),
    ]


def test_missing_prices_invent_no_returns(feed):
    feed.deliver_files(
        "date,A,B\n2024-03-12,1,\n2024-03-13,null,\n2024-03-14,0,5\n2024-03-15,2,6\n"
    )
    assert feed.losses("A") == {"2024-03-15": pytest.approx(-math.log(2))}
    assert feed.losses("B") == {"2024-03-15": pytest.approx(-math.log(1.2))}


def test_gaps_against_a_calendar_resolve_when_filled(feed):
    feed.declare(quality={"calendar": "XNYS"})
    feed.deliver(["2024-07-03", "2024-07-05", "2024-07-09", "2024-07-13"], [100, 101, 102, 103])
    assert feed.issues("missing_session") == ["2024-07-08", "2024-07-10"]
    assert feed.issues("not_a_session") == ["2024-07-13"]
    feed.deliver(["2024-07-08"], [101.5])
    assert feed.issues("missing_session") == ["2024-07-10"]


def test_long_gaps_and_sparse_stretches(feed, walk):
    days, closes = walk(200)
    rows = [*range(0, 50, 5), *range(50, 100), *range(150, 200)]
    feed.deliver(days[rows], closes[rows])
    assert feed.issues() == [
        ("not_daily", str(days[0])),
        ("long_gap", str(days[150])),
    ]
    ends = feed.sql("SELECT last_date::VARCHAR FROM data_issues ORDER BY date")
    assert ends == [(str(days[50]),), (None,)]


def test_real_series_raise_only_real_faults(replay, shared):
    readings = [
        read_prices(path, ReadOptions(values="log_returns" if "1973" in path.name else "prices"))
        for path in (shared / "reference" / "series").glob("*.csv")
    ]
    readings += [read_prices(shared / "price-files" / "cryptodatadownload.csv")]
    readings += [read_prices(shared / "price-files" / "crsp.csv")]
    replay.store(readings)
    # Bitcoin's price quadruples overnight in that series, and Apple split 7 for 1.
    assert replay.issues() == [("likely_split", "2014-02-26"), ("likely_split", "2014-06-09")]
    assert replay.losses("BTC/USD")["2020-03-12"] == pytest.approx(-math.log(0.6102), abs=1e-4)
