import json
import os
import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import zip_longest
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from tailwatch.config import load_settings
from tailwatch.tasks.demo import shipped_prices
from tailwatch.tasks.ingestion import store_series
from tailwatch.tasks.store import Workspace, open_working, recorded_run

COMMAND = os.environ.get("TAILWATCH_TEST_COMMAND", str(Path(sys.executable).parent / "tailwatch"))


# A suite started in the background ignores Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


class State:
    """Rows by query. Not a list, which pytest would spend hours comparing line by line in CI."""

    def __init__(self, tables):
        self.tables = tables

    def __eq__(self, other):
        return self.tables == other.tables


def pytest_assertrepr_compare(op, left, right):
    if not (op == "==" and isinstance(left, State)):
        return None
    lines = ["the workspaces hold the same rows"]
    for query, rows in left.tables.items():
        if pairs := [(a, b) for a, b in zip_longest(rows, right.tables[query]) if a != b]:
            lines += [f"{len(pairs)} rows differ in {query}, first:", *map(repr, pairs[0])]
    return lines


class Desk:
    """A workspace as a user meets it: a config file, prices, commands and SQL."""

    def __init__(self, root, api_url):
        self.root, self.api_url = root, api_url
        root.mkdir(parents=True)
        self.configure()

    def configure(self, more="", *, forecast="", execution="workers = 1"):
        text = f"[forecast]\nwindow = 300\n{forecast}\n[execution]\n{execution}\n{more}"
        (self.root / "tailwatch.toml").write_text(text, encoding="utf-8")

    def load(self, **closes):
        workspace = Workspace.at(self.root)
        series = {name: (each.index.to_numpy(), each.to_numpy()) for name, each in closes.items()}
        with recorded_run(workspace, "ingest") as run, open_working(workspace) as store:
            assert not store_series(
                store, load_settings(self.root), run.run_id, series, ""
            ).failures
        return self

    def write(self, name, closes):
        path = self.root / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        closes.rename("close").rename_axis("date").to_csv(path)
        return path

    def rows(self, query, *parameters):
        with duckdb.connect(str(self.root / "tailwatch.duckdb"), read_only=True) as connection:
            return connection.execute(query, parameters).fetchall()

    def value(self, query, *parameters):
        [(value,)] = self.rows(query, *parameters)
        return value

    def state(self):
        """Everything that must not depend on how the work was divided into runs."""
        queries = [
            "SELECT symbol, date, close FROM prices",
            "SELECT symbol, date, loss FROM losses",
            "SELECT * EXCLUDE (run_id, definition_id) FROM forecasts",
            "SELECT * EXCLUDE (run_id, definition_id) FROM fits",
            "SELECT * EXCLUDE (run_id) FROM backtests",
            "FROM rolling_backtests",
        ]
        return State({query: self.rows(f"{query} ORDER BY ALL") for query in queries})

    def start(self, *arguments, server=True, env=None, prefix=(COMMAND,), **options):
        url = {"PREFECT_API_URL": self.api_url} if server else {}
        return subprocess.Popen(
            [*prefix, *map(str, arguments), "--dir", str(self.root)],
            cwd=self.root,
            env={**os.environ, **url, **(env or {})},
            text=True,
            start_new_session=True,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
        )

    def command(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        stdout, stderr = process.communicate(timeout=300)
        assert process.returncode == status, stderr
        assert "Traceback" not in stderr, stderr
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)


@pytest.fixture(scope="session")
def api_url():
    """One real Prefect server, on 127.0.0.1, for the flows and commands of all tests."""
    from prefect.settings import get_current_settings
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=120):
        yield get_current_settings().api.url


@pytest.fixture(scope="session")
def new_desk(tmp_path_factory, api_url):
    return lambda: Desk(tmp_path_factory.mktemp("desk") / "risk desk's", api_url)


@pytest.fixture
def desk(new_desk):
    return new_desk()


@pytest.fixture(scope="session")
def market():
    """Real closes by symbol."""
    return {
        symbol: pd.Series(closes, pd.DatetimeIndex(dates))
        for symbol, (dates, closes) in shipped_prices().items()
    }


@pytest.fixture(scope="session")
def closes(market):
    """400 closes of the S&P 500, which give 100 forecasts on a window of 300."""
    return market["SP500"][1000:1400]


@pytest.fixture
def receiver(monkeypatch):
    """A webhook at ${HOOK} that answers with `status`, and keeps what it accepted."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if server.status == 200:
                server.received.append(body)
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.received, server.status = [], 200
        server.url = f"http://127.0.0.1:{server.server_port}/s3cret"
        monkeypatch.setenv("HOOK", server.url)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
