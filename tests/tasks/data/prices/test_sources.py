import gzip
import io
import logging
import subprocess
import sys
import zipfile

import duckdb
import numpy as np
import pandas as pd
import pytest
from servers import serve as serve, waits as waits
from swapping import replace_everywhere

from tailwatch.config import PriceSettings
from tailwatch.tasks.data.prices.reading import read_prices
from tailwatch.tasks.data.prices.sources import definition_of

CSV = b"date,close\n2024-03-14,100\n2024-03-15,101\n"
SENT_AT = "Fri, 15 Mar 2024 10:00:00 GMT"
SECRET = "s3cr3t+key/0123456789abcdef"


def http(url, **keys):
    return {"kind": "http", "url": url, "backoff_seconds": 0, **keys}


def test_only_the_days_needed_and_an_overlap_are_fetched(feed, serve, walk, as_csv):
    days, closes = walk()
    today, factor = 100, 1

    def reply(request):
        wanted = (days >= pd.Timestamp(request.query["from"])) & (days < days[today])
        return 200, as_csv(days[wanted], closes[wanted] * factor).encode()

    url, seen = serve(reply)
    feed.declare(sources={"v": http(url + "/{symbol}?from={start:%Y%m%d}", symbols=["A/B"])})
    feed.fetch()
    today, factor = 103, 0.5
    assert feed.fetch().counts == {"prices added": 3, "prices rescaled": 100}
    since = (days[99] - 14).item().strftime("%Y%m%d")
    assert [request.path for request in seen] == ["/A%2FB?from=19900101", f"/A%2FB?from={since}"]
    assert max(feed.losses("A/B").values()) < 0.05


@pytest.mark.parametrize(
    ("replies", "requests", "cause"),
    [
        ([(503, b""), (429, b"", ("Retry-After", "0")), (200, CSV)], 3, None),
        ([(200, CSV[:-3], ("Content-Length", str(len(CSV)))), (200, CSV)], 2, None),
        ([(500, b"")], 4, "500 Internal Server Error; tried 4 times"),
        ([(404, b"")], 1, "404"),
        ([(401, b"")], 1, "key or token"),
        ([(200, b"<html>Log in</html>")], 1, "web page"),
        ([(302, b"", ("Location", "/again"))], 6, "redirected"),
        ([(200, CSV * 1000)], 1, "download_megabytes"),
        ([(200, gzip.compress(CSV * 1000), ("Content-Encoding", "gzip"))], 1, "download_megabytes"),
    ],
)
def test_only_transient_errors_are_retried(replay, serve, replies, requests, cause):
    url, seen = serve(*replies)
    replay.declare(sources={"X": http(url)}, limits={"download_megabytes": 0.01})
    failures = replay.fetch().failures
    assert len(seen) == requests
    if cause:
        assert cause in failures["X"]
        assert replay.closes() == {}
    else:
        assert not failures
        assert replay.closes() == {"2024-03-14": 100, "2024-03-15": 101}


def test_a_silent_server_times_out_and_is_given_up_on(replay, serve):
    url, _ = serve("hang")
    source = http(url + "/{symbol}", symbols=list("ABCDE"), timeout_seconds=0.05, retries=0)
    replay.declare(sources={"v": source})
    cause = replay.fetch().failures["v"]
    assert cause.count("no complete reply within 0.05 s") == 3
    assert "2 more were not tried" in cause


@pytest.mark.parametrize(
    "reply", [(204, b""), (200, b"\n"), (200, b"date,close\n"), (200, b"date,close\n2024-03-18,\n")]
)
def test_no_rows_is_a_failure_until_some_have_come(history, serve, reply):
    url, _ = serve(reply, (200, CSV), reply)
    history.declare(sources={"X": http(url)})
    assert "never delivered a price" in history.fetch().failures["X"]
    history.fetch()
    before, result = history.everything(), history.fetch()
    assert (result.failures, result.notes, history.everything()) == ({}, [], before)


def test_a_failing_source_or_symbol_stops_nothing_else(feed, serve):
    url, _ = serve(lambda request: (404, b"") if "BAD" in request.path else (200, CSV))
    sources = {
        "gone": {"kind": "files", "path": "nowhere/*.csv"},
        "unset": http(url + "?key=${TAILWATCH_TEST_UNSET}"),
        "v": http(url + "/{symbol}", symbols=["BAD", "X"]),
    }
    feed.declare(sources=sources)
    failures = feed.fetch().failures
    assert list(failures) == ["gone", "unset", "v"]
    assert "TAILWATCH_TEST_UNSET is not set" in failures["unset"]
    assert "(BAD)" in failures["v"]
    assert len(feed.closes()) == 2


