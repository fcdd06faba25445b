"""Series of levels and of daily profits keep their own units."""

import numpy as np
import pytest

from tailwatch.tasks.store.losses import read_losses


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


def details(desk):
    return " ".join(detail for (detail,) in desk.store.rows("SELECT detail FROM data_issues"))


def test_the_loss_of_a_level_is_minus_its_change(desk, spread):
    days, levels = spread
    desk.deliver(days[:200], levels[:200], "levels")
    assert desk.deliver(days[190:], levels[190:], "levels").counts == {"levels added": 100}
    series = read_losses(desk.store, ["X"])["X"]
    assert series.unit == "level" and list(series.losses) == list(levels[:-1] - levels[1:])
    assert list(desk.closes().values()) == list(levels)
    assert desk.issues() == []


@pytest.mark.parametrize(("kind", "unit"), [("levels", "level"), ("pnl", "money")])
def test_a_source_gives_them_night_after_night(desk, spread, as_csv, kind, unit):
    days, values = spread
    desk.configure(sources={"s": {"kind": "files", "path": "X.csv", "read": {"values": kind}}})
    for rows in (slice(299), slice(299, None)):
        (desk.folder / "X.csv").write_text(as_csv(days[rows], values[rows], header="date,value"))
        assert not desk.fetch().failures
    series = read_losses(desk.store, ["X"])["X"]
    right = -np.diff(values) if kind == "levels" else -values
    assert (series.unit, list(series.losses)) == (unit, list(right))


def test_levels_are_never_rescaled(desk, walk):
    days, levels = walk()
    desk.deliver(days[:100], levels[:100], "levels")
    before = desk.everything()
    for other in (levels * 100, levels + 7):
        assert "whole history" in desk.deliver(days[90:], other[90:], "levels").failures["X"]
    assert desk.everything() == before
    desk.deliver(days, levels * 4, "levels")
    assert list(desk.losses().values()) == pytest.approx(-4 * np.diff(levels))
    assert desk.store.rows("FROM restatements") == []


def test_days_without_profit_are_ordinary(desk, profits):
    days, made = profits
    made[100:] = 0
    desk.deliver(days, -made, "pnl")
    series = read_losses(desk.store, ["X"])["X"]
    assert series.unit == "money" and list(series.losses) == list(-made)
    assert np.isnat(series.previous_dates[0]) and series.start_dates[0] == days[0] - 1
    assert desk.issues() == [] and desk.closes() == {}


@pytest.mark.parametrize("row", [200, 299])
@pytest.mark.parametrize("basis", ["levels", "pnl"])
def test_a_bad_tick_is_found_in_the_series_own_units(desk, spread, profits, basis, row):
    days, values = spread if basis == "levels" else profits
    values[row] += 12 if basis == "levels" else 5e6
    desk.deliver(days, values, basis)
    assert desk.issues() == [("spike", str(days[row]))]
    assert "%" not in details(desk)
    before = desk.losses()
    desk.follow_advice("spike")
    assert desk.issues("spike") == [] and desk.losses() == before


def test_a_frozen_level_is_flagged_without_a_percentage(desk, spread):
    days, levels = spread
    levels[120:] = levels[120]
    desk.deliver(days, levels, "levels")
    assert {kind for kind, _ in desk.issues()} == {"stale_run", "mostly_unchanged"}
    assert "%" not in details(desk)


@pytest.mark.parametrize("held", ["unstated", "levels", "returns", "pnl"])
def test_kinds_do_not_mix(desk, held):
    desk.deliver(["2024-03-14", "2024-03-15"], [0.01, 0.011], held)
    before = desk.everything()
    for given in {"unstated", "levels", "returns", "pnl"} - {held}:
        assert "--replace" in desk.deliver(["2024-03-18"], [0.012], given).failures["X"]
    assert desk.everything() == before


def test_prices_can_be_loaded_again_as_levels(desk, spread):
    days, levels = spread
    desk.put(days, levels)
    assert desk.issues("non_positive_price")
    desk.deliver(days, levels, "levels", replace=True)
    assert desk.issues() == [] and desk.store.rows("FROM unusable_prices") == []
    assert list(desk.losses().values()) == list(levels[:-1] - levels[1:])
    assert desk.store.rows("SELECT basis, unit FROM series") == [("levels", "level")]


@pytest.mark.parametrize("basis", ["levels", "returns", "pnl"])
def test_corrections_are_in_the_terms_of_the_file(desk, spread, basis):
    days, written = spread[0], spread[1] / 100
    sign = 1 if basis == "levels" else -1
    desk.deliver(np.delete(days, 30), sign * np.delete(written, 30), basis)
    delivered = desk.losses()
    desk.correct({days[10]: -0.002, days[20]: "drop", days[30]: 0})
    desk.deliver(days[:25], sign * written[:25], basis)
    right = written.copy()
    right[[10, 30]] = -0.002, 0
    desk.deliver(np.delete(days, 20), sign * np.delete(right, 20), basis, symbol="RIGHT")
    assert desk.losses() == desk.losses("RIGHT")
    record = "close FROM replaced_prices" if basis == "levels" else "loss FROM replaced_losses"
    assert desk.store.rows(f"SELECT {record} ORDER BY date") == [
        (sign * written[row],) for row in (10, 20)
    ]
    desk.correct({})
    assert desk.losses() == delivered
