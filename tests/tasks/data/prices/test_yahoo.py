"""The real yfinance, with every request turned to a server on 127.0.0.1."""

import json
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from servers import serve as serve
from swapping import replace_everywhere

from tailwatch.tasks.data.prices.sources import now_in_utc

yfinance = pytest.importorskip("yfinance")

DAYS = pd.bdate_range(end="2024-03-15", periods=300)
LAST = "2024-03-15"


def error(code, description):
    return json.dumps(
        {"chart": {"result": None, "error": {"code": code, "description": description}}}
    )


def chart(state, query):
    def seconds(day, time):
        return int(pd.Timestamp(f"{day:%Y-%m-%d} {time}", tz=state.zone).timestamp())

    stamps = np.array([seconds(day, "09:00") for day in DAYS])
    rows = (stamps >= int(query.get("period1", 0))) & (stamps < int(query.get("period2", 1e10)))
    hours = {"start": seconds(DAYS[-1], "09:00"), "end": seconds(DAYS[-1], state.closes_at)}
    hours |= {"timezone": "local", "gmtoffset": 0}
    closes = state.closes[rows]
    quote = {"open": closes * 0.995, "high": closes * 1.01, "low": closes * 0.98, "close": closes}
    quote["volume"] = np.random.default_rng(1).integers(900_000, 1_100_000, len(DAYS))[rows]
    dividends = {
        str(stamps[row]): {"amount": amount, "date": int(stamps[row])}
        for row, amount in state.dividends.items()
        if rows[row]
    }
    result = {
        "meta": {
            "currency": "USD",
            "instrumentType": "EQUITY",
            "exchangeTimezoneName": state.zone,
            "regularMarketPrice": state.closes[-1],
            "validRanges": ["1d", "max"],
            "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), hours),
        },
        "timestamp": stamps[rows].tolist(),
        "events": {"dividends": dividends},
        "indicators": {
            "quote": [{name: values.tolist() for name, values in quote.items()}],
            "adjclose": [{"adjclose": (closes * state.factors[rows]).tolist()}],
        },
    }
    return json.dumps({"chart": {"result": [result], "error": None}})


@pytest.fixture
def yahoo(request, serve, monkeypatch, tmp_path):
    holder = next(name for name in ("history", "feed", "replay") if name in request.fixturenames)

    def configure(**keys):
        source = {"kind": "yahoo", "symbols": ["X"], "backoff_seconds": 0, **keys}
        request.getfixturevalue(holder).declare(sources={"y": source}, ingest={"decimal": ","})

    def reply(request):
        if "/chart/" not in request.path:
            return 200, b"crumb"
        state.charts.append(request)
        if state.faults:
            status, body = state.faults.pop(0)
            return status, body.encode()
        if "/NOPE" in request.path:
            return 404, error("Not Found", "No data found").encode()
        if request.query["interval"] != "1d":
            return 422, error("Unprocessable Entity", "not for these days").encode()
        return 200, chart(state, request.query).encode()

    state = SimpleNamespace(
        closes=100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.008, len(DAYS)))),
        factors=np.full(len(DAYS), 1.0),
        dividends={},
        zone="Asia/Tokyo",
        closes_at="15:00",
        now=pd.Timestamp(f"{LAST} 22:30Z"),
        faults=[],
        charts=[],
        configure=configure,
    )
    local, _ = serve(reply)
    session = yfinance._http.requests.Session
    send = session.request

    def redirected(self, method, url, **keys):
        return send(self, method, local + urlsplit(url).path, **keys)

    monkeypatch.setattr(session, "request", redirected)
    replace_everywhere(monkeypatch, now_in_utc, lambda: state.now.tz_convert("UTC").to_pydatetime())
    yfinance.set_tz_cache_location(str(tmp_path / "yfinance"))
    yfinance.data.YfData.cache_get.cache_clear()
    configure()
    return state


def test_adjusted_closes_are_stored_with_bars_on_their_scale(replay, yahoo):
    yahoo.factors[:] = 0.8
    result = replay.fetch()
    assert (result.failures, result.notes) == ({}, [])
    stored = np.column_stack([replay.bars(), list(replay.closes().values())])
    np.testing.assert_allclose(stored, np.outer(0.8 * yahoo.closes, [0.995, 1.01, 0.98, 1]))


@pytest.mark.parametrize(
    "fault",
    [
        (500, error("Internal Server Error", "try later")),
        (200, error("Internal Server Error", "try later")),
        (401, '{"finance": {"error": {"code": "Unauthorized", "description": "Invalid Crumb"}}}'),
        (502, "<html>Bad Gateway</html>"),
        (200, "Will be right back"),
        (429, "Too Many Requests"),
    ],
)
def test_transient_errors_are_really_retried(replay, yahoo, fault):
    yahoo.faults = [fault] * 50
    cause = replay.fetch().failures["y"]
    assert "tried 4 times" in cause and "Check the symbol" not in cause
    assert len(yahoo.charts) >= 4
    # Once while the time zone is looked up, which yfinance caches, and once for the prices alone.
    for counts in ({"prices added": 300}, {}):
        yahoo.faults = [fault] * 3
        result = replay.fetch()
        assert (result.failures, result.counts, yahoo.faults) == ({}, counts, [])


