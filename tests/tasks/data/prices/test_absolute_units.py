"""Series of levels and of daily profits keep their own units."""

import numpy as np
import pytest


@pytest.fixture
def spread(walk):
    """A level in hundredths that crosses zero, and touches it."""
    days, _ = walk(300)
    levels = np.round(np.cumsum(np.random.default_rng(2).normal(0, 0.05, 300)), 2)
    levels -= levels[150]
    assert levels.min() < 0 < levels.max()
    return days, levels


@pytest.fixture
def profits(walk):
    return walk(300)[0], np.round(np.random.default_rng(3).normal(0, 2e4, 300))


def details(history):
    return " ".join(detail for *_, detail in history.open_issues())


def test_the_loss_of_a_level_is_minus_its_change(feed, spread):
    days, levels = spread
    feed.deliver(days[:200], levels[:200], basis="levels")
    assert feed.deliver(days[190:], levels[190:], basis="levels").counts == {"levels added": 100}
    series = feed.series()
    assert series.unit == "level" and list(series.losses) == list(levels[:-1] - levels[1:])
    assert list(feed.closes().values()) == list(levels)
    assert feed.issues() == []


@pytest.mark.parametrize(("kind", "unit"), [("levels", "level"), ("pnl", "money")])
def test_a_source_gives_them_night_after_night(feed, spread, as_csv, kind, unit):
    days, values = spread
    feed.declare(sources={"s": {"kind": "files", "path": "X.csv", "read": {"values": kind}}})
    for rows in (slice(299), slice(299, None)):
        (feed.root / "X.csv").write_text(as_csv(days[rows], values[rows], header="date,value"))
        assert not feed.fetch().failures
    series = feed.series()
    right = -np.diff(values) if kind == "levels" else -values
    assert (series.unit, list(series.losses)) == (unit, list(right))


def test_levels_are_never_rescaled(replay, walk):
    days, levels = walk()
    replay.deliver(days[:100], levels[:100], basis="levels")
    before = replay.everything()
    for other in (levels * 100, levels + 7):
        assert (
            "whole history" in replay.deliver(days[90:], other[90:], basis="levels").failures["X"]
        )
    assert replay.everything() == before
    replay.deliver(days, levels * 4, basis="levels")
    assert list(replay.losses().values()) == pytest.approx(-4 * np.diff(levels))
    assert replay.factors() == []


def test_days_without_profit_are_ordinary(feed, profits):
    days, made = profits
    made[100:] = 0
    feed.deliver(days, -made, basis="pnl")
    series = feed.series()
    assert series.unit == "money" and list(series.losses) == list(-made)
    assert np.isnat(series.previous_dates[0]) and series.start_dates[0] == days[0] - 1
    assert feed.issues() == [] and feed.closes() == {}


@pytest.mark.parametrize("row", [200, 299])
@pytest.mark.parametrize("basis", ["levels", "pnl"])
def test_a_bad_tick_is_found_in_the_series_own_units(replay, spread, profits, basis, row):
    days, values = spread if basis == "levels" else profits
    values[row] += 12 if basis == "levels" else 5e6
    replay.deliver(days, values, basis=basis)
    assert replay.issues() == [("spike", str(days[row]))]
    assert "%" not in details(replay)
    before = replay.losses()
    replay.follow_advice("spike")
    assert replay.issues("spike") == [] and replay.losses() == before


def test_a_frozen_level_is_flagged_without_a_percentage(replay, spread):
    days, levels = spread
    levels[120:] = levels[120]
    replay.deliver(days, levels, basis="levels")
    assert {kind for kind, _ in replay.issues()} == {"stale_run", "mostly_unchanged"}
    assert "%" not in details(replay)


@pytest.mark.parametrize("held", ["unstated", "levels", "returns", "pnl"])
def test_kinds_do_not_mix(replay, held):
    replay.deliver(["2024-03-14", "2024-03-15"], [0.01, 0.011], basis=held)
    before = replay.everything()
    for given in {"unstated", "levels", "returns", "pnl"} - {held}:
        assert "--replace" in replay.deliver(["2024-03-18"], [0.012], basis=given).failures["X"]
    assert replay.everything() == before


def test_prices_can_be_loaded_again_as_levels(feed, spread):
    days, levels = spread
    feed.deliver(days, levels)
    assert feed.issues("non_positive_price")
    feed.deliver(days, levels, basis="levels", replace=True)
    assert feed.issues() == [] and feed.sql("FROM unusable_prices") == []
    assert list(feed.losses().values()) == list(levels[:-1] - levels[1:])
    assert feed.sql("SELECT basis, unit FROM series") == [("levels", "level")]


@pytest.mark.parametrize("basis", ["levels", "returns", "pnl"])
def test_corrections_are_in_the_terms_of_the_file(feed, spread, basis):
    days, written = spread[0], spread[1] / 100
    sign = 1 if basis == "levels" else -1
    feed.deliver(np.delete(days, 30), sign * np.delete(written, 30), basis=basis)
    delivered = feed.losses()
    feed.correct({days[10]: -0.002, days[20]: "drop", days[30]: 0})
    feed.deliver(days[:25], sign * written[:25], basis=basis)
    right = written.copy()
    right[[10, 30]] = -0.002, 0
    feed.deliver(np.delete(days, 20), sign * np.delete(right, 20), basis=basis, symbol="RIGHT")
    assert feed.losses() == feed.losses("RIGHT")
    record = "close FROM replaced_prices" if basis == "levels" else "loss FROM replaced_losses"
    assert feed.sql(f"SELECT {record} ORDER BY date") == [
        (sign * written[row],) for row in (10, 20)
    ]
    feed.correct({})
    assert feed.losses() == delivered
