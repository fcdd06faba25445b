"""Corrections outlive deliveries and follow rescalings; findings close and reopen with them."""

import datetime

import numpy as np
import pytest
from pydantic import ValidationError
from swapping import replace_everywhere

from tailwatch.config import PriceSettings
from tailwatch.tasks.data.prices import last_possible_day, with_changed_settings

FUTURE = np.datetime64(datetime.date.today()) + 13_000


def outstanding(history):
    kinds = ("non_positive_price", "future_date", "spike", "likely_split")
    return [(kind, day) for kind, day in history.issues() if kind in kinds]


@pytest.mark.parametrize("delivered", [1724.0, 0.0, -5.0, np.nan])
def test_a_correction_outlives_deliveries_and_can_be_taken_out(history, walk, delivered):
    days, true = walk()
    sent = true.copy()
    sent[50] = delivered
    history.deliver(days, true, "TRUE")
    history.deliver(days, sent, "SENT")
    found = outstanding(history)
    history.deliver(days[:100], sent[:100])
    history.correct({days[50]: true[50]})
    history.deliver(days, sent)
    assert (history.closes(), history.losses()) == (history.closes("TRUE"), history.losses("TRUE"))
    assert outstanding(history) == found
    kept = [] if np.isnan(delivered) else [(str(days[50]), delivered, "corrected")]
    assert history.record() == kept

    settled = history.everything()
    history.deliver(days, sent)
    history.refresh()
    assert history.everything() == settled

    history.correct({})
    assert (history.closes(), history.losses()) == (history.closes("SENT"), history.losses("SENT"))
    assert outstanding(history) == found * 2
    assert history.record()[-1][:2] == (str(days[50]), true[50])


def test_a_value_that_is_overruled_on_arrival_is_on_record(feed, walk):
    days, closes = walk()
    feed.correct({days[50]: closes[50], days[60]: "drop"})
    feed.deliver(days, np.where(np.arange(120) == 50, 9999, closes))
    assert list(feed.closes().values()) == list(np.delete(closes, 60))
    assert feed.record() == [
        (str(days[50]), 9999, "corrected"),
        (str(days[60]), closes[60], "corrected"),
    ]


@pytest.mark.parametrize("factor", [0.25, 1 / 7, 0.9873])
@pytest.mark.parametrize("overlap", [100, 10])
@pytest.mark.parametrize("tick", ["rescaled", "constant", "mended", "absent"])
def test_a_correction_follows_a_rescaling_and_no_loss_changes(history, walk, factor, overlap, tick):
    days, true = walk()
    sent = true.copy()
    sent[50] = np.nan if tick == "absent" else 9999
    history.correct({days[50]: true[50]})
    history.deliver(days[:100], sent[:100])
    before = history.losses()
    later = np.round(sent * factor, 2)
    later[50] = {"constant": 9999, "mended": round(true[50] * factor, 2)}.get(tick, later[50])
    history.deliver(days[100 - overlap :], later[100 - overlap :])
    assert history.closes()[str(days[50])] == pytest.approx(true[50] * factor, rel=1e-3)
    assert before.items() <= history.losses().items()
    history.correct({days[50]: true[50], days[110]: "drop"})
    assert history.closes()[str(days[50])] == pytest.approx(true[50] * factor, rel=1e-3)
    history.correct({})
    delivered = later[50] if overlap == 100 else sent[50] * factor
    assert history.closes().get(str(days[50]), np.nan) == pytest.approx(
        delivered, 1e-3, nan_ok=True
    )


@pytest.mark.parametrize("row", [59, 60])
def test_a_missing_day_beside_an_ex_date_stays_on_its_side(replay, walk, row):
    days, true = walk()
    raw = np.where(np.arange(120) < 60, 4, 1) * true
    replay.correct({days[row]: raw[row]})
    replay.deliver(np.delete(days, row), np.delete(raw, row))
    replay.deliver(np.delete(days, row), np.delete(true, row))
    assert list(replay.closes().values()) == pytest.approx(true)
    assert list(replay.losses().values()) == pytest.approx(-np.diff(np.log(true)))


