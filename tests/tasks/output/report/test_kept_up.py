"""A report that is kept up night by night shows what one written afresh does."""

import os
import shutil
from contextlib import suppress
from datetime import date
from itertools import count

import numpy as np
import pytest
from report_pages import shown
from seeds import seeds

from tailwatch.tasks.base import files as _files
from tailwatch.tasks.data.ingest import remove_symbols
from tailwatch.tasks.output.report import _memory, _settling, _write, write_report
from tailwatch.tasks.store import Workspace
from tailwatch.tasks.store.queries import history as queries

CONFIG = """
[forecast]
window = 300
levels = {levels}
headline = "{headline}"
models = ["blend", "ewma"{stand_in}]
[models.blend]
members = ["historical", "tail"]
[models.tail]
filter = "none"
estimator = "pwmu"
[backtest]
rolling_window = {window}
"""
BOOK = '[books.fund]\nholdings = "holdings.csv"\ncurrency = "EUR"\n'
DAYS = np.busday_offset(date.today(), np.arange(-1499, 1), roll="backward")


class Story:
    """A workspace to which things happen."""

    def __init__(self, new_desk, closes, monkeypatch, seed=0, extras=False):
        self.random, self.patch, self.extras = np.random.default_rng(seed), monkeypatch, extras
        self.options = {"levels": [0.95, 0.99], "headline": "blend", "window": 100}
        self.desk = new_desk("")
        self.workspace, self.today, self.backup = self.desk.workspace, 450, None
        self.closes = {
            name: closes.to_numpy()[first:][:1500].copy()
            for name, first in (("A", 1900), ("B", 100), ("YOUNG", 2800))
        }
        self.first = {"A": 0, "B": 40, "YOUNG": 165}
        lines = "".join(f"{DAYS[day]},A,{1e6 + 1e3 * day}\n" for day in range(340, 1500, 7))
        (self.workspace.root / "holdings.csv").write_text("date,symbol,value\n" + lines)
        monkeypatch.setattr(_write, "_SINGLE_FILE_DAYS", 0)
        monkeypatch.setattr(_settling, "_DAYS_BETWEEN_CUTS", 4)
        self.configure()
        self.night()

    def configure(self, **options):
        self.options |= options
        stand_in = ', "range_ensemble"' * self.extras
        self.desk.configure(CONFIG.format(stand_in=stand_in, **self.options) + BOOK * self.extras)

    def pick(self, choices):
        choices = sorted(choices)
        return choices[self.random.integers(len(choices))]

    def load(self, *symbols):
        spans = {name: slice(self.first[name], self.today) for name in symbols or self.closes}
        self.desk.load(
            {name: (DAYS[days], self.closes[name][days]) for name, days in spans.items()}
        )

    def write(self):
        return write_report(self.workspace, self.desk.settings)

    def check(self):
        other = self.workspace.root / "afresh"
        shutil.rmtree(other, ignore_errors=True)
        other.mkdir()
        os.link(self.workspace.published, other / self.workspace.published.name)
        kept_up = shown(self.write())
        assert kept_up == shown(write_report(Workspace.at(other), self.desk.settings))
        return kept_up[1]

    def files(self):
        return sorted((self.workspace.reports / "data").glob("*.js"))

    def night(self, days=1):
        self.today += days
        self.load()
        self.desk.forecast()

    def missed_nights(self):
        self.night(int(self.random.integers(2, 15)))

    def prices_without_forecasts(self):
        self.today += 2
        self.load(self.pick(self.closes))

    def correction(self, ago=None):
        ago = ago or self.pick([2, 30, 64, 66, 68, 70, 75, 140])
        self.closes[self.pick("AB")][self.today - ago] *= 0.96
        self.night()

    def late_history(self):
        self.first["B"] = max(0, self.first["B"] - 10)
        self.night()

    def removal(self):
        remove_symbols(self.workspace, self.desk.settings, ["B"])
        self.closes["B"] = self.closes["B"][::-1].copy()  # it comes back as another series

    def other_headline(self):
        self.configure(headline={"blend": "ewma", "ewma": "blend"}[self.options["headline"]])

    def other_window(self):
        self.configure(window=self.pick({20, 100, 130} - {self.options["window"]}))

    def other_levels(self):
        self.configure(levels=[self.pick([0.9, 0.95, 0.975]), 0.99])
        self.night()

    def restore(self):
        """Go back, then make the journal as long as it was with other changes."""
        backup = self.workspace.published.read_bytes()
        self.closes["A"][self.today - 100] *= 0.95
        self.night()
        self.write()
        self.closes["A"][self.today - 101] /= 0.95
        self.workspace.working.write_bytes(backup)
        self.night()
        self.night()

    def damage(self):
        path = self.pick([*self.files(), self.workspace.private / "report/memory.zip"])
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.unlink()
        if self.random.random() < 0.6:
            path.write_bytes(content if self.random.random() < 0.5 else content[:99])

    def interruption(self, after=None):
        self.night(9)
        calls, replaced = count(), _files._replaced
        after = self.random.integers(9) if after is None else after

        def stop(target, temporary):
            if next(calls) == after:
                raise KeyboardInterrupt
            return replaced(target, temporary)

        with self.patch.context() as patch, suppress(KeyboardInterrupt):
            patch.setattr(_files, "_replaced", stop)
            self.write()
        shown(self.workspace.reports / "index.html")  # whichever page stands has all its files

    def other_layout(self):
        self.patch.setattr(_write, "_SINGLE_FILE_DAYS", 0 if _write._SINGLE_FILE_DAYS else 10**9)


