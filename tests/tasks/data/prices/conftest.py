"""Prices are given to `feed`, a workspace, or to `replay`, which holds the histories in memory.

A run in a workspace costs a hundred times as much, so a grid of cases takes `history`: its first
case goes through a workspace, and the others are replayed.
"""

import re
import tomllib
from collections import defaultdict

import numpy as np
import pytest
from driver import Driver

from tailwatch.config import PriceSettings, ReadOptions, RefusalError, SymbolSettings
from tailwatch.tasks.base.outcome import Outcome
from tailwatch.tasks.data.ingest import ingest_source, refresh_derived, store_readings
from tailwatch.tasks.data.prices import (
    Changes,
    PriceHistory,
    PriceMemory,
    by_symbol,
    check_history,
    clean_series,
    update_history,
)
from tailwatch.tasks.data.prices.reading import Reading, read_prices
from tailwatch.tasks.data.prices.sources import fetch_source
from tailwatch.tasks.store.losses import read_losses

TABLES = """
    prices losses replaced_prices restatements series data_issues positions _price_marks
    _corrections unusable_prices replaced_losses
"""


class Steps:
    """What a user does with prices, whatever holds them."""

    settings = PriceSettings()

    def declare(self, **keys):
        self.settings = PriceSettings(**keys)

    def deliver(self, days, values, symbol="X", basis="unstated", bars=None, replace=False):
        """Store arrays as a file's reading would give them: returns and profits as losses."""
        days, values = np.array(days, "datetime64[D]"), np.array(values, float)
        delivery = clean_series(symbol, days, values, "t", basis, bars)
        return self.store([Reading("t", [delivery])], replace)

    def deliver_files(self, *texts, replace=False, **options):
        readings = []
        for text in texts:
            (self.root / "X.csv").write_text(text, encoding="utf-8")
            readings.append(read_prices(self.root / "X.csv", ReadOptions(**options)))
        return self.store(readings, replace)

    def refresh(self):
        return self.store([])

    def correct(self, corrections):
        self.declare(symbols={"X": {"corrections": {str(k): v for k, v in corrections.items()}}})
        return self.refresh()

    def follow_advice(self, kind, key="corrections"):
        """Configure the very line that the one open issue of this kind offers."""
        [detail] = [detail for found, _, detail in self.open_issues() if found == kind]
        line, table = re.search(rf"`({key} = .*?)` under (\[.*?\])", detail).groups()
        self.declare(**tomllib.loads(f"{table}\n{line}"))
        return self.refresh()

    def issues(self, kind=None):
        rows = sorted((row[:2] for row in self.open_issues()), key=lambda row: row[::-1])
        return rows if kind is None else [day for found, day in rows if found == kind]

    def closes(self, symbol="X"):
        return dict(self.by_date("prices", symbol))

    def losses(self, symbol="X"):
        return dict(self.by_date("losses", symbol))


class Feed(Steps, Driver):
    """Each step is a run, on a working database that stays open. Commands' tests publish it."""

    run_id = 0

    def sql(self, query, *parameters):
        return self.working.rows(query, parameters)

    def store(self, readings, replace=False):
        self.run_id += 1
        return store_readings(self.working, self.settings, self.run_id, readings, replace)

    def fetch(self):
        self.run_id += 1
        outcome, context = Outcome(), (self.settings, self.run_id)
        for name in self.settings.sources:
            outcome.include(ingest_source(self.working, self.paths, *context, name))
        outcome.include(refresh_derived(self.working, *context))
        return outcome

    def by_date(self, table, symbol):
        column = "loss" if table == "losses" else "close"
        rows = self.sql(
            f"SELECT date::TEXT, {column} FROM {table} WHERE symbol = ? ORDER BY 1", symbol
        )
        assert len(dict(rows)) == len(rows)
        return rows

    def bars(self):
        return np.array(self.sql("SELECT open, high, low FROM prices ORDER BY date"), float)

    def series(self, *columns):
        return read_losses(self.working, ["X"], columns)["X"]

    def open_issues(self):
        query = "SELECT kind, coalesce(date::TEXT, ''), detail FROM data_issues"
        return self.sql(f"{query} WHERE resolved_run_id IS NULL")

    def record(self):
        query = "SELECT date::TEXT, close, reason FROM replaced_prices"
        return self.sql(f"{query} ORDER BY replaced_run_id, date")

    def factors(self):
        return self.column("SELECT factor FROM restatements")

    def everything(self):
        return {table: self.sql(f"FROM {table} ORDER BY ALL") for table in TABLES.split()}