@pytest.mark.parametrize("written_on", [1, 0.25])
def test_a_new_correction_that_meets_a_split_may_be_on_either_scale(replay, walk, written_on):
    days, true = walk()
    sent = np.where(np.arange(120) == 50, 10, 1) * true
    replay.deliver(days[:100], sent[:100])
    replay.declare(symbols={"X": {"corrections": {str(days[50]): true[50] * written_on}}})
    replay.deliver(days, sent / 4)
    assert list(replay.closes().values()) == pytest.approx(true / 4)


def test_a_correction_follows_a_replaced_history(feed, walk):
    days, true = walk()
    sent = np.where(np.arange(120) == 50, 10, 1) * true
    feed.correct({days[50]: true[50]})
    feed.deliver(days, sent)
    feed.deliver(days[20:], sent[20:] / 4, replace=True)
    assert list(feed.closes().values()) == pytest.approx(true[20:] / 4)


@pytest.mark.parametrize(
    ("kind", "rows", "times"),
    [
        ("spike", slice(50, 51), 0.5),
        ("spike", slice(50, 53), 3),
        ("likely_split", slice(50, None), 0.3),
        ("non_positive_price", slice(50, 51), -0.37),
        ("non_positive_price", slice(50, 51), 0),
    ],
)
def test_the_line_in_a_finding_confirms_it_even_through_a_split(history, walk, kind, rows, times):
    days, closes = walk()
    closes[rows] = np.round(closes[rows] * times, 2)
    history.deliver(days[:100], closes[:100], "^X Y")

    def rows():
        return [history.by_date(table, "^X Y") for table in ("losses", "prices", "unusable_prices")]

    before = rows()
    assert outstanding(history) == [(kind, str(days[50]))]
    history.follow_advice(kind)
    assert outstanding(history) == []
    assert rows() == before and history.record() == []
    for first in (90, 0):
        history.deliver(days[first:], np.round(closes[first:] / 7, 2), "^X Y")
        assert outstanding(history) == []
        assert set(before[0]) <= set(rows()[0])
    if kind == "non_positive_price":
        assert rows()[2] == [(str(days[50]), round(closes[50] / 7, 2))]
    history.declare()
    history.refresh()
    assert outstanding(history) == [(kind, str(days[50]))]


def test_the_line_for_a_split_takes_it_out(replay, walk):
    days, closes = walk()
    replay.deliver(days, np.where(np.arange(120) < 60, 4, 1) * closes)
    replay.follow_advice("likely_split", "splits")
    assert list(replay.losses().values()) == pytest.approx(-np.diff(np.log(closes)))


def test_a_mistyped_correction_is_flagged_as_such(replay, walk):
    days, closes = walk()
    replay.deliver(days, closes)
    notes = replay.correct({days[50]: closes[50] * 10})
    assert outstanding(replay) == [("spike", str(days[50]))] and not notes.failures
    assert "from `corrections`" in str(replay.open_issues())


@pytest.mark.parametrize("remedy", ["delivery", "drop", "replace"])
def test_a_non_positive_close_stands_until_it_is_dealt_with(history, walk, remedy):
    days, closes = walk()
    history.deliver(days[:100], closes[:100])
    history.deliver(days[100:101], [-36.98])
    history.deliver(days[101:], closes[101:])
    assert outstanding(history) == [("non_positive_price", str(days[100]))]
    assert history.by_date("unusable_prices", "X") == [(str(days[100]), -36.98)]
    if remedy == "drop":
        history.correct({days[100]: "drop"})
    else:
        rows = slice(100, 101) if remedy == "delivery" else slice(105, None)
        history.deliver(days[rows], closes[rows], replace=remedy == "replace")
    assert (
        outstanding(history),
        history.by_date("unusable_prices", "X"),
        history.issues("loss_spans_bad_price"),
    ) == ([], [], [])
    assert -36.98 in [close for _, close, _ in history.record()]
    history.declare()
    history.deliver(days[100:101], [0])
    assert outstanding(history) == [("non_positive_price", str(days[100]))]


