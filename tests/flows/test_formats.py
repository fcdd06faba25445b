"""A database of each stored format, as its release wrote it, opens whole and carries on.

The files in formats/ are never rewritten, and all hold simulated prices.

1.duckdb.xz      A zero, a correction and a breach, after two nights and a requested backtest.
N-book.duckdb.xz The models and positions of book.toml, after two nights with a corrected price.
3-book...        With holdings.toml, which adds range models, horizons and a book of holdings.csv.
4-book...        The same, after a night that gave it a journal and its histories of hits.
1-faults...      With faults.toml: a halt, a negative close, a row dated 2122 and a doubled short.
"""

import errno
import json
import lzma
import shutil
import signal
import sys
from pathlib import Path
from unittest import mock

import duckdb
import pandas as pd
import pytest
from old_duckdb import assert_old_duckdb_agrees

from tailwatch.config import RefusalError, RunStoppedError
from tailwatch.flows import RunFailedError
from tailwatch.tasks.store import migrations

FORMATS = Path(__file__).with_name("formats")
RELEASED_FORMATS = [1, *(pytest.param(each, marks=pytest.mark.slow) for each in (2, 3)), 4]
REDONE = {"backtests", "horizon_backtests"}
RECOMPUTED = {"horizon_fits", "horizon_forecasts", "horizon_forecast_history", "horizon_outcomes"}
COLUMNS = """
    SELECT table_name, string_agg('"' || column_name || '"', ', ' ORDER BY column_index)
    FROM duckdb_columns()
    WHERE NOT internal AND NOT starts_with(table_name, '_')
    GROUP BY ALL
"""
# The migration is too brief to hit with a timer, so the process dies as it opens its last script.
DIE_IN_MIGRATION = """
import os, signal, sys
def hook(event, arguments):
    if event == "open" and str(arguments[0]).endswith(os.path.join("2", "forecasts.sql")):
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(hook)
from tailwatch.config import RefusalError, RunStoppedError
from tailwatch.flows.cli import main
main()
"""


def restore(workspace, name, config=None):
    """Leave the workspace as its release did, with both the published and the working file."""
    published = workspace.root / "tailwatch.duckdb"
    published.write_bytes(lzma.decompress((FORMATS / f"{name}.duckdb.xz").read_bytes()))
    (workspace.root / ".tailwatch").mkdir()
    shutil.copy(published, workspace.root / ".tailwatch" / "working.duckdb")
    if config:
        shutil.copy(FORMATS / f"{config}.toml", workspace.root / "tailwatch.toml")
    return Record(workspace)


class Record:
    """The rows of every public table and view, in the columns that they had at first."""

    def __init__(self, workspace):
        self.workspace = workspace
        self.queries = {name: f"SELECT {each} FROM {name}" for name, each in workspace.sql(COLUMNS)}
        # The one figure of a view that a later release corrects.
        self.queries["latest_forecasts"] = self.queries["latest_forecasts"].replace(
            ', "es_money"', ""
        )
        self.before = self.rows()

    def rows(self):
        return {
            name: set(map(repr, self.workspace.sql(query))) for name, query in self.queries.items()
        }

    def lost(self):
        # A later release redoes the backtests, so only their columns must stay.
        now = self.rows()
        return {name for name in now if self.before[name] - now[name]} - REDONE


def test_the_first_format_keeps_every_row_and_needs_no_refit(workspace):
    record = restore(workspace, "1")
    workspace.configure("[backtest]\nrolling_window = 20", forecast="levels = [0.99]")
    assert len(record.before["forecasts"]) == 232 and len(record.before["replaced_forecasts"]) == 32
    last_run = workspace.value("SELECT max(run_id) FROM runs")
    workspace.backfill()
    computed = workspace.sql(
        "SELECT DISTINCT model FROM fits WHERE run_id > ? ORDER BY 1", last_run
    )
    assert computed == [("range_ensemble",), ("range_evt",)]  # which that release did not have
    assert workspace.value("SELECT max(version) FROM schema_version") == migrations.FORMAT
    assert not record.lost()


@pytest.mark.slow
def test_every_reading_command_works_before_the_first_run_and_changes_nothing(workspace):
    restore(workspace, "1-book", "book")
    before = (workspace.root / "tailwatch.duckdb").read_bytes()
    symbols = json.loads(workspace.command("status", "--format", "json", status=1).stdout)
    assert {row["symbol"]: row["state"] for row in symbols} == dict.fromkeys(
        ["A", "B", "B:short", "fund"], "stale prices"
    )
    query = "SELECT DISTINCT unit, status FROM latest_forecasts WHERE model = 'ensemble'"
    assert workspace.command("sql", query, "--format", "csv").stdout.split() == [
        "unit,status",
        "log,ok",
    ]
    assert "B:short" in Path(workspace.command("report").stdout.strip()).read_text(encoding="utf-8")
    workspace.command("export", "forecasts", "--format", "csv")
    assert len(pd.read_csv(workspace.root / "exports" / "forecasts.csv")) == 36 * 4 * 9
    diagnosis = workspace.command("diagnose", "fund", "--model", "mine")
    assert "differs" not in diagnosis.stdout + diagnosis.stderr
    assert (workspace.root / "tailwatch.duckdb").read_bytes() == before


