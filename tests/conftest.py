import gc
import json
import os
import shutil
import signal
import tempfile
import threading
import tomllib
from contextlib import ExitStack
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import zip_longest
from pathlib import Path
from unittest import mock

import certifi
import duckdb
import numpy as np
import pandas as pd
import pytest
import r_samples

# Before Prefect is imported: no telemetry, and neither the developer's server nor their profile.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
PREFECT_HOME = tempfile.mkdtemp(prefix="tailwatch-prefect-")
os.environ.update(
    PREFECT_HOME=PREFECT_HOME,
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
    DO_NOT_TRACK="1",
)

# Each HTTP client parses every trusted certificate, though the tests' servers use none.
ONE_CERTIFICATE = Path(PREFECT_HOME) / "certificate.pem"
ONE_CERTIFICATE.write_text("".join(certifi.contents().partition("-----END CERTIFICATE-----")[:2]))
os.environ["SSL_CERT_FILE"] = str(ONE_CERTIFICATE)

gc.set_threshold(100_000)  # as the command does, since imports create a million lasting objects
# No test reads Prefect's events or sets an automation, and task runs can be recorded in batches.
SERVER_SETTINGS = {
    "PREFECT_UI_ENABLED": "false",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "2",
}

# A suite started in the background ignores Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


pytest.register_assert_rewrite("driver")


def pytest_configure(config):
    # xdist would start with the files of most tests, and leave one worker a long file at the end.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    """Start with the longest files, so that short ones even out the workers' loads."""
    folders = [Path(__file__).parent / name for name in ("flows", "tasks")]
    items.sort(key=lambda item: [not item.path.is_relative_to(folder) for folder in folders])


def pytest_assertrepr_compare(op, left, right):
    if not (op == "==" and type(left).__name__ == "State"):
        return None
    lines = ["the workspaces hold the same rows"]
    for query, rows in left.tables.items():
        if pairs := [(a, b) for a, b in zip_longest(rows, right.tables[query]) if a != b]:
            lines += [f"{len(pairs)} rows differ in {query}, first:", *map(repr, pairs[0])]
    return lines


def pytest_unconfigure():
    shutil.rmtree(PREFECT_HOME, ignore_errors=True)


@pytest.fixture(scope="session", autouse=True)
def one_database_thread():
    """On a few rows, a second thread only adds work. Commands in their own process keep theirs."""

    def connect(*arguments, config=None, connect=duckdb.connect, **options):
        return connect(*arguments, config={"threads": 1, **(config or {})}, **options)

    with mock.patch("duckdb.connect", connect):
        yield


@pytest.fixture(scope="session")
def shared():
    """Reference material that belongs to others, and so lives beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the third-party reference data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def figures():
    """Read one of the files of results from other packages."""
    folder = Path(__file__).parent / "figures"
    return cache(lambda name: tomllib.loads((folder / f"{name}.toml").read_text(encoding="utf-8")))


@pytest.fixture
def r_sample(request):
    """Return a sample that R was given. One from others' series skips the test if it is absent."""

    def sample(name):
        if hasattr(r_samples, name):
            return getattr(r_samples, name)()
        folder = request.getfixturevalue("shared") / "reference" / "samples"
        return np.loadtxt(folder / f"{name}.csv", skiprows=1)

    return sample


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """The file of a database with no rows."""
    from tailwatch.tasks.store import Workspace
    from tailwatch.tasks.store.copies import prepare_working

    template = Workspace.at(tmp_path_factory.mktemp("template"))
    template.private.mkdir()
    prepare_working(template)
    return template.working


@pytest.fixture(scope="session")
def give_empty_database(empty_database):
    def give(workspace):
        workspace.private.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(empty_database, workspace.working)
        return workspace

    return give


@pytest.fixture(scope="session")
def start_server():
    """A function that starts one real Prefect server on 127.0.0.1, once, and gives its address."""

    @cache
    def start():
        from prefect.settings import get_current_settings
        from prefect.testing.utilities import prefect_test_harness

        with mock.patch.dict(os.environ, SERVER_SETTINGS):
            stack.enter_context(prefect_test_harness(server_startup_timeout=120))
        return get_current_settings().api.url

    with ExitStack() as stack:
        yield start


@pytest.fixture(scope="session")
def api_url(start_server):
    return start_server()


@pytest.fixture(scope="session")
def new_workspace(tmp_path_factory, start_server, empty_database):
    """A function that gives an empty workspace, or a copy of another."""
    from driver import Driver

    def new(like=None):
        root = tmp_path_factory.mktemp("workspace") / "risk desk's"
        return like.copy(root) if like else Driver(root, start_server, empty_database)

    return new


@pytest.fixture
def workspace(new_workspace):
    return new_workspace()


@pytest.fixture
def empty_store(give_empty_database):
    """A real store with no rows, in a folder of its own."""
    from tailwatch.tasks.store import Workspace, open_working

    with (
        tempfile.TemporaryDirectory() as folder,
        open_working(give_empty_database(Workspace.at(folder))) as store,
    ):
        store.execute("PRAGMA disable_checkpoint_on_shutdown")
        yield store


@pytest.fixture(scope="session")
def sp500_closes():
    """S&P 500 adjusted closes, 1999-2018, as arch ships them."""
    from arch.data import sp500

    return sp500.load()["Adj Close"]


@pytest.fixture(scope="session")
def sp500_losses(sp500_closes):
    return -np.diff(np.log(sp500_closes.to_numpy()))


@pytest.fixture(scope="session")
def market():
    """Real closes by symbol."""
    from tailwatch.tasks.tools.demo import shipped_prices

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