@pytest.mark.parametrize("basis", ["unstated", "levels", "returns", "pnl"])
def test_a_row_from_the_future_is_kept_out_until_dealt_with(history, walk, basis):
    days, values = walk()
    values = values / 1e4 if basis == "returns" else values
    history.deliver(days, values, basis=basis, symbol="TRUE")
    history.deliver([*days[:-1], FUTURE], values, basis=basis)
    assert history.losses() == dict(list(history.losses("TRUE").items())[:-1])
    found = [("future_date", str(FUTURE))]
    assert outstanding(history) == found
    history.follow_advice("future_date")
    assert outstanding(history) == []
    history.correct({})
    history.deliver(days[10:12], values[10:12], basis=basis)
    assert outstanding(history) == found
    history.deliver(days[-1:], values[-1:], basis=basis)
    assert (outstanding(history), history.losses()) == ([], history.losses("TRUE"))


def test_future_dates_alone_make_no_symbol_and_a_future_correction_no_price(replay, walk):
    assert "in the future" in replay.deliver([FUTURE], [1]).failures["X"]
    replay.deliver(*walk())
    replay.correct({FUTURE: 100})
    assert len(replay.closes()) == 120 and outstanding(replay) == [("future_date", str(FUTURE))]


def test_a_store_that_holds_a_future_row_recovers(feed, walk, monkeypatch):
    days, closes = walk()
    feed.declare(portfolios={"P": {"weights": {"X": 1}}})
    with monkeypatch.context() as patch:
        replace_everywhere(patch, last_possible_day, FUTURE.item)
        feed.deliver([*days[:-1], FUTURE], closes)
    assert str(FUTURE) in feed.losses("P")
    feed.refresh()
    assert max(feed.closes()) == max(feed.losses()) == max(feed.losses("P")) == str(days[-2])
    assert feed.record() == [(str(FUTURE), closes[-1], "removed")]
    assert outstanding(feed) == [("future_date", str(FUTURE))]


def test_settings_with_no_corrections_keep_the_first_release_s_mark(feed, walk):
    feed.deliver(*walk())
    # As release 0294700 stores it for the default settings.
    assert feed.column("SELECT mark FROM _price_marks WHERE scope = 'checked'") == [
        "4b29277270408608"
    ]
    feed.declare(symbols={"X": {"corrections": {"2020-01-02": "drop"}}})
    assert with_changed_settings(feed.working, feed.settings) == ["X"]


@pytest.mark.parametrize("value", [True, "172,4", float("nan"), [1]])
def test_a_correction_is_a_number_or_drop(value):
    with pytest.raises(ValidationError, match='or "drop"') as refusal:
        PriceSettings(symbols={"X": {"corrections": {"2024-03-05": value}}})
    assert refusal.value.error_count() == 1


@pytest.mark.parametrize("seed", range(4))
def test_random_nights_leave_what_a_plain_model_of_them_does(replay, walk, seed):
    """The model keeps delivered values and corrections apart, on the first night's scale."""
    rng = np.random.default_rng(seed)
    days, true = walk(80, seed)
    sent, scale, stated, meant = true.copy(), 1.0, {}, {}
    replay.deliver(days[:60], sent[:60])
    for night in range(61, 81):
        row, event = int(rng.integers(1, night - 5)), rng.integers(6)
        if event == 0:
            scale *= rng.choice([0.5, 3, 0.99])
        elif event == 1:
            sent[row] = true[row] * rng.choice([0, -1, 10, 1])
        elif event < 5:
            meant[row] = rng.choice([np.nan, true[row], true[row] * 1.01])
            stated[str(days[row])] = "drop" if np.isnan(meant[row]) else meant[row] * scale
        elif meant:
            del stated[str(days[meant.popitem()[0]])]
        replay.declare(symbols={"X": {"corrections": stated}})
        first = 0 if event == 1 else rng.choice([0, night - 5])
        assert not replay.deliver(days[first:night], sent[first:night] * scale).failures

        expected = np.array([meant.get(at, sent[at]) for at in range(night)]) * scale
        usable, bad = expected > 0, expected <= 0
        assert list(replay.closes()) == list(map(str, days[:night][usable]))
        assert list(replay.closes().values()) == pytest.approx(expected[usable])
        assert list(replay.losses().values()) == pytest.approx(-np.diff(np.log(expected[usable])))
        assert [close for _, close in replay.by_date("unusable_prices", "X")] == pytest.approx(
            expected[bad]
        )
        assert replay.issues("non_positive_price") == list(map(str, days[:night][bad]))