def test_the_rate_limit_stops_the_other_symbols(replay, yahoo):
    yahoo.configure(symbols=list("ABC"))
    yahoo.faults = [(429, "Too Many Requests")] * 50
    assert "2 more were not tried" in replay.fetch().failures["y"]
    assert all("/chart/A" in request.path for request in yahoo.charts)


def test_an_unknown_symbol_is_not_retried(replay, yahoo):
    yahoo.configure(symbols=["NOPE", "X"])
    expected = "source y (NOPE): Yahoo has no prices (No data found). Check the symbol."
    assert replay.fetch().failures == {"y": expected}
    assert len(replay.closes()) == 300


@pytest.mark.parametrize(
    ("zone", "closes_at", "early", "final"),
    [
        ("Asia/Tokyo", "15:00", "2024-03-15 04:00", "2024-03-15 06:30"),
        ("America/New_York", "16:00", "2024-03-15 20:00:01", "2024-03-15 20:30"),
        ("Europe/London", "23:59", "2024-03-15 22:30", "2024-03-16 00:29"),
        ("Europe/London", "23:59", "2024-03-16 00:10", "2024-03-16 00:29"),
    ],
)
def test_a_bar_waits_for_the_close_and_a_margin(replay, yahoo, zone, closes_at, early, final):
    yahoo.configure(symbols=["X", "Y"])
    yahoo.zone, yahoo.closes_at, yahoo.now = zone, closes_at, pd.Timestamp(early, tz="UTC")
    [note] = replay.fetch().notes
    assert note.startswith(f"source y (X, Y): the bar of {LAST}") and f"{final} UTC" in note
    assert max(replay.closes()) == "2024-03-14"
    yahoo.now = pd.Timestamp(final, tz="UTC")
    assert replay.fetch().notes == []
    assert max(replay.closes()) == LAST


def pay(yahoo, row, share, adjusted_by):
    """Pay a share of the price as a dividend, and adjust the earlier closes by another."""
    yahoo.dividends[row] = share * yahoo.closes[row - 1]
    yahoo.closes[row:] *= 1 - share
    yahoo.factors[:row] *= 1 - adjusted_by


@pytest.mark.parametrize(
    ("share", "adjusted_by", "flagged"),
    [
        (0.06, 0.06, False),
        (0.005, 0.005, False),
        (0.003, 0.3, True),
        (0.06, 0.12, True),
        (0.06, 0, True),
        (0, -0.05, True),
    ],
)
def test_an_adjustment_that_the_close_does_not_explain(history, yahoo, share, adjusted_by, flagged):
    pay(yahoo, 200, share, adjusted_by)
    history.fetch()
    assert history.issues("unexplained_adjustment") == [f"{DAYS[200]:%Y-%m-%d}"] * flagged


@pytest.mark.slow
def test_a_repair_gives_the_true_losses_and_records_each_change(feed, yahoo):
    pytest.importorskip("sklearn")
    pay(yahoo, 200, 0.06, 0.06)
    true = -np.diff(np.log(yahoo.closes * yahoo.factors))
    yahoo.factors[:] = 1  # the dividend is not adjusted for,
    yahoo.closes[295] *= 100  # and one day is in cents
    feed.fetch()
    assert max(feed.losses().values()) > 4
    assert feed.issues("unexplained_adjustment") == [f"{DAYS[200]:%Y-%m-%d}"]
    yahoo.configure(repair=True)
    for _ in range(2):
        assert not feed.fetch().failures
        np.testing.assert_allclose(list(feed.losses().values()), true, atol=1e-6)
        assert feed.issues("repaired_price") == [f"{day:%Y-%m-%d}" for day in DAYS[[200, 295, 296]]]
        assert feed.issues("unexplained_adjustment") == []
    yahoo.configure(repair=False)
    feed.fetch()
    assert (len(feed.issues("unexplained_adjustment")), feed.issues("repaired_price")) == (1, [])


def test_bars_follow_the_rescaling_of_a_new_dividend(replay, yahoo):
    yahoo.now = pd.Timestamp("2024-03-15 04:00Z")
    replay.fetch()
    pay(yahoo, len(DAYS) - 1, 0.01, 0.01)
    yahoo.now = pd.Timestamp("2024-03-15 22:30Z")
    assert replay.fetch().counts == {"prices added": 1, "prices rescaled": 299}
    stored = np.column_stack([replay.bars(), list(replay.closes().values())])
    adjusted = yahoo.closes * yahoo.factors
    np.testing.assert_allclose(stored, np.outer(adjusted, [0.995, 1.01, 0.98, 1]))
