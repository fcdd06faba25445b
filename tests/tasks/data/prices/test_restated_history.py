"""Rescalings change no loss; corrections change two; the order of arrival changes nothing."""

import math

import numpy as np
import pytest
from swapping import replace_everywhere

from tailwatch.tasks.store.prices import write_marks


def changed(before, after):
    return [day for day in before if before[day] != after[day]]


def test_losses_are_minus_the_log_of_the_price_ratio(feed):
    feed.deliver(["2024-03-18", "2024-03-14", "2024-03-15", "2024-03-19"], [90, 100, np.nan, 90])
    assert feed.losses() == {"2024-03-18": pytest.approx(-math.log(0.9)), "2024-03-19": 0}
    assert math.copysign(1, feed.losses()["2024-03-19"]) == 1
    assert str(feed.value("SELECT min(previous_date) FROM losses")) == "2024-03-14"


def test_the_order_of_arrival_does_not_change_a_bit(replay, walk):
    days, closes = walk(60)
    replay.deliver(days, closes, "WHOLE")
    for piece in np.array_split(np.random.default_rng(1).permutation(60), 12):
        replay.deliver(days[piece], closes[piece] + (piece == 30))
    replay.deliver(days[25:35], closes[25:35])
    assert replay.losses() == replay.losses("WHOLE")


def test_loading_the_same_files_again_changes_no_row(feed, walk, as_csv):
    days, closes = walk()
    first = as_csv(days[:100], np.where(np.arange(100) == 40, 0, closes[:100])) + "Total,5\n"
    later = np.round(closes / 4, 2)
    later[95] += 1
    files = first, as_csv(days[90:], later[90:])
    feed.deliver_files(*files)
    before = feed.everything()
    assert not feed.deliver_files(*files).counts
    assert feed.everything() == before


@pytest.mark.parametrize("factor", [0.25, 1 / 7, 10, 0.9873, 0.9996])
@pytest.mark.parametrize("overlap", [100, 10, 2])
def test_a_rounded_rescaling_keeps_every_loss(history, walk, factor, overlap):
    days, closes = walk()
    history.deliver(days[:100], closes[:100])
    before = history.losses()
    rescaled = np.round(closes * factor, 2)
    history.deliver(days[100 - overlap :], rescaled[100 - overlap :])
    assert changed(before, history.losses()) == []
    assert list(history.losses().values()) == pytest.approx(-np.diff(np.log(closes)), abs=1e-3)
    assert list(history.closes().values()) == pytest.approx(closes * factor, rel=1e-3)
    assert history.factors() == [pytest.approx(factor, 1e-3)]
    assert [close for _, close, _ in history.record()] == list(closes[:100])

    # The whole history follows later, rounded by the vendor and not by us.
    history.deliver(days, rescaled)
    assert changed(before, history.losses()) == []
    settled = history.everything()
    history.deliver(days, rescaled)
    assert history.everything() == settled


def test_one_shared_day_shows_an_exact_split_but_not_a_crash(replay, walk):
    days, closes = walk()
    for symbol, factor in (("SPLIT", 0.25), ("CRASH", 0.71)):
        replay.deliver(days[:100], closes[:100], symbol)
        replay.deliver(days[99:], np.round(closes[99:] * factor, 2), symbol)
    assert max(replay.losses("SPLIT").values()) < 0.05
    assert replay.losses("CRASH")[str(days[99])] > 0.3


def test_an_adjustment_that_is_lost_and_regained_makes_no_false_return(replay, walk):
    days, closes = walk()
    replay.deliver(days[:100], closes[:100])
    before = replay.losses()
    replay.deliver(days[:101], np.where(np.arange(101) < 60, 4, 1) * closes[:101])
    assert changed(before, replay.losses()) == []
    assert replay.issues("adjustment_lost") == [str(days[60])]
    replay.deliver(days[:102], closes[:102])
    assert changed(before, replay.losses()) == []
    assert list(replay.closes().values()) == list(closes[:102])