def test_secrets_reach_the_server_and_nothing_else(feed, serve, monkeypatch, caplog):
    monkeypatch.setenv("TOKEN", SECRET)
    caplog.set_level(logging.DEBUG)
    elsewhere, redirected = serve((200, CSV))
    echo = f"a long complaint about your key {SECRET}".encode()
    url, seen = serve(
        (403, echo),
        (200, b"date,close\n2024-03-14," + echo + b"\n2024-03-15,1\n"),
        (302, b"", ("Location", elsewhere)),
    )
    source = http(
        url + "/{symbol}?key=${TOKEN}", symbols=list("ABC"), headers={"X-Key": "${TOKEN}"}
    )
    feed.declare(sources={"v": source})
    result = feed.fetch()
    assert (seen[0].query["key"], seen[0].headers["X-Key"]) == (SECRET, SECRET)
    assert "X-Key" not in redirected[0].headers
    assert feed.issues("unreadable_price")
    assert "s3cr3t" not in f"{result} {feed.everything()} {caplog.text}"


def test_files_are_read_when_new_or_changed(feed):
    inbox = feed.root / "inbox"
    inbox.mkdir()
    feed.declare(sources={"f": {"kind": "files", "path": "inbox", "read": {"symbol": "X"}}})
    assert feed.fetch().notes == ["source f: no file has arrived in inbox yet"]
    (inbox / "1.pdf").write_bytes(b"%PDF")
    (inbox / "1.csv").write_text("date,close\n")
    for _ in range(2):
        assert "inbox has never given a price" in feed.fetch().failures["f"]
    (inbox / "1.csv").write_bytes(CSV)
    (inbox / "2.csv").write_text("date,close\n2024-03-15,102\n")
    (inbox / "3.csv").write_text("date,close\n03/04/2024,102\n")
    assert "sources.f.read" in feed.fetch().failures["f"]
    before = feed.everything()
    assert "3.csv" in feed.fetch().failures["f"]
    assert feed.everything() == before
    assert feed.closes()["2024-03-15"] == 102
    (inbox / "2.csv").write_text("date,close\n2024-03-15,103\n")
    feed.fetch()
    assert feed.closes()["2024-03-15"] == 103


def test_a_query_on_another_database(replay):
    path = replay.root / "other.duckdb"

    def add(symbol, days):
        with duckdb.connect(path) as other:
            other.execute("CREATE TABLE IF NOT EXISTS eod (ticker TEXT, day DATE, close DOUBLE)")
            rows = f"SELECT ?, DATE '2024-01-01' + i::INT, 100.125 + i FROM range({days}) t(i)"
            other.execute(f"INSERT INTO eod {rows}", [symbol])

    def fetch(query="SELECT * FROM eod WHERE day >= $start;", **keys):
        source = {"kind": "duckdb", "path": path.name, "query": query, "backoff_seconds": 0}
        replay.declare(sources={"db": source | keys})
        return replay.fetch()

    add("A", 60)
    assert fetch().counts == {"prices added": 60}
    add("B", 60)
    assert fetch().counts == {"prices added": 60}
    assert replay.closes("B")["2024-01-01"] == 100.125
    assert "never delivered a price. Check `query`" in fetch("FROM eod WHERE false").failures["db"]
    assert "single SELECT" in fetch("DROP TABLE eod").failures["db"]
    assert "missing" in fetch("FROM missing").failures["db"]
    endless = "SELECT sum(hash(i)) FROM range(10000000000000) t(i)"
    assert "took over" in fetch(endless, timeout_seconds=0.5).failures["db"]


@pytest.mark.slow
def test_a_database_that_is_being_written_is_tried_again(replay):
    path = replay.root / "other.duckdb"
    source = {"kind": "duckdb", "path": path.name, "query": "FROM eod", "backoff_seconds": 0}
    replay.declare(sources={"db": source})
    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as writer:
        writer.stdout.readline()
        assert "another program is writing other.duckdb; tried 4" in replay.fetch().failures["db"]
        writer.communicate(b"\n")


