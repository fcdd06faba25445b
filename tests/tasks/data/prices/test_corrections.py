"""Corrections outlive deliveries and follow rescalings; findings close and reopen with them."""

import datetime

import numpy as np
import pytest
from pydantic import ValidationError

from tailwatch.config import PriceSettings
from tailwatch.tasks.data.prices import with_changed_settings
from tailwatch.tasks.store import prices as sql

RECORD = "SELECT date::VARCHAR, close, reason FROM replaced_prices ORDER BY replaced_run_id, date"
FUTURE = np.datetime64(datetime.date.today()) + 13_000


def unusable(desk):
    return desk.store.rows("SELECT date::VARCHAR, close FROM unusable_prices ORDER BY date")


def outstanding(desk):
    kinds = ("non_positive_price", "future_date", "spike", "likely_split")
    return [(kind, day) for kind, day in desk.issues() if kind in kinds]


@pytest.mark.parametrize("delivered", [1724.0, 0.0, -5.0, np.nan])
def test_a_correction_outlives_deliveries_and_can_be_taken_out(desk, walk, delivered):
    days, true = walk()
    sent = true.copy()
    sent[50] = delivered
    desk.put(days, true, "TRUE")
    desk.put(days, sent, "SENT")
    found = outstanding(desk)
    desk.put(days[:100], sent[:100])
    desk.correct({days[50]: true[50]})
    desk.put(days, sent)
    assert (desk.closes(), desk.losses()) == (desk.closes("TRUE"), desk.losses("TRUE"))
    assert outstanding(desk) == found
    kept = [] if np.isnan(delivered) else [(str(days[50]), delivered, "corrected")]
    assert desk.store.rows(RECORD) == kept

    settled = desk.everything()
    desk.put(days, sent)
    desk.refresh()
    assert desk.everything() == settled

    desk.correct({})
    assert (desk.closes(), desk.losses()) == (desk.closes("SENT"), desk.losses("SENT"))
    assert outstanding(desk) == found * 2
    assert desk.store.rows(RECORD)[-1][:2] == (str(days[50]), true[50])


def test_a_value_that_is_overruled_on_arrival_is_on_record(desk, walk):
    days, closes = walk()
    desk.correct({days[50]: closes[50], days[60]: "drop"})
    desk.put(days, np.where(np.arange(120) == 50, 9999, closes))
    assert list(desk.closes().values()) == list(np.delete(closes, 60))
    assert desk.store.rows(RECORD) == [
        (str(days[50]), 9999, "corrected"),
        (str(days[60]), closes[60], "corrected"),
    ]


@pytest.mark.parametrize("factor", [0.25, 1 / 7, 0.9873])
@pytest.mark.parametrize("overlap", [100, 10])
@pytest.mark.parametrize("tick", ["rescaled", "constant", "mended", "absent"])
def test_a_correction_follows_a_rescaling_and_no_loss_changes(desk, walk, factor, overlap, tick):
    days, true = walk()
    sent = true.copy()
    sent[50] = np.nan if tick == "absent" else 9999
    desk.correct({days[50]: true[50]})
    desk.put(days[:100], sent[:100])
    before = desk.losses()
    later = np.round(sent * factor, 2)
    later[50] = {"constant": 9999, "mended": round(true[50] * factor, 2)}.get(tick, later[50])
    desk.put(days[100 - overlap :], later[100 - overlap :])
    assert desk.closes()[str(days[50])] == pytest.approx(true[50] * factor, rel=1e-3)
    assert before.items() <= desk.losses().items()
    desk.correct({days[50]: true[50], days[110]: "drop"})
    assert desk.closes()[str(days[50])] == pytest.approx(true[50] * factor, rel=1e-3)
    desk.correct({})
    delivered = later[50] if overlap == 100 else sent[50] * factor
    assert desk.closes().get(str(days[50]), np.nan) == pytest.approx(delivered, 1e-3, nan_ok=True)