@pytest.mark.parametrize("part", [slice(0, 120), slice(50, 120), slice(0, 60)])
def test_a_late_adjustment_takes_the_false_return_out(replay, walk, part):
    days, closes = walk()
    replay.deliver(days, np.where(np.arange(120) < 60, 4, 1) * closes)
    before = replay.losses()
    assert replay.issues("likely_split") == [str(days[60])]
    replay.deliver(days[part], closes[part])
    assert changed(before, replay.losses()) == [str(days[60])]
    assert max(replay.losses().values()) < 0.05
    assert replay.issues("likely_split") == []


def test_an_older_file_on_another_scale_is_converted(replay, walk):
    days, closes = walk()
    replay.deliver(days, closes * 4, "WHOLE")
    replay.deliver(days[50:], closes[50:])
    replay.deliver(days[:70], closes[:70] * 4)
    assert list(replay.closes().values()) == pytest.approx(closes)
    assert replay.losses() == pytest.approx(replay.losses("WHOLE"), abs=1e-14)
    settled = replay.everything()
    replay.deliver(days[:70], closes[:70] * 4)
    assert replay.everything() == settled


@pytest.mark.parametrize("part", [slice(None), slice(50, 51), slice(50, None), slice(45, 55)])
@pytest.mark.parametrize("change", [0.01, 3, -50])
def test_a_corrected_price_changes_its_two_losses(history, walk, part, change):
    days, closes = walk()
    history.deliver(days, closes)
    before, corrected = history.losses(), closes.copy()
    corrected[50] += change
    history.deliver(days[part], corrected[part])
    history.deliver(days, corrected, "FRESH")
    assert changed(before, history.losses()) == [str(days[50]), str(days[51])]
    assert history.losses() == history.losses("FRESH")
    assert history.record() == [(str(days[50]), closes[50], "corrected")]


def test_neighbours_corrected_alike_are_not_a_rescaling(replay, walk):
    days, closes = walk()
    replay.deliver(days, closes)
    closes[50:53] *= 1.05
    replay.deliver(days[50:53], closes[50:53])
    replay.deliver(days, closes, "FRESH")
    assert replay.losses() == replay.losses("FRESH")


@pytest.mark.parametrize("row", [90, 91, 95, 99])
def test_a_correction_within_a_rescaled_overlap(replay, walk, row):
    days, closes = walk()
    replay.deliver(days[:100], closes[:100])
    before = replay.losses()
    closes[row] *= 1.03
    replay.deliver(days[90:], np.round(closes[90:] / 4, 2))
    assert changed(before, replay.losses()) == [str(day) for day in days[row : min(row + 2, 100)]]
    assert list(replay.losses().values()) == pytest.approx(-np.diff(np.log(closes)), abs=1e-3)


def test_single_precision_jitter_is_not_a_change(replay, walk):
    days, closes = walk()
    replay.deliver(days, closes * 0.987654321)
    before = replay.everything()
    replay.deliver(days[-10:], (closes[-10:] * 0.987654321).astype(np.float32))
    assert replay.everything() == before


def test_a_live_quote_gives_way_to_the_close(feed):
    feed.deliver_files("date,close\n2024-03-13,100\n2024-03-14,101.5\n")
    feed.deliver_files("date,close\n2024-03-14,99\n2024-03-15,98\n")
    assert feed.closes() == {"2024-03-13": 100, "2024-03-14": 99, "2024-03-15": 98}
    assert feed.losses()["2024-03-14"] == pytest.approx(-math.log(0.99))
    assert feed.sql("SELECT close, run_id, replaced_run_id FROM replaced_prices") == [(101.5, 1, 2)]


def test_close_is_not_spliced_to_adjusted_close_silently(feed, walk, as_csv):
    days, closes = walk()
    feed.deliver_files(
        as_csv(days[:100], closes[:100], closes[:100] / 2, header="Date,Close,Adj Close")
    )
    column = "SELECT price_column FROM series"
    assert feed.value(column) == "Adj Close"
    before = feed.everything()
    result = feed.deliver_files(as_csv(days[100:], closes[100:], header="Date,Close"))
    assert "--allow-basis-change" in result.failures["X"]
    assert feed.everything() == before

    feed.deliver_files(as_csv(days[95:], closes[95:], header="Date,Close"))
    assert feed.value(column) == "Close"
    assert feed.issues("basis_changed") == [str(days[95])]
    assert list(feed.losses().values()) == pytest.approx(-np.diff(np.log(closes)))