@pytest.mark.parametrize(
    ("columns", "scale"),
    [("*", 0.8), ("* EXCLUDE (adj_close)", 1), ("ticker, day, high, low, open, close", 1)],
)
def test_a_database_gives_bars_on_the_scale_of_the_close(replay, walk, columns, scale):
    days, closes = walk()
    bars = np.outer(closes, [0.995, 1.01, 0.98, 1])
    table = pd.DataFrame(bars, columns=["open", "high", "low", "close"])
    table = table.assign(adj_close=0.8 * closes, day=days, ticker="X", volume=1000)
    table.loc[50, "high"] = np.nan
    with duckdb.connect(replay.root / "other.duckdb") as other:
        other.from_df(table).create("eod")
    source = {"kind": "duckdb", "path": "other.duckdb", "query": f"SELECT {columns} FROM eod"}
    replay.declare(sources={"db": source})
    assert not replay.fetch().failures
    stored = np.column_stack([replay.bars(), list(replay.closes().values())])
    assert np.isnan(stored[50, 1]) and stored[50, 3] == pytest.approx(scale * closes[50])
    np.testing.assert_allclose(np.delete(stored, 50, 0), scale * np.delete(bars, 50, 0))


@pytest.mark.parametrize("kind", ["files", "http", "http with symbols", "zip"])
def test_a_single_row_is_read_as_its_history_was(history, serve, kind):
    earlier = b"Datum;Kurs\n27/03/2024;1,25\n28/03/2024;1,262\n01/04/2024;1,27\n"
    tonight = b"Datum;Kurs\n02/04/2024;1,281\n"
    pack = zipped if kind == "zip" else bytes
    url, _ = serve((200, pack(earlier)), (200, pack(tonight)))
    sources = {
        "files": {"kind": "files", "path": "X.csv"},
        "http with symbols": http(url + "/{symbol}", symbols=["X"]),
    }
    history.declare(sources={"X": sources.get(kind, http(url))})
    for content in (earlier, tonight):
        (history.root / "X.csv").write_bytes(content)
        assert not history.fetch().failures
    assert list(history.closes().items())[-2:] == [("2024-04-01", 1.27), ("2024-04-02", 1.281)]


def test_a_symbol_that_has_never_delivered_fails_every_night(replay, serve):
    known = {"/AAPL"}
    url, _ = serve(lambda request: (200, CSV if request.path in known else b"No data"))
    replay.declare(sources={"v": http(url + "/{symbol}", symbols=["APPL", "AAPL"])})
    expected = (
        'source v (APPL): it has never delivered a price; the reply is "No data". '
        "Check `url` and the symbol."
    )
    assert replay.fetch().failures == {"v": expected}
    assert len(replay.closes("AAPL")) == 2
    known.clear()
    result = replay.fetch()
    assert result.failures == {"v": expected}
    assert result.notes == ['source v (AAPL): the server answered "No data"']


@pytest.mark.parametrize(
    ("status", "text"),
    [
        (200, "Exceeded the daily hits limit"),
        (200, '{"Information": "The rate limit of this plan is 25 requests per day."}'),
        (200, "Error: you have run over your hourly request allocation"),
        (200, '{"code": 429, "message": "You have run out of API credits for today"}'),
        (403, "Daily quota used up"),
    ],
)
def test_a_rate_limit_in_words_is_quoted_and_stops_the_requests(replay, serve, status, text):
    limited = (status, text.encode())
    url, seen = serve((200, CSV), limited, (200, CSV), (200, CSV), limited)
    replay.declare(sources={"v": http(url + "/{symbol}", symbols=list("ABC"))})
    cause = replay.fetch().failures["v"]
    assert text in cause and "1 more were not tried" in cause and "Check" not in cause
    # Those that were cut off come first next time, and one that has delivered can fail too.
    assert text in replay.fetch().failures["v"]
    assert [request.path for request in seen] == ["/A", "/B", "/B", "/C", "/A"]


def test_an_error_sent_with_status_200_is_quoted_without_the_key(replay, serve, monkeypatch):
    monkeypatch.setenv("TOKEN", "k3y-1234")
    url, _ = serve((200, CSV), (200, b"Data error: the key k3y-1234 has expired"))
    replay.declare(sources={"X": http(url + "?key=${TOKEN}")})
    replay.fetch()
    assert '"Data error: the key *** has expired"' in replay.fetch().failures["X"]


