import re
import sys
import tomllib
from typing import NamedTuple

import numpy as np
import pytest

from tailwatch.config import PriceSettings, ReadOptions
from tailwatch.flows.cli import main
from tailwatch.tasks.base.outcome import Outcome
from tailwatch.tasks.data.ingest import ingest_source, refresh_derived, store_readings, store_series
from tailwatch.tasks.data.prices import clean_series
from tailwatch.tasks.data.prices.reading import Reading, read_prices
from tailwatch.tasks.store import Workspace, open_published

TABLES = [
    "prices",
    "losses",
    "replaced_prices",
    "restatements",
    "series",
    "data_issues",
    "positions",
    "_price_marks",
    "_corrections",
    "unusable_prices",
    "replaced_losses",
]


class Desk:
    """A real store, and a folder, with one run per call."""

    def __init__(self, store, folder):
        self.store, self.folder, self.run_id = store, folder, 0
        self.settings = PriceSettings()

    def configure(self, **keys):
        self.settings = PriceSettings(**keys)

    def _run(self):
        self.run_id += 1
        return self.run_id

    def put(self, days, closes, symbol="X"):
        return store_series(self.store, self.settings, self._run(), {symbol: (days, closes)}, "t")

    def deliver(self, days, values, basis="unstated", bars=None, replace=False, symbol="X"):
        """Store arrays as a file's reading would give them: returns and profits as losses."""
        days, values = np.array(days, "datetime64[D]"), np.array(values, float)
        reading = Reading("t", [clean_series(symbol, days, values, "t", basis, bars)])
        return store_readings(self.store, self.settings, self._run(), [reading], replace)

    def correct(self, corrections):
        self.configure(symbols={"X": {"corrections": {str(k): v for k, v in corrections.items()}}})
        return self.refresh()

    def follow_advice(self, kind, key="corrections"):
        """Configure the very line that the one open finding of this kind offers."""
        [(detail,)] = self.store.rows(
            "SELECT detail FROM data_issues WHERE kind = ? AND resolved_run_id IS NULL", [kind]
        )
        line, table = re.search(rf"`({key} = .*?)` under (\[.*?\])", detail).groups()
        self.configure(**tomllib.loads(f"{table}\n{line}"))
        return self.refresh()

    def load(self, *texts, replace=False, **options):
        readings = []
        for text in texts:
            (self.folder / "X.csv").write_text(text, encoding="utf-8")
            readings.append(read_prices(self.folder / "X.csv", ReadOptions(**options)))
        return store_readings(self.store, self.settings, self._run(), readings, replace)

    def fetch(self):
        outcome, run_id, workspace = Outcome(), self._run(), Workspace(self.folder)
        for name in self.settings.sources:
            outcome.include(ingest_source(self.store, workspace, self.settings, run_id, name))
        outcome.include(refresh_derived(self.store, self.settings, run_id))
        return outcome

    def refresh(self):
        return refresh_derived(self.store, self.settings, self._run())

    def _by_date(self, column, table, symbol):
        query = f"SELECT date::VARCHAR, {column} FROM {table} WHERE symbol = ? ORDER BY date"
        rows = self.store.rows(query, [symbol])
        assert len(dict(rows)) == len(rows)
        return dict(rows)

    def closes(self, symbol="X"):
        return self._by_date("close", "prices", symbol)

    def losses(self, symbol="X"):
        return self._by_date("loss", "losses", symbol)

    def issues(self, kind=None):
        rows = self.store.rows(
            "SELECT kind, date::VARCHAR FROM data_issues WHERE resolved_run_id IS NULL "
            "ORDER BY date, kind"
        )
        return rows if kind is None else [day for found, day in rows if found == kind]

    def everything(self):
        return {table: self.store.rows(f"FROM {table} ORDER BY ALL") for table in TABLES}


@pytest.fixture
def desk(empty_store, tmp_path):
    return Desk(empty_store, tmp_path)


class Done(NamedTuple):
    status: int
    output: str
    messages: str


class Shell:
    """The command line in this process, in a workspace that is the current folder."""

    def __init__(self, root, monkeypatch, capsys):
        self.root, self._monkeypatch, self._capsys = root, monkeypatch, capsys
        monkeypatch.chdir(root)

    def write(self, name, text):
        (self.root / name).parent.mkdir(exist_ok=True)
        (self.root / name).write_text(text, encoding="utf-8")

    def run(self, *arguments):
        self._monkeypatch.setattr(sys, "argv", ["tailwatch", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return Done(stop.value.code, *self._capsys.readouterr())

    def rows(self, query, *parameters):
        with open_published(Workspace(self.root)) as store:
            return store.rows(query, parameters)


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    return Shell(tmp_path, monkeypatch, capsys)


@pytest.fixture
def walk():
    """Business days from 2020 and a calm random walk in cents."""

    def make(count=120, seed=0, start=100.0):
        days = np.busday_offset("2020-01-01", np.arange(count))
        steps = np.random.default_rng(seed).normal(0, 0.01, count)
        return days, np.round(start * np.exp(np.cumsum(steps)), 2)

    return make


@pytest.fixture
def as_csv():
    def write(days, *columns, header="date,close"):
        rows = (",".join(map(str, row)) for row in zip(days, *columns, strict=True))
        return "\n".join([header, *rows]) + "\n"

    return write
