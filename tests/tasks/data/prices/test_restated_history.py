"""Rescalings change no loss; corrections change two; the order of arrival changes nothing."""

import math

import numpy as np
import pytest

from tailwatch.tasks.data.prices import _storing


def changed(before, after):
    return [day for day in before if before[day] != after[day]]


def test_losses_are_minus_the_log_of_the_price_ratio(desk):
    desk.put(["2024-03-18", "2024-03-14", "2024-03-15", "2024-03-19"], [90, 100, np.nan, 90])
    assert desk.losses() == {"2024-03-18": pytest.approx(-math.log(0.9)), "2024-03-19": 0}
    assert math.copysign(1, desk.losses()["2024-03-19"]) == 1
    assert str(desk.store.value("SELECT min(previous_date) FROM losses")) == "2024-03-14"


def test_the_order_of_arrival_does_not_change_a_bit(desk, walk):
    days, closes = walk(60)
    desk.put(days, closes, "WHOLE")
    for piece in np.array_split(np.random.default_rng(1).permutation(60), 12):
        desk.put(days[piece], closes[piece] + (piece == 30))
    desk.put(days[25:35], closes[25:35])
    assert desk.losses() == desk.losses("WHOLE")


def test_loading_the_same_files_again_changes_no_row(desk, walk, as_csv):
    days, closes = walk()
    first = as_csv(days[:100], np.where(np.arange(100) == 40, 0, closes[:100])) + "Total,5\n"
    later = np.round(closes / 4, 2)
    later[95] += 1
    files = first, as_csv(days[90:], later[90:])
    desk.load(*files)
    before = desk.everything()
    assert not desk.load(*files).counts
    assert desk.everything() == before


@pytest.mark.parametrize("factor", [0.25, 1 / 7, 10, 0.9873, 0.9996])
@pytest.mark.parametrize("overlap", [100, 10, 2])
def test_a_rounded_rescaling_keeps_every_loss(desk, walk, factor, overlap):
    days, closes = walk()
    desk.put(days[:100], closes[:100])
    before = desk.losses()
    rescaled = np.round(closes * factor, 2)
    desk.put(days[100 - overlap :], rescaled[100 - overlap :])
    assert changed(before, desk.losses()) == []
    assert list(desk.losses().values()) == pytest.approx(-np.diff(np.log(closes)), abs=1e-3)
    assert list(desk.closes().values()) == pytest.approx(closes * factor, rel=1e-3)
    assert desk.store.rows("SELECT factor FROM restatements") == [(pytest.approx(factor, 1e-3),)]
    earlier = desk.store.rows("SELECT close FROM replaced_prices ORDER BY date")
    assert [close for (close,) in earlier] == list(closes[:100])

    # The whole history follows later, rounded by the vendor and not by us.
    desk.put(days, rescaled)
    assert changed(before, desk.losses()) == []
    settled = desk.everything()
    desk.put(days, rescaled)
    assert desk.everything() == settled


def test_one_shared_day_shows_an_exact_split_but_not_a_crash(desk, walk):
    days, closes = walk()
    for symbol, factor in (("SPLIT", 0.25), ("CRASH", 0.71)):
        desk.put(days[:100], closes[:100], symbol)
        desk.put(days[99:], np.round(closes[99:] * factor, 2), symbol)
    assert max(desk.losses("SPLIT").values()) < 0.05
    assert desk.losses("CRASH")[str(days[99])] > 0.3


def test_an_adjustment_that_is_lost_and_regained_makes_no_false_return(desk, walk):
    days, closes = walk()
    desk.put(days[:100], closes[:100])
    before = desk.losses()
    desk.put(days[:101], np.where(np.arange(101) < 60, 4, 1) * closes[:101])
    assert changed(before, desk.losses()) == []
    assert desk.issues("adjustment_lost") == [str(days[60])]
    desk.put(days[:102], closes[:102])
    assert changed(before, desk.losses()) == []
    assert list(desk.closes().values()) == list(closes[:102])


@pytest.mark.parametrize("part", [slice(0, 120), slice(50, 120), slice(0, 60)])
def test_a_late_adjustment_takes_the_false_return_out(desk, walk, part):
    days, closes = walk()
    desk.put(days, np.where(np.arange(120) < 60, 4, 1) * closes)
    before = desk.losses()
    assert desk.issues("likely_split") == [str(days[60])]
    desk.put(days[part], closes[part])
    assert changed(before, desk.losses()) == [str(days[60])]
    assert max(desk.losses().values()) < 0.05
    assert desk.issues("likely_split") == []


def test_an_older_file_on_another_scale_is_converted(desk, walk):
    days, closes = walk()
    desk.put(days, closes * 4, "WHOLE")
    desk.put(days[50:], closes[50:])
    desk.put(days[:70], closes[:70] * 4)
    assert list(desk.closes().values()) == pytest.approx(closes)
    assert desk.losses() == pytest.approx(desk.losses("WHOLE"), abs=1e-14)
    settled = desk.everything()
    desk.put(days[:70], closes[:70] * 4)
    assert desk.everything() == settled


