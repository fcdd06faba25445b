"""Bars stay on the scale of their closes, and never change a loss."""

import numpy as np
import pytest
from arch.data import sp500

from tailwatch.tasks.data.prices import clean_series
from tailwatch.tasks.tools.demo import load_demo_prices

LOSSES = "SELECT date, loss, run_id FROM losses ORDER BY date"


@pytest.fixture
def market():
    """Days, closes and bars of a path with 20 steps a day. A bar may run `late` steps too long."""

    def make(count=120, late=0):
        steps = np.random.default_rng(4).normal(0, 0.003, (count + 1) * 20)
        path = np.round(100 * np.exp(np.cumsum(steps)), 2)
        within = np.array([path[20 * day : 20 * day + 20 + late] for day in range(count)])
        bars = np.column_stack([within[:, 0], within.max(axis=1), within.min(axis=1)])
        return np.busday_offset("2020-01-01", np.arange(count)), within[:, 19].copy(), bars

    return make


def test_cleaning_keeps_each_bar_beside_its_close():
    days = np.datetime64("2024-03-11") + np.array([3, 0, 1, 1, 2, 4])
    closes = np.array([13, 10, 11, 11.5, np.nan, 0])
    delivery = clean_series("X", days, closes, "t", bars=closes[:, None] + [0, 1, -1])
    assert delivery.bars.tolist() == [[10, 11, 9], [11.5, 12.5, 10.5], [13, 14, 12]]


def test_an_old_file_adds_its_bars_and_one_without_erases_none(feed, market):
    days, closes, bars = market()
    feed.deliver(days, closes)
    before = feed.sql(LOSSES)
    assert feed.deliver(days, closes, bars=bars).counts == {"bars added": 120}
    assert (feed.bars() == bars).all() and feed.sql(LOSSES) == before
    assert feed.sql("FROM replaced_prices") == [] and feed.issues() == []
    settled = feed.everything()
    feed.deliver(days, closes)
    feed.deliver(days, closes, bars=bars * [1, np.nan, 1])
    feed.deliver(days, closes.astype(np.float32), bars=bars.astype(np.float32).astype(float))
    assert feed.everything() == settled
    series = feed.series("high", "low")
    assert list(series.columns) == ["high", "low"]
    assert series.columns["low"] == pytest.approx(np.log(bars[1:, 2] / closes[1:]))


@pytest.mark.parametrize("with_bars", [True, False])
@pytest.mark.parametrize("first", [0, 90])
def test_bars_follow_a_rescaling(history, market, first, with_bars):
    days, closes, bars = market()
    history.deliver(days[:100], closes[:100], bars=bars[:100])
    later = np.round(bars[first:] / 7, 2) if with_bars else None
    history.deliver(days[first:], np.round(closes[first:] / 7, 2), bars=later)
    assert history.bars()[:100] == pytest.approx(bars[:100] / 7, abs=0.011)
    assert history.issues("bar_misses_close") == []
    if first == 0 and with_bars:
        record = history.sql("SELECT open, high, low FROM replaced_prices ORDER BY date")
        assert (np.array(record) == bars[:100]).all()


def test_an_old_file_on_an_earlier_scale_adds_its_bars_on_the_present_one(feed, market):
    days, closes, bars = market()
    feed.deliver(days, np.round(closes / 7, 2))
    before = feed.sql(LOSSES)
    feed.deliver(days[:100], closes[:100], bars=bars[:100])
    assert feed.bars()[:100] == pytest.approx(bars[:100] / 7, abs=0.006)
    assert feed.sql(LOSSES) == before
    settled = feed.everything()
    feed.deliver(days[:100], closes[:100], bars=bars[:100])
    assert feed.everything() == settled


def test_a_corrected_bar_is_on_record(feed, market):
    days, closes, bars = market()
    feed.deliver(days, closes, bars=bars)
    before, wider = feed.sql(LOSSES), bars[50:51] + np.array([0, 1, 0])
    assert feed.deliver(days[50:51], closes[50:51], bars=wider).counts == {"bars corrected": 1}
    record = feed.sql("SELECT close, open, high, low, reason FROM replaced_prices")
    assert record == [(closes[50], *bars[50], "corrected")]
    assert (feed.bars()[50] == wider).all() and feed.sql(LOSSES) == before


def test_a_correction_keeps_a_sound_bar_but_not_one_that_the_bad_tick_stretched(feed, market):
    days, closes, bars = market()
    sent, sent_bars = closes.copy(), bars.copy()
    sent[[30, 60]] = sent_bars[60, 1] = 999
    feed.deliver(days, sent, bars=sent_bars)
    feed.correct({days[row]: closes[row] for row in (30, 60)})
    assert (feed.bars()[30] == bars[30]).all() and np.isnan(feed.bars()[60]).all()
    feed.correct({})
    assert (feed.bars() == sent_bars).all()


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("bar_inverted", lambda bars: bars[:, [0, 2, 1]]),
        ("bar_misses_close", lambda bars: bars * 1.1),
        ("bar_without_range", lambda bars: bars[:, [0, 0, 0]]),
        ("bar_not_positive", lambda bars: bars * [1, 1, 0]),
    ],
)
def test_bad_bars_are_one_finding_and_cost_no_close(history, market, kind, spoil):
    days, closes, bars = market()
    bars[20:100:2] = spoil(bars[20:100:2])
    history.deliver(days, closes, bars=bars)
    assert list(history.closes().values()) == list(closes)
    [(first, detail)] = [row[1:] for row in history.open_issues() if row[0] == kind]
    assert first == str(days[20]) and f"40 days, to {days[98]}" in detail
    assert not (history.bars() <= 0).any()


@pytest.mark.parametrize("late", [0, 20])
def test_bars_that_run_past_their_close_are_found(replay, market, late):
    days, closes, bars = market(1000, late)
    replay.deliver(days, closes, bars=bars)
    assert replay.issues() == ([("bar_past_close", str(days[0]))] if late else [])


def test_the_demo_stores_the_bars_that_arch_ships(workspace, give_empty_database):
    give_empty_database(workspace.paths)
    load_demo_prices(workspace.paths, workspace.settings)
    bars = workspace.sql("SELECT open, high, low FROM prices WHERE symbol = 'SP500' ORDER BY date")
    assert (np.array(bars) == sp500.load()[["Open", "High", "Low"]].to_numpy()).all()
    counts = workspace.sql("SELECT symbol, count(high) FROM prices GROUP BY ALL ORDER BY ALL")
    assert counts == [("NASDAQ", 5031), ("SP500", 5031), ("WTI", 0)]


def test_levels_keep_their_bars_but_give_no_log_ratios(feed, market):
    days, closes, bars = market()
    feed.deliver(days, closes - 100, basis="levels", bars=bars - 100)
    assert (feed.bars() == bars - 100).all()
    assert np.isnan(feed.series("high").columns["high"]).all()
