import datetime
import gzip
import logging
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import duckdb
import pandas as pd
import pytest

from tailwatch.tasks.prices.sources import _yahoo

CSV = b"date,close\n2024-03-14,100\n2024-03-15,101\n"
SECRET = "s3cr3t+key/0123456789abcdef"


@pytest.fixture
def serve(monkeypatch):
    """Start servers on 127.0.0.1 that give the listed replies, repeating the last."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers, finished = [], threading.Event()

    def start(*replies):
        seen = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                query = {k: v[0] for k, v in parse_qs(urlsplit(self.path).query).items()}
                seen.append(SimpleNamespace(path=self.path, query=query, headers=self.headers))
                reply = replies[min(len(seen), len(replies)) - 1]
                reply = reply(seen[-1]) if callable(reply) else reply
                if reply == "hang":
                    finished.wait()
                    return
                status, body, *headers = reply
                self.send_response(status)
                for header in headers:
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        servers.append(server)
        return f"http://127.0.0.1:{server.server_port}", seen

    yield start
    finished.set()
    for server in servers:
        server.shutdown()
        server.server_close()


def http(url, **keys):
    return {"kind": "http", "url": url, "backoff_seconds": 0, **keys}


def test_only_the_days_needed_and_an_overlap_are_fetched(desk, serve, walk, as_csv):
    days, closes = walk()
    today, factor = 100, 1

    def reply(request):
        wanted = (days >= pd.Timestamp(request.query["from"])) & (days < days[today])
        return 200, as_csv(days[wanted], closes[wanted] * factor).encode()

    url, seen = serve(reply)
    desk.configure(sources={"v": http(url + "/{symbol}?from={start:%Y%m%d}", symbols=["A/B"])})
    desk.fetch()
    today, factor = 103, 0.5
    assert desk.fetch().counts == {"prices added": 3, "prices rescaled": 100}
    since = (days[99] - 14).item().strftime("%Y%m%d")
    assert [request.path for request in seen] == ["/A%2FB?from=19900101", f"/A%2FB?from={since}"]
    assert max(desk.losses("A/B").values()) < 0.05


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
def test_only_passing_faults_are_retried(desk, serve, replies, requests, cause):
    url, seen = serve(*replies)
    desk.configure(sources={"X": http(url)}, limits={"download_megabytes": 0.01})
    failures = desk.fetch().failures
    assert len(seen) == requests
    if cause:
        assert cause in failures["X"]
        assert desk.closes() == {}
    else:
        assert not failures
        assert desk.closes() == {"2024-03-14": 100, "2024-03-15": 101}


def test_a_silent_server_times_out_and_is_given_up_on(desk, serve):
    url, _ = serve("hang")
    source = http(url + "/{symbol}", symbols=list("ABCDE"), timeout_seconds=0.05, retries=0)
    desk.configure(sources={"v": source})
    cause = desk.fetch().failures["v"]
    assert cause.count("no complete reply within 0.05 s") == 3
    assert "2 more were not tried" in cause


@pytest.mark.parametrize(
    "reply", [(204, b""), (200, b"\n"), (200, b"date,close\n"), (200, b"date,close\n2024-03-18,\n")]
)
def test_no_new_rows_is_a_quiet_success(desk, serve, reply):
    url, _ = serve((200, CSV), reply)
    desk.configure(sources={"X": http(url)})
    desk.fetch()
    before, result = desk.everything(), desk.fetch()
    assert (result.failures, result.notes, desk.everything()) == ({}, [], before)


def test_a_failing_source_or_symbol_stops_nothing_else(desk, serve):
    url, _ = serve(lambda request: (404, b"") if "BAD" in request.path else (200, CSV))
    sources = {
        "gone": {"kind": "files", "path": "nowhere/*.csv"},
        "unset": http(url + "?key=${TAILWATCH_TEST_UNSET}"),
        "v": http(url + "/{symbol}", symbols=["BAD", "X"]),
    }
    desk.configure(sources=sources)
    failures = desk.fetch().failures
    assert list(failures) == ["gone", "unset", "v"]
    assert "TAILWATCH_TEST_UNSET is not set" in failures["unset"]
    assert "(BAD)" in failures["v"]
    assert len(desk.closes()) == 2


def test_secrets_reach_the_server_and_nothing_else(desk, serve, monkeypatch, caplog):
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
    desk.configure(sources={"v": source})
    result = desk.fetch()
    assert (seen[0].query["key"], seen[0].headers["X-Key"]) == (SECRET, SECRET)
    assert "X-Key" not in redirected[0].headers
    assert desk.issues("unreadable_price")
    assert "s3cr3t" not in f"{result} {desk.everything()} {caplog.text}"


def test_files_are_read_when_new_or_changed(desk):
    inbox = desk.folder / "inbox"
    inbox.mkdir()
    desk.configure(sources={"f": {"kind": "files", "path": "inbox", "read": {"symbol": "X"}}})
    assert not desk.fetch().failures
    (inbox / "1.csv").write_bytes(CSV)
    (inbox / "2.csv").write_text("date,close\n2024-03-15,102\n")
    (inbox / "3.csv").write_text("date,close\n03/04/2024,102\n")
    assert "sources.f.read" in desk.fetch().failures["f"]
    before = desk.everything()
    assert "3.csv" in desk.fetch().failures["f"]
    assert desk.everything() == before
    assert desk.closes()["2024-03-15"] == 102
    (inbox / "2.csv").write_text("date,close\n2024-03-15,103\n")
    desk.fetch()
    assert desk.closes()["2024-03-15"] == 103


def test_a_query_on_another_database(desk):
    path = desk.folder / "other.duckdb"

    def add(symbol, days):
        with duckdb.connect(path) as other:
            other.execute("CREATE TABLE IF NOT EXISTS eod (ticker TEXT, day DATE, close DOUBLE)")
            rows = f"SELECT ?, DATE '2024-01-01' + i::INT, 100.125 + i FROM range({days}) t(i)"
            other.execute(f"INSERT INTO eod {rows}", [symbol])

    def fetch(query="SELECT * FROM eod WHERE day >= $start;", **keys):
        source = {"kind": "duckdb", "path": path.name, "query": query, "backoff_seconds": 0}
        desk.configure(sources={"db": source | keys})
        return desk.fetch()

    add("A", 60)
    assert fetch().counts == {"prices added": 60}
    add("B", 60)
    assert fetch().counts == {"prices added": 60}
    assert desk.closes("B")["2024-01-01"] == 100.125
    assert not fetch("FROM eod WHERE false").failures
    assert "single SELECT" in fetch("DROP TABLE eod").failures["db"]
    assert "missing" in fetch("FROM missing").failures["db"]
    endless = "SELECT sum(hash(i)) FROM range(10000000000000) t(i)"
    assert "took over" in fetch(endless, timeout_seconds=0.5).failures["db"]

    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as writer:
        writer.stdout.readline()
        assert "another program is writing other.duckdb; tried 4" in fetch().failures["db"]
        writer.communicate(b"\n")


@pytest.fixture
def yahoo(desk, monkeypatch):
    """The real yfinance, with a stand-in for the one class that would call out."""
    yfinance = pytest.importorskip("yfinance")
    days = pd.date_range("2024-03-13", "2024-03-15", tz="Asia/Tokyo")
    state = SimpleNamespace(
        table=pd.DataFrame({"Close": 9.0, "Adj Close": [1.125, 1.25, 1.375]}, index=days),
        now=pd.Timestamp("2024-03-15 16:00", tz="Asia/Tokyo"),
        faults=[],
        errors=yfinance.exceptions,
    )

    class Ticker:
        def __init__(self, symbol):
            pass

        def history(self, start, end, **_):
            if state.faults and not yfinance.config.debug.hide_exceptions:
                raise state.faults.pop(0)
            return state.table[(days >= start) & (days < end)] if len(state.table) else state.table

        def get_history_metadata(self):
            end = pd.Timestamp("2024-03-15 15:00", tz="Asia/Tokyo")
            return {"currentTradingPeriod": {"regular": {"end": end}}}

    monkeypatch.setattr(yfinance, "Ticker", Ticker)
    monkeypatch.setattr(_yahoo, "_now", lambda: state.now.to_pydatetime().astimezone(datetime.UTC))
    source = {"kind": "yahoo", "symbols": ["X"], "backoff_seconds": 0}
    desk.configure(sources={"y": source}, ingest={"decimal": ","})
    return state


def test_yahoo_leaves_out_the_unfinished_bar(desk, yahoo):
    yahoo.now -= pd.Timedelta(hours=2)
    desk.fetch()
    assert desk.closes() == {"2024-03-13": 1.125, "2024-03-14": 1.25}
    yahoo.now += pd.Timedelta(hours=2)
    yahoo.table.columns = pd.MultiIndex.from_product([yahoo.table.columns, ["X"]])
    desk.fetch()
    assert desk.closes()["2024-03-15"] == 1.375


def test_yahoo_faults(desk, yahoo):
    yahoo.faults = [yahoo.errors.YFTzMissingError("X")]
    assert "Check the symbol" in desk.fetch().failures["y"]
    yahoo.faults = [yahoo.errors.YFRateLimitError(), TimeoutError()]
    assert desk.fetch().counts == {"prices added": 3}
    yahoo.table = pd.DataFrame()
    assert not desk.fetch().failures