@pytest.mark.parametrize("version", RELEASED_FORMATS)
def test_the_first_night_recomputes_no_forecast_of_a_book(workspace, version):
    record = restore(workspace, f"{version}-book", "book" if version < 3 else "holdings")
    shutil.copy(FORMATS / "holdings.csv", workspace.root)
    stored = "SELECT symbol, model, as_of, level, var, es, run_id FROM forecasts ORDER BY ALL"
    before, replaced = workspace.sql(stored), workspace.value("SELECT count(*) FROM replaced_fits")
    counts = workspace.night(report=True).counts
    assert workspace.sql(stored) == before != []
    assert workspace.value("SELECT count(*) FROM replaced_fits") == replaced
    assert not any(count for name, count in counts.items() if name.startswith(("fits", "forec")))
    # Version 0.5.0 computes books' forecasts over several days again, and keeps the earlier ones.
    # It also measures contributions and relative limits in another way, for the same days.
    assert record.lost() <= RECOMPUTED | {"contributions", "limit_use"}
    if version >= 3:
        for table in ("contributions", "limit_use"):
            assert workspace.value(f"SELECT count(*) FROM {table}") == len(record.before[table])
        figures = "SELECT symbol, model, horizon, as_of, level FROM horizon_forecast_history"
        earlier = workspace.sql(f"{figures} WHERE replaced_because LIKE 'corrected%' ORDER BY ALL")
        of_books = "WHERE symbol IN (SELECT book FROM book_days) ORDER BY ALL"
        now = figures.replace("horizon_forecast_history", "horizon_forecasts")
        assert earlier == workspace.sql(f"{now} {of_books}") != []
        assert workspace.value("SELECT count(*) FROM horizon_forecasts") == len(
            record.before["horizon_forecasts"]
        )
    assert_old_duckdb_agrees(workspace)


@pytest.mark.slow
@pytest.mark.parametrize("refused", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_migration_says_so_once_and_keeps_the_old_file(workspace, closes, refused):
    restore(workspace, "1")
    before, kept = (
        workspace.sql("FROM prices ORDER BY ALL"),
        workspace.paths.private / "format-1.duckdb",
    )
    file = workspace.write("NEW", closes[:5])
    if refused:
        with pytest.raises(RefusalError) as refusal:
            workspace.backfill(symbols=["nope"])
        [said] = refusal.value.__notes__
    else:
        said = workspace.command("ingest", file).stderr
    assert f"from format 1 to format {migrations.FORMAT}" in said and str(kept) in said
    assert "migrated" not in workspace.command("ingest", file).stderr
    with duckdb.connect(kept, read_only=True) as old:
        assert old.sql("SELECT version FROM schema_version").fetchall() == [(1,)]
        assert old.sql("FROM prices ORDER BY ALL").fetchall() == before


@pytest.mark.slow
def test_no_migration_begins_until_the_old_file_is_kept(workspace, closes):
    record = restore(workspace, "1")
    full = mock.patch("shutil.copyfile", side_effect=OSError(errno.ENOSPC, "No space left"))
    with full, pytest.raises(RunStoppedError, match="Free some space"):
        workspace.load(NEW=closes[:5])
    with duckdb.connect(workspace.paths.working) as working:
        assert working.sql("SELECT version FROM schema_version").fetchall() == [(1,)]
    workspace.load(NEW=closes[:5])
    assert (workspace.paths.private / "format-1.duckdb").exists() and not record.lost()


@pytest.mark.slow
def test_a_kill_during_the_migration_loses_nothing(workspace):
    record = restore(workspace, "1-book", "book")
    workspace.command(
        "run", prefix=(sys.executable, "-c", DIE_IN_MIGRATION), status=-signal.SIGKILL
    )
    with duckdb.connect(workspace.root / ".tailwatch" / "working.duckdb") as working:
        assert working.sql("FROM schema_version SELECT version").fetchall() == [(1,)]
        assert "unit" not in working.table("series").columns
    assert "fits" not in workspace.night().counts
    assert not record.lost()


@pytest.mark.slow
def test_an_upgrade_recomputes_what_a_correction_touches_and_says_why(workspace):
    restore(workspace, "1-faults", "faults")
    clean = "SELECT symbol, model, as_of, var, run_id FROM forecasts WHERE symbol = 'CLEAN'"
    before, runs = (
        workspace.sql(f"{clean} ORDER BY ALL"),
        workspace.value("SELECT max(run_id) FROM runs"),
    )
    with pytest.raises(RunFailedError) as failure:
        workspace.night()
    assert "2122" in failure.value.result.failures["TYPO"]
    assert workspace.sql(f"{clean} ORDER BY ALL") == before

    recomputed = {
        symbol: (reason, str(first), models)
        for symbol, reason, first, models in workspace.sql(
            "SELECT symbol, replaced_because, min(as_of), list(DISTINCT model) "
            "FROM replaced_forecasts WHERE replaced_by_run_id > ? GROUP BY ALL",
            runs,
        )
    }
    reason, first, models = recomputed["HALT"]
    assert reason.startswith("corrected: ") and first >= "2022-03-08" and "historical" not in models
    assert recomputed["fund"][:2] == (
        "corrected: a member's close of zero or less now counts",
        "2022-03-29",
    )
    assert recomputed["TYPO"][1] == "2122-04-07"
    assert workspace.value("SELECT max(as_of)::VARCHAR FROM latest_forecasts") == "2022-04-08"
    assert (
        workspace.value("SELECT count(DISTINCT as_of) FROM forecasts WHERE symbol = 'UP:short'")
        == 30
    )

    # The row of 2122 no longer hides the breaches that follow it.
    [(close,)] = workspace.sql("SELECT arg_max(close, date) FROM prices WHERE symbol = 'TYPO'")
    workspace.load(TYPO=pd.Series([0.9 * close], pd.to_datetime(["2022-04-07"])))
    with pytest.raises(RunFailedError):
        workspace.night()
    breaches = "SELECT date::VARCHAR FROM alerts WHERE kind = 'breach' AND symbol = 'TYPO'"
    assert workspace.sql(breaches) == [("2022-04-07",)]
