"""The one way in which tests drive a workspace: as a user does, by files, flows, commands and SQL.

`night` and `backfill` call the flows' own functions, so they take every real step but need no
Prefect server. `command` goes through the command line, and a flow then runs on a real server.
"""

import io
import os
import shutil
import subprocess
import sys
from contextlib import chdir, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import duckdb
import pytest

from tailwatch import flows
from tailwatch.config import load_settings
from tailwatch.flows.cli import main
from tailwatch.tasks.data.ingest import store_series
from tailwatch.tasks.store import Workspace, open_working
from tailwatch.tasks.store.runs import recorded_run

COMMAND = os.environ.get("TAILWATCH_TEST_COMMAND", str(Path(sys.executable).parent / "tailwatch"))
WITH_A_FLOW = {"run", "backfill", "backtest", "demo", "serve"}
# Everything that must not depend on how the work was divided into runs.
STATE = (
    "SELECT symbol, date, close FROM prices",
    "SELECT symbol, date, loss FROM losses",
    "SELECT * EXCLUDE (run_id, definition_id) FROM forecasts",
    "SELECT * EXCLUDE (run_id, definition_id) FROM fits",
    "SELECT * EXCLUDE (run_id) FROM backtests",
    "FROM rolling_backtests",
)


class State:
    """Rows by query. Not a list, which pytest would spend hours comparing line by line in CI."""

    def __init__(self, tables):
        self.tables = tables

    def __eq__(self, other):
        return self.tables == other.tables


class Driver:
    """A workspace folder. `server` starts Prefect's server if need be, and returns its address."""

    raises = False  # whether a flow that failed in part raises, rather than returning its result

    def __init__(self, root, server, empty_database):
        self.root, self.paths = root, Workspace.at(root)
        self._server, self._empty_database = server, empty_database
        if not root.exists():
            root.mkdir(parents=True)
            self.configure()

    def copy(self, root):
        """Return a workspace in a new folder that is as this one is now."""
        return Driver(shutil.copytree(self.root, root), self._server, self._empty_database)

    def configure(self, more="", *, forecast="", execution="workers = 1"):
        """Write the settings: a window of 300 days, and whatever is given."""
        text = f"[forecast]\nwindow = 300\n{forecast}\n[execution]\n{execution}\n{more}"
        self.write("tailwatch.toml", text)
        return self

    @property
    def settings(self):
        return load_settings(self.root)

    def write(self, name, content):
        """Write a file of text, or NAME.csv from a Series of closes, and return its path."""
        path = self.root / (name if isinstance(content, str) else f"{name}.csv")
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        else:
            content.rename("close").rename_axis("date").to_csv(path)
        return path

    def hold(self, *rows, columns="date,symbol,value", file="holdings.csv"):
        """Write a holdings file. A row is a line of text, or its cells."""
        lines = [
            row
            if isinstance(row, str)
            else ",".join(str(cell).removesuffix(" 00:00:00") for cell in row)
            for row in rows
        ]
        self.write(file, "\n".join([columns, *lines, ""]))
        return self

    def _with_database(self):
        # A copy takes far less time than the migrations.
        if not (self.paths.working.exists() or self.paths.published.exists()):
            self.paths.private.mkdir(exist_ok=True)
            shutil.copyfile(self._empty_database, self.paths.working)

    def load(self, **closes):
        """Store a Series of closes for each symbol, in a run of its own."""
        self._with_database()
        series = {name: (each.index.to_numpy(), each.to_numpy()) for name, each in closes.items()}
        with recorded_run(self.paths, "ingest") as run, open_working(self.paths) as store:
            assert not store_series(store, self.settings, run.run_id, series, "").failures
        return self

    def night(self, report=False, **options):
        """Run the nightly flow, and return its result whether or not a part of it failed."""
        self._with_database()
        with nullcontext() if report else mock.patch("tailwatch.tasks.output.report.write_report"):
            return self._flow(flows.nightly, options)

    def backfill(self, **options):
        return self._flow(flows.backfill, options)

    def backtest(self, **options):
        return self._flow(flows.backtest, options)

    def _flow(self, flow, options):
        try:
            return flow.fn(self.root, **options)
        except flows.RunFailedError as failure:
            if self.raises:
                raise
            return failure.result

    def sql(self, query, *parameters):
        """Return the rows of a query on the published database."""
        with duckdb.connect(self.paths.published, read_only=True) as connection:
            return connection.execute(query, parameters).fetchall()

    def column(self, query, *parameters):
        return [row[0] for row in self.sql(query, *parameters)]

    def value(self, query, *parameters):
        [(value,)] = self.sql(query, *parameters)
        return value

    def plant(self, statement, *parameters):
        """Alter the database behind the product's back."""
        with recorded_run(self.paths, "ingest"), open_working(self.paths) as store:
            store.execute(statement, parameters)

    def state(self, *more):
        """Return what must be the same after many nights as after one backfill."""
        with duckdb.connect(self.paths.published, read_only=True) as connection:
            ordered = (f"{query} ORDER BY ALL" for query in (*STATE, *more))
            return State({query: connection.execute(query).fetchall() for query in ordered})

    def command(self, *arguments, status=0, own_process=False, **options):
        """Run a command and check its exit status, unless that is None.

        A new process spends seconds on imports, so the command runs in this one unless it is given
        `own_process` or an option of `start`, or would leave plugins registered here.
        """
        own_process |= any(option is not None for option in options.values())
        if own_process or self._has_plugins():
            process = self.start(*arguments, **options)
            stdout, stderr = process.communicate(timeout=300)
            ended = process.returncode
        else:
            ended, stdout, stderr = self._call_main(arguments)
        assert status in (None, ended), stderr
        assert "Traceback" not in stderr, stderr
        return subprocess.CompletedProcess(arguments, ended, stdout, stderr)

    def start(self, *arguments, server=True, env=None, prefix=(COMMAND,), **options):
        """Start a command in a process of its own."""
        has_flow = not arguments or arguments[0] in WITH_A_FLOW  # a script has no arguments
        url = {"PREFECT_API_URL": self._server()} if server and has_flow else {}
        return subprocess.Popen(
            [*prefix, *map(str, arguments), "--dir", str(self.root)],
            cwd=self.root,
            env={**os.environ, **url, **(env or {})},
            text=True,
            start_new_session=True,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
        )

    def _call_main(self, arguments):
        if arguments[0] in WITH_A_FLOW:
            self._server()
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
