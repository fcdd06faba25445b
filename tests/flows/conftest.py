import io
import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import zip_longest
from pathlib import Path
from unittest import mock

import duckdb
import pandas as pd
import pytest

from tailwatch.config import load_settings
from tailwatch.flows.cli import main
from tailwatch.tasks.data.ingest import store_series
from tailwatch.tasks.store import Workspace, open_working
from tailwatch.tasks.store.runs import recorded_run
from tailwatch.tasks.tools.demo import shipped_prices

COMMAND = os.environ.get("TAILWATCH_TEST_COMMAND", str(Path(sys.executable).parent / "tailwatch"))

# No test reads Prefect's events or sets an automation, and task runs can be recorded in batches.
SERVER_SETTINGS = {
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "2",
}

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

    def __init__(self, root, api_url, give_empty_database):
        self.root, self.api_url, self._give_empty_database = root, api_url, give_empty_database
        root.mkdir(parents=True)
        self.configure()

    def configure(self, more="", *, forecast="", execution="workers = 1"):
        text = f"[forecast]\nwindow = 300\n{forecast}\n[execution]\n{execution}\n{more}"
        (self.root / "tailwatch.toml").write_text(text, encoding="utf-8")

    def load(self, **closes):
        workspace = Workspace.at(self.root)
        if not (workspace.working.exists() or workspace.published.exists()):
            self._give_empty_database(workspace)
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

    def _call_main(self, arguments):
        with (
            chdir(self.root),
            mock.patch.dict(os.environ),
            mock.patch("sys.argv", ["tailwatch", *map(str, arguments), "--dir", str(self.root)]),
            redirect_stdout(io.StringIO()) as stdout,
            redirect_stderr(io.StringIO()) as stderr,
            pytest.raises(SystemExit) as end,
        ):
            main()
        return end.value.code or 0, stdout.getvalue(), stderr.getvalue()

    def _has_plugins(self):
        config = self.root / "tailwatch.toml"
        return config.exists() and b"plugins" in config.read_bytes()

    def command(self, *arguments, status=0, own_process=False, **options):
        """Run a command and check its exit status.

        A new process spends seconds on imports, so the command runs in this one unless it is given
        `own_process` or an option of `start`, or would leave plugins registered here.
        """
        own_process |= any(option is not None for option in options.values())
        if own_process or self._has_plugins() or "TAILWATCH_TEST_COMMAND" in os.environ:
            process = self.start(*arguments, **options)
            stdout, stderr = process.communicate(timeout=300)
            ended = process.returncode
        else:
            ended, stdout, stderr = self._call_main(arguments)
        assert ended == status, stderr
        assert "Traceback" not in stderr, stderr
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)


@pytest.fixture(scope="session")
def api_url():
    """One real Prefect server, on 127.0.0.1, for the flows and commands of all tests."""
    from prefect.settings import get_current_settings
    from prefect.testing.utilities import prefect_test_harness

    with ExitStack() as stack:
        with mock.patch.dict(os.environ, SERVER_SETTINGS):
            stack.enter_context(prefect_test_harness(server_startup_timeout=120))
        yield get_current_settings().api.url


@pytest.fixture(scope="session")
def new_desk(tmp_path_factory, api_url, give_empty_database):
    folder = tmp_path_factory.mktemp
    return lambda: Desk(folder("desk") / "risk desk's", api_url, give_empty_database)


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
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