@pytest.mark.parametrize("row", [59, 60])
def test_a_missing_day_beside_an_ex_date_stays_on_its_side(desk, walk, row):
    days, true = walk()
    raw = np.where(np.arange(120) < 60, 4, 1) * true
    desk.correct({days[row]: raw[row]})
    desk.put(np.delete(days, row), np.delete(raw, row))
    desk.put(np.delete(days, row), np.delete(true, row))
    assert list(desk.closes().values()) == pytest.approx(true)
    assert list(desk.losses().values()) == pytest.approx(-np.diff(np.log(true)))


@pytest.mark.parametrize("written_on", [1, 0.25])
def test_a_new_correction_that_meets_a_split_may_be_on_either_scale(desk, walk, written_on):
    days, true = walk()
    sent = np.where(np.arange(120) == 50, 10, 1) * true
    desk.put(days[:100], sent[:100])
    desk.configure(symbols={"X": {"corrections": {str(days[50]): true[50] * written_on}}})
    desk.put(days, sent / 4)
    assert list(desk.closes().values()) == pytest.approx(true / 4)


def test_a_correction_follows_a_replaced_history(desk, walk):
    days, true = walk()
    sent = np.where(np.arange(120) == 50, 10, 1) * true
    desk.correct({days[50]: true[50]})
    desk.put(days, sent)
    desk.deliver(days[20:], sent[20:] / 4, replace=True)
    assert list(desk.closes().values()) == pytest.approx(true[20:] / 4)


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
def test_the_line_in_a_finding_confirms_it_even_through_a_split(desk, walk, kind, rows, times):
    days, closes = walk()
    closes[rows] = np.round(closes[rows] * times, 2)
    desk.put(days[:100], closes[:100], "^X Y")
    before = desk.everything()
    assert outstanding(desk) == [(kind, str(days[50]))]
    desk.follow_advice(kind)
    assert outstanding(desk) == []
    for table in ("prices", "losses", "unusable_prices", "replaced_prices"):
        assert desk.everything()[table] == before[table]
    for first in (90, 0):
        desk.put(days[first:], np.round(closes[first:] / 7, 2), "^X Y")
        assert outstanding(desk) == []
        assert set(before["losses"]) <= set(desk.everything()["losses"])
    if kind == "non_positive_price":
        assert unusable(desk) == [(str(days[50]), round(closes[50] / 7, 2))]
    desk.configure()
    desk.refresh()
    assert outstanding(desk) == [(kind, str(days[50]))]


def test_the_line_for_a_split_takes_it_out(desk, walk):
    days, closes = walk()
    desk.put(days, np.where(np.arange(120) < 60, 4, 1) * closes)
    desk.follow_advice("likely_split", "splits")
    assert list(desk.losses().values()) == pytest.approx(-np.diff(np.log(closes)))


def test_a_mistyped_correction_is_flagged_as_such(desk, walk):
    days, closes = walk()
    desk.put(days, closes)
    notes = desk.correct({days[50]: closes[50] * 10})
    assert outstanding(desk) == [("spike", str(days[50]))] and not notes.failures
    assert "from `corrections`" in desk.store.value(
        "SELECT detail FROM data_issues WHERE kind = 'spike'"
    )


@pytest.mark.parametrize("remedy", ["delivery", "drop", "replace"])
def test_a_non_positive_close_stands_until_it_is_dealt_with(desk, walk, remedy):
    days, closes = walk()
    desk.put(days[:100], closes[:100])
    desk.put(days[100:101], [-36.98])
    desk.put(days[101:], closes[101:])
    assert outstanding(desk) == [("non_positive_price", str(days[100]))]
    assert unusable(desk) == [(str(days[100]), -36.98)]
    if remedy == "drop":
        desk.correct({days[100]: "drop"})
    else:
        rows = slice(100, 101) if remedy == "delivery" else slice(105, None)
        desk.deliver(days[rows], closes[rows], replace=remedy == "replace")
    assert (outstanding(desk), unusable(desk), desk.issues("loss_spans_bad_price")) == ([], [], [])
    assert -36.98 in [close for _, close, _ in desk.store.rows(RECORD)]
    desk.configure()
    desk.put(days[100:101], [0])
    assert outstanding(desk) == [("non_positive_price", str(days[100]))]