@pytest.mark.parametrize(
    ("headers", "wait"),
    [
        ({"Retry-After": "7"}, 7),
        ({"Retry-After": "2.5"}, 2.5),
        ({"Retry-After": "Fri, 15 Mar 2024 10:01:30 GMT", "Date": SENT_AT}, 90),
        ({"Retry-After": "Friday, 15-Mar-24 10:00:20 GMT", "Date": SENT_AT}, 20),
        ({"Retry-After": SENT_AT}, 1),
        ({"Retry-After": "soon"}, 1),
        ({"Retry-After": "nan"}, 1),
    ],
)
def test_retry_after_is_honoured(replay, serve, waits, headers, wait):
    url, _ = serve((503, b"", *headers.items()), (200, CSV))
    replay.declare(sources={"X": http(url, backoff_seconds=1)})
    assert (replay.fetch().failures, waits) == ({}, [wait])


@pytest.mark.parametrize(
    ("pause", "requests", "said"),
    [("3600", 1, "a pause of 3,600 s; tried once"), ("1", 4, "tried 4 times")],
)
def test_a_lasting_429_ends_the_source_for_this_run(replay, serve, waits, pause, requests, said):
    url, seen = serve((429, b"", ("Retry-After", pause)))
    replay.declare(sources={"v": http(url + "/{symbol}", symbols=list("ABC"))})
    cause = replay.fetch().failures["v"]
    assert said in cause and "2 more were not tried" in cause
    assert (len(seen), waits) == (requests, [1] * (requests - 1))


@pytest.mark.parametrize("lost", [1, 8, 200])
@pytest.mark.parametrize("headers", [[("Content-Encoding", "gzip")], []])
def test_gzip_that_is_cut_short_stores_nothing(replay, serve, walk, as_csv, lost, headers):
    packed = gzip.compress(as_csv(*walk()).encode())
    replies = [(200, packed[:-lost], *headers)]
    url, _ = serve(lambda _: replies[0])
    replay.declare(sources={"X": http(url)})
    assert "cut short" in replay.fetch().failures["X"]
    assert replay.closes() == {}
    replies[0] = (200, packed, *headers)
    assert replay.fetch().counts == {"prices added": 120}


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("limit", ["file_megabytes", "download_megabytes"])
@pytest.mark.parametrize("pack", [zipped, gzip.compress])
def test_packed_replies_are_read_within_the_limit_once_unpacked(replay, serve, pack, limit):
    url, _ = serve((200, pack(CSV)), (200, pack(CSV + b"2024-03-18,102\n" * 20_000)))
    replay.declare(sources={"X": http(url)}, limits={limit: 0.1})
    assert not replay.fetch().failures
    assert limit in replay.fetch().failures["X"]
    assert replay.closes() == {"2024-03-14": 100, "2024-03-15": 101}


def test_json_replies(replay, serve):
    rows = b'[{"date": "2024-03-14", "close": 100}, {"date": "2024-03-15", "close": 101}]'
    envelope = b'{"error": null, "rate_limit_left": 9, "data": %s}'
    url, _ = serve((200, envelope % rows), (200, envelope % b"[]"))
    replay.declare(sources={"X": http(url)})
    assert (replay.fetch().failures, replay.fetch().failures) == ({}, {})
    assert replay.closes() == {"2024-03-14": 100, "2024-03-15": 101}


def test_an_unexpected_error_keeps_its_traceback_but_not_the_secret(feed, serve, monkeypatch):
    def broken(*_):
        raise KeyError(SECRET)

    monkeypatch.setenv("TOKEN", SECRET)
    replace_everywhere(monkeypatch, read_prices, broken)
    feed.declare(sources={"X": http(serve((200, CSV))[0] + "?key=${TOKEN}")})
    result = feed.fetch()
    [traceback] = result.tracebacks
    assert result.failures == {"X": "source X: KeyError: '***'"}
    assert "in broken" in traceback and "s3cr3t" not in traceback


@pytest.mark.parametrize(
    ("source", "stored"),
    [
        (
            {
                "kind": "files",
                "path": "Kurse/ä*.csv",
                "read": {"date_order": "dmy", "values": "simple_returns", "percent": True},
            },
            "9dfe6c63764a3f4b",
        ),
        ({"kind": "yahoo", "symbols": ["X"], "close_margin_minutes": 5}, "b052b23cb964984f"),
        (http("http://127.0.0.1/{symbol}", symbols=["A"], start="2001-02-03"), "3bdf122004daffb7"),
    ],
)
def test_settings_hash_as_the_first_release_stored_them(source, stored):
    def definition(**more):
        settings = PriceSettings(ingest={"decimal": ","}, sources={"s": source | more})
        chosen = settings.sources["s"]
        return definition_of(chosen, settings.ingest.overridden_by(chosen.read))

    assert definition() == stored != definition(start="2020-01-01")