@pytest.mark.parametrize("part", [slice(None), slice(50, 51), slice(50, None), slice(45, 55)])
@pytest.mark.parametrize("change", [0.01, 3, -50])
def test_a_corrected_price_changes_its_two_losses(desk, walk, part, change):
    days, closes = walk()
    desk.put(days, closes)
    before, corrected = desk.losses(), closes.copy()
    corrected[50] += change
    desk.put(days[part], corrected[part])
    desk.put(days, corrected, "FRESH")
    assert changed(before, desk.losses()) == [str(days[50]), str(days[51])]
    assert desk.losses() == desk.losses("FRESH")
    history = "SELECT close, run_id, replaced_run_id, reason FROM replaced_prices"
    assert desk.store.rows(history) == [(closes[50], 1, 2, "corrected")]


def test_neighbours_corrected_alike_are_not_a_rescaling(desk, walk):
    days, closes = walk()
    desk.put(days, closes)
    closes[50:53] *= 1.05
    desk.put(days[50:53], closes[50:53])
    desk.put(days, closes, "FRESH")
    assert desk.losses() == desk.losses("FRESH")


@pytest.mark.parametrize("row", [90, 91, 95, 99])
def test_a_correction_within_a_rescaled_overlap(desk, walk, row):
    days, closes = walk()
    desk.put(days[:100], closes[:100])
    before = desk.losses()
    closes[row] *= 1.03
    desk.put(days[90:], np.round(closes[90:] / 4, 2))
    assert changed(before, desk.losses()) == [str(day) for day in days[row : min(row + 2, 100)]]
    assert list(desk.losses().values()) == pytest.approx(-np.diff(np.log(closes)), abs=1e-3)


def test_single_precision_jitter_is_not_a_change(desk, walk):
    days, closes = walk()
    desk.put(days, closes * 0.987654321)
    before = desk.everything()
    desk.put(days[-10:], (closes[-10:] * 0.987654321).astype(np.float32))
    assert desk.everything() == before


def test_a_live_quote_gives_way_to_the_close(desk):
    desk.load("date,close\n2024-03-13,100\n2024-03-14,101.5\n")
    desk.load("date,close\n2024-03-14,99\n2024-03-15,98\n")
    assert desk.closes() == {"2024-03-13": 100, "2024-03-14": 99, "2024-03-15": 98}
    assert desk.losses()["2024-03-14"] == pytest.approx(-math.log(0.99))


def test_close_is_not_spliced_to_adjusted_close_silently(desk, walk, as_csv):
    days, closes = walk()
    desk.load(as_csv(days[:100], closes[:100], closes[:100] / 2, header="Date,Close,Adj Close"))
    column = "SELECT price_column FROM series"
    assert desk.store.value(column) == "Adj Close"
    before = desk.everything()
    result = desk.load(as_csv(days[100:], closes[100:], header="Date,Close"))
    assert "--allow-basis-change" in result.failures["X"]
    assert desk.everything() == before

    desk.load(as_csv(days[95:], closes[95:], header="Date,Close"))
    assert desk.store.value(column) == "Close"
    assert desk.issues("basis_changed") == [str(days[95])]
    assert list(desk.losses().values()) == pytest.approx(-np.diff(np.log(closes)))


def test_another_instrument_is_refused_unless_it_replaces(desk, walk, as_csv):
    desk.load(as_csv(*walk()))
    days, other = walk(seed=5, start=30)
    text = as_csv(days[60:], other[60:])
    assert "--replace" in desk.load(text).failures["X"]
    assert desk.load(text, replace=True).counts == {"prices corrected": 60, "prices removed": 60}
    assert list(desk.closes().values()) == list(other[60:])
    assert len(desk.losses()) == 59


def test_returns_are_stored_as_losses_and_not_mixed_with_prices(desk):
    desk.load("date,ret\n2024-03-15,0.02\n", values="log_returns")
    desk.load("date,ret\n2024-03-14,-0.01\n", values="log_returns")
    assert desk.losses() == {"2024-03-14": 0.01, "2024-03-15": -0.02}
    previous = desk.store.rows("SELECT previous_date::VARCHAR FROM losses ORDER BY date")
    assert previous == [(None,), ("2024-03-14",)]
    assert not desk.refresh().failures
    assert "held as returns" in desk.put(["2024-03-18"], [5.0]).failures["X"]


def test_an_ingest_that_fails_midway_leaves_nothing(desk, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    before = desk.everything()
    monkeypatch.setattr(_storing.sql, "write_marks", fail)
    with pytest.raises(OSError, match="disk full"):
        desk.put(["2024-03-14", "2024-03-15"], [1, 2])
    assert desk.everything() == before
    monkeypatch.undo()
    assert desk.put(["2024-03-14"], [1], "it's; --").counts == {"prices added": 1}


@pytest.mark.parametrize("seed", range(3))
def test_a_replay_of_eventful_nights_tracks_the_true_returns(desk, walk, seed):
    """Each night brings ten days, rounded on the day's scale, the last of them a live quote."""
    rng = np.random.default_rng(seed)
    days, true = walk(75, seed, start=900)
    desk.put(days[:50], true[:50])
    scale = 1.0
    for night in range(51, 76):
        scale *= rng.choice([1, 1, 1, 0.5, 3, 0.993])
        sent = true[:night] * scale
        sent[-1] *= 1 + rng.choice([-0.005, 0.005]) * (night < 75)
        before = desk.losses()
        assert not desk.put(days[night - 10 : night], np.round(sent[-10:], 2)).failures
        assert changed(before, desk.losses()) in ([], [str(days[night - 2])])
    assert list(desk.losses().values()) == pytest.approx(-np.diff(np.log(true)), abs=5e-4)