@pytest.mark.parametrize("basis", ["unstated", "levels", "returns", "pnl"])
def test_a_row_from_the_future_is_kept_out_until_dealt_with(desk, walk, basis):
    days, values = walk()
    values = values / 1e4 if basis == "returns" else values
    desk.deliver(days, values, basis, symbol="TRUE")
    desk.deliver([*days[:-1], FUTURE], values, basis)
    assert desk.losses() == dict(list(desk.losses("TRUE").items())[:-1])
    found = [("future_date", str(FUTURE))]
    assert outstanding(desk) == found
    desk.follow_advice("future_date")
    assert outstanding(desk) == []
    desk.correct({})
    desk.deliver(days[10:12], values[10:12], basis)
    assert outstanding(desk) == found
    desk.deliver(days[-1:], values[-1:], basis)
    assert (outstanding(desk), desk.losses()) == ([], desk.losses("TRUE"))


def test_future_dates_alone_make_no_symbol_and_a_future_correction_no_price(desk, walk):
    assert "in the future" in desk.put([FUTURE], [1]).failures["X"]
    desk.put(*walk())
    desk.correct({FUTURE: 100})
    assert len(desk.closes()) == 120 and outstanding(desk) == [("future_date", str(FUTURE))]


def test_a_store_that_holds_a_future_row_recovers(desk, walk, monkeypatch):
    days, closes = walk()
    desk.configure(portfolios={"P": {"weights": {"X": 1}}})
    with monkeypatch.context() as patch:
        for module in ("_history", "_storing"):
            patch.setattr(f"tailwatch.tasks.data.prices.{module}.last_possible_day", FUTURE.item)
        desk.put([*days[:-1], FUTURE], closes)
    assert str(FUTURE) in desk.losses("P")
    desk.refresh()
    assert sql.last_dates(desk.store) == dict.fromkeys("PX", days[-2].item())
    assert desk.store.rows(RECORD) == [(str(FUTURE), closes[-1], "removed")]
    assert outstanding(desk) == [("future_date", str(FUTURE))]


def test_settings_with_no_corrections_keep_the_first_release_s_mark(desk, walk):
    desk.put(*walk())
    # As release 0294700 stores it for the default settings.
    assert sql.load_marks(desk.store, "checked") == {"X": "4b29277270408608"}
    desk.configure(symbols={"X": {"corrections": {"2020-01-02": "drop"}}})
    assert with_changed_settings(desk.store, desk.settings) == ["X"]


@pytest.mark.parametrize("value", [True, "172,4", float("nan"), [1]])
def test_a_correction_is_a_number_or_drop(value):
    with pytest.raises(ValidationError, match='or "drop"') as refusal:
        PriceSettings(symbols={"X": {"corrections": {"2024-03-05": value}}})
    assert refusal.value.error_count() == 1


@pytest.mark.parametrize("seed", range(4))
def test_random_nights_leave_what_a_plain_model_of_them_does(desk, walk, seed):
    """The model keeps delivered values and corrections apart, on the first night's scale."""
    rng = np.random.default_rng(seed)
    days, true = walk(80, seed)
    sent, scale, stated, meant = true.copy(), 1.0, {}, {}
    desk.put(days[:60], sent[:60])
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
        desk.configure(symbols={"X": {"corrections": stated}})
        first = 0 if event == 1 else rng.choice([0, night - 5])
        assert not desk.put(days[first:night], sent[first:night] * scale).failures

        expected = np.array([meant.get(at, sent[at]) for at in range(night)]) * scale
        usable, bad = expected > 0, expected <= 0
        assert list(desk.closes()) == list(map(str, days[:night][usable]))
        assert list(desk.closes().values()) == pytest.approx(expected[usable])
        assert list(desk.losses().values()) == pytest.approx(-np.diff(np.log(expected[usable])))
        assert [close for _, close in unusable(desk)] == pytest.approx(expected[bad])
        assert desk.issues("non_positive_price") == list(map(str, days[:night][bad]))