EVENTS = (
    *("night", "missed_nights", "missed_nights", "prices_without_forecasts", "correction"),
    *("late_history", "other_headline", "other_window", "other_levels", "restore", "damage"),
    *("interruption", "other_layout", "removal"),
)


@pytest.mark.parametrize("seed", seeds(quick=1, slow=1, soak=3))
def test_any_sequence_of_events(new_desk, sp500_closes, monkeypatch, seed):
    story = Story(new_desk, sp500_closes, monkeypatch, seed, extras=seed % 2)
    story.check()
    for event in story.random.permutation(EVENTS * (2 if seed else 1)):
        print(event)
        getattr(story, event)()
        story.check()


def test_only_what_changed_is_read_and_written(new_desk, sp500_closes, monkeypatch):
    story = Story(new_desk, sp500_closes, monkeypatch)
    monkeypatch.setattr(_settling, "_DAYS_BETWEEN_CUTS", 20)
    story.write()
    reads, read = {}, queries.read_histories

    def noted(store, symbols, since, *rest):
        reads.update(dict.fromkeys(symbols, since))
        return read(store, symbols, since, *rest)

    def work():
        reads.clear()
        before = {(path, path.stat().st_mtime_ns) for path in story.files()}
        story.write()
        return dict(reads), len(
            {(path, path.stat().st_mtime_ns) for path in story.files()} - before
        )

    monkeypatch.setattr(queries, "read_histories", noted)
    assert work() == ({}, 0)
    story.night()
    assert work() == (dict.fromkeys(story.closes, DAYS[story.today - 1].item()), 3)
    story.night(40)  # A and B settle a piece, still without reading their past
    assert work() == (dict.fromkeys(story.closes, DAYS[story.today - 40].item()), 5)
    story.check()
    story.closes["A"][story.today - 100] *= 0.9
    story.load("A")
    assert work() == ({"A": date.min}, 2)
    monkeypatch.setattr(_memory, "version", lambda name: "a later release")
    assert work()[0] == dict.fromkeys(story.closes, date.min)
    reads.clear()
    write_report(story.workspace, story.desk.settings, afresh=True)
    assert reads == dict.fromkeys(story.closes, date.min)


def test_every_lost_or_damaged_file_is_made_again(new_desk, sp500_closes, monkeypatch):
    story = Story(new_desk, sp500_closes, monkeypatch)
    whole = shown(story.write())
    for number, path in enumerate([*story.files(), story.workspace.private / "report/memory.zip"]):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.unlink()
        if number != 2:
            path.write_bytes(content)
        assert shown(story.write()) == whole