class Replay(Steps):
    """The histories, and the rows that a workspace would be told to write."""

    def __init__(self, root):
        self.root, self.memory, self.marks = root, PriceMemory(None), {}
        self.histories, self.findings = defaultdict(PriceHistory), {}
        self.written, self.delivery_issues, self.replaced, self.rescalings = 0, {}, [], []

    def store(self, readings, replace=False):
        outcome, changes = Outcome(), Changes()
        given = by_symbol(each for reading in readings for each in reading.deliveries)
        stored = [symbol for symbol, history in self.histories.items() if history.series]
        for symbol, deliveries in (dict.fromkeys(stored, ()) | given).items():
            old, own = self.histories[symbol], self.settings.symbols.get(symbol, SymbolSettings())
            try:
                update = update_history(symbol, old, deliveries, own, replace and symbol in given)
            except RefusalError as refusal:
                outcome.failures[symbol] = str(refusal)
                continue
            self.written += changes.change_history(symbol, old, update)
            self.histories[symbol] = update.history
            self.findings[symbol] = check_history(
                symbol, update.history, self.settings.quality, own
            )
            for table, rows in (("prices", old.prices), ("unusable_prices", old.unusable)):
                closes = dict(zip(rows.dates, rows.closes, strict=True))
                gone = zip(*changes.outgoing[table].get(symbol, ()), strict=True)
                self.replaced += [(str(day), closes[day], why) for day, why in gone if why]
        self.delivery_issues |= dict.fromkeys(changes.issues)
        self.rescalings += [factor for *_, factor in changes.restatements]
        outcome.counts = +changes.counts
        return outcome

    def fetch(self):
        outcome = Outcome()
        for name in self.settings.sources:
            newest = {
                s: each.rows.dates[-1].item() for s, each in self.histories.items() if each.series
            }
            parts = fetch_source(name, self.settings, self.root, self.marks, newest, self.memory)
            readings = [part.reading for part in parts if part.reading]
            self.memory.learn(each for reading in readings for each in reading.deliveries)
            self.marks |= {part.key: part.mark for part in parts if part.mark}
            outcome.include(self.store(readings))
            outcome.note("source", [note for part in parts for note in part.notes])
            if causes := [part.failure for part in parts if part.failure]:
                outcome.failures[name] = " ".join(causes)
        return outcome

    def by_date(self, table, symbol):
        rows = getattr(self.histories[symbol], table.removesuffix("_prices"))
        values = rows.losses if table == "losses" else rows.closes
        return list(zip(map(str, rows.dates), values.tolist(), strict=True))

    def bars(self):
        return self.histories["X"].prices.full_bars

    def open_issues(self):
        found = [issue for issues in self.findings.values() for issue in issues]
        return [
            (issue.code, str(issue.date), f"{issue.message}. {issue.remedy or ''}")
            for issue in (*self.delivery_issues, *found)
        ]

    def record(self):
        return list(self.replaced)

    def factors(self):
        return list(self.rescalings)

    def everything(self):
        return self.written, self.open_issues()


@pytest.fixture
def feed(tmp_path, start_server, empty_database, empty_store):
    feed = Feed(tmp_path / "risk desk's", start_server, empty_database)
    feed.working = empty_store
    return feed


@pytest.fixture
def replay(tmp_path):
    return Replay(tmp_path)


@pytest.fixture
def history(request):
    is_first = not any(request.node.callspec.indices.values())
    return request.getfixturevalue("feed" if is_first else "replay")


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