def test_another_instrument_is_refused_unless_it_replaces(replay, walk, as_csv):
    replay.deliver_files(as_csv(*walk()))
    days, other = walk(seed=5, start=30)
    text = as_csv(days[60:], other[60:])
    assert "--replace" in replay.deliver_files(text).failures["X"]
    assert replay.deliver_files(text, replace=True).counts == {
        "prices corrected": 60,
        "prices removed": 60,
    }
    assert list(replay.closes().values()) == list(other[60:])
    assert len(replay.losses()) == 59


def test_returns_are_stored_as_losses_and_not_mixed_with_prices(feed):
    feed.deliver_files("date,ret\n2024-03-15,0.02\n", values="log_returns")
    feed.deliver_files("date,ret\n2024-03-14,-0.01\n", values="log_returns")
    assert feed.losses() == {"2024-03-14": 0.01, "2024-03-15": -0.02}
    previous = feed.sql("SELECT previous_date::VARCHAR FROM losses ORDER BY date")
    assert previous == [(None,), ("2024-03-14",)]
    assert not feed.refresh().failures
    assert "held as returns" in feed.deliver(["2024-03-18"], [5.0]).failures["X"]


def test_an_ingest_that_fails_midway_leaves_nothing(feed, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    feed.refresh()
    before = feed.everything()
    replace_everywhere(monkeypatch, write_marks, fail)
    with pytest.raises(OSError, match="disk full"):
        feed.deliver(["2024-03-14", "2024-03-15"], [1, 2])
    assert feed.everything() == before
    monkeypatch.undo()
    assert feed.deliver(["2024-03-14"], [1], "it's; --").counts == {"prices added": 1}


@pytest.mark.parametrize("seed", range(3))
def test_a_replay_of_eventful_nights_tracks_the_true_returns(replay, walk, seed):
    """Each night brings ten days, rounded on the day's scale, the last of them a live quote."""
    rng = np.random.default_rng(seed)
    days, true = walk(75, seed, start=900)
    replay.deliver(days[:50], true[:50])
    scale = 1.0
    for night in range(51, 76):
        scale *= rng.choice([1, 1, 1, 0.5, 3, 0.993])
        sent = true[:night] * scale
        sent[-1] *= 1 + rng.choice([-0.005, 0.005]) * (night < 75)
        before = replay.losses()
        assert not replay.deliver(days[night - 10 : night], np.round(sent[-10:], 2)).failures
        assert changed(before, replay.losses()) in ([], [str(days[night - 2])])
    assert list(replay.losses().values()) == pytest.approx(-np.diff(np.log(true)), abs=5e-4)


@pytest.mark.parametrize("remedy", ["drop", "confirm", "deliver"])
def test_a_row_that_the_vendor_withdraws_is_named_until_it_is_dealt_with(history, walk, remedy):
    days, true = walk()
    sent = np.where(np.arange(120) == 50, 0.85, 1) * true
    history.deliver(days, sent)
    history.deliver(days[::3], sent[::3])
    assert history.issues() == []
    history.deliver(np.delete(days, 50), np.delete(true, 50))
    history.deliver(days[-10:], true[-10:])
    assert history.issues() == [("withdrawn_row", str(days[50]))]
    if remedy == "drop":
        history.follow_advice("withdrawn_row")
    else:
        history.correct({days[50]: sent[50]}) if remedy == "confirm" else history.deliver(
            days, sent
        )
    assert history.issues("withdrawn_row") == []
    assert len(history.closes()) == 120 - (remedy == "drop")


def test_status_shows_a_withdrawn_row(workspace, closes):
    workspace.configure(forecast='models = ["historical"]').load(X=closes)
    workspace.load(X=closes.drop(closes.index[-9])).night()
    done = workspace.command("status", status=1)
    assert f'{closes.index[-9].date()} = "drop"' in done.stdout + done.stderr
