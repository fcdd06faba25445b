"""Damaged, outdated and half-written copies of the database, and the remedy that is named."""

import random
import re
import shutil
from unittest import mock

import duckdb
import pandas as pd
import pytest
from damage import BLOCK, HEADERS, blocks_of, overwrite, spoil, wipe
from seeds import seeds
from supplied import PNL, change, configure, deliver, desk_rows

from tailwatch.config import RefusalError, RunStoppedError

FAST = 'models = ["historical"]'
COPIES = ["working", "published", "verified"]
RECORD = ("reported", "reported_limits", "exception_entries", "exception_notes")
REPORTED = "SELECT DISTINCT * EXCLUDE (run_id) FROM reported"
ENTRIES = "SELECT * EXCLUDE (run_id) FROM exception_entries"


@pytest.fixture(scope="module")
def live(closes):
    """Closes that end today, with a breach on each of the last days but three and one."""
    live = closes.set_axis(pd.bdate_range(end=pd.Timestamp.now().normalize(), periods=len(closes)))
    for day in (-4, -2):
        live.iloc[day:] *= 0.93
    return live


@pytest.fixture(scope="module")
def prepared(new_workspace, live):
    workspace = new_workspace().configure("[health]\nstale_after_weekdays = 9", forecast=FAST)
    workspace.load(A=live[:-4]).night()
    workspace.load(A=live[:-3]).night()
    return workspace


@pytest.fixture
def workspace(new_workspace, prepared):
    return new_workspace(like=prepared)


def record_of(workspace):
    return {table: sorted(workspace.sql(f"FROM {table}"), key=repr) for table in RECORD}


def contents(workspace):
    return [path.read_bytes() for path in workspace.paths.copies]


def follow(workspace, message):
    """Type the first command that a message names."""
    return workspace.command(*re.search(r"`tailwatch (.+?)`", str(message))[1].split()).stderr


def wipe_prices(*paths):
    for path in paths:
        wipe(path, blocks_of(path, "prices")[0])


def test_old_damage_stops_the_night_loudly_and_spares_the_other_copies(workspace, receiver):
    workspace.configure('[alerts]\nwebhook = "${HOOK}"', forecast=FAST)
    state, record = workspace.state(), record_of(workspace)
    spoil(workspace.paths.working, blocks_of(workspace.paths.working, "forecasts")[0])
    before = contents(workspace)
    assert (
        "working.duckdb is damaged" in workspace.command("status", "--full-check", status=1).stderr
    )
    with pytest.raises(RefusalError, match=r"working\.duckdb is damaged") as refusal:
        workspace.night(report=True)
    assert contents(workspace) == before
    assert ["tailwatch repair" in alert["text"] for alert in receiver.received] == [True]
    assert "is damaged" in workspace.command("status", status=1).stderr
    assert "is damaged" in (workspace.paths.reports / "index.html").read_text(encoding="utf-8")

    assert "mended from another copy" in follow(workspace, refusal.value)
    assert (workspace.state(), record_of(workspace)) == (state, record)
    workspace.night()
    workspace.command("status", "--full-check")


def test_readers_of_a_damaged_published_file_get_the_remedy_and_a_run_replaces_it(workspace):
    state, verified = workspace.state(), workspace.paths.verified.read_bytes()
    spoil(workspace.paths.published, blocks_of(workspace.paths.published, "prices")[0])
    assert "`tailwatch repair`" in workspace.command("sql", "FROM prices", status=2).stderr
    assert "`tailwatch repair`" in workspace.command("export", "prices", status=2).stderr
    assert "`tailwatch repair`" in workspace.command("status", "--full-check", status=1).stderr
    assert any("was damaged" in note for note in workspace.night().notes)
    assert workspace.state() == state and workspace.paths.verified.read_bytes() == verified


def test_damage_that_comes_during_a_run_is_not_published(workspace):
    published = workspace.paths.published.read_bytes()

    def copy(source, target, real=shutil.copyfile):
        spoil(source, blocks_of(source, "prices")[0])
        return real(source, target)

    with mock.patch("shutil.copyfile", copy), pytest.raises(RefusalError, match="is damaged"):
        workspace.plant("SELECT 1")
    assert workspace.paths.published.read_bytes() == published


def test_a_copy_that_the_disk_writes_wrongly_is_not_published(workspace):
    published = workspace.paths.published.read_bytes()

    def copy(source, target, real=shutil.copyfile):
        spoil(real(source, target), blocks_of(source, "prices")[0])

    with mock.patch("shutil.copyfile", copy), pytest.raises(RunStoppedError, match="read back"):
        workspace.plant("SELECT 1")
    assert workspace.paths.published.read_bytes() == published


def test_three_damaged_copies_mend_each_other(workspace):
    state = workspace.state()
    for path, table in zip(workspace.paths.copies, ("prices", "forecasts", "losses"), strict=True):
        spoil(path, blocks_of(path, table)[0])
    assert "Restored" not in workspace.command("repair").stderr
    assert workspace.state() == state


@pytest.mark.slow
def test_the_verified_copy_is_restored_with_the_record_of_the_later_ones(workspace, live):
    state, record = workspace.state(), record_of(workspace)
    assert len({row[2] for row in record["reported"]}) == 2 and record["exception_entries"]
    wipe_prices(workspace.paths.working, workspace.paths.published)
    said = workspace.command("repair").stderr
    assert "verified.duckdb, which ends with run 3" in said and "run 4 (run)" in said
    assert record_of(workspace) == record
    assert len(list((workspace.paths.private / "set-aside").iterdir())) == 2
    assert workspace.night().run_id == 6 and workspace.state() == state
    assert record_of(workspace)["exception_entries"] == record["exception_entries"]


def test_a_note_is_saved_though_only_damaged_copies_hold_it(workspace, live):
    note = ("--text", "A market move", "--by", "risk officer")
    workspace.command("exceptions", "note", "A", live.index[-4].date(), *note)
    shutil.rmtree(workspace.paths.private / "notes")
    wipe_prices(workspace.paths.working, workspace.paths.published)
    assert "saved from other copies: 1." in workspace.command("repair").stderr
    assert workspace.value("SELECT max(note) FROM exceptions") == "A market move"


@pytest.mark.slow
@pytest.mark.parametrize("has_backup", [True, False])
def test_when_no_copy_is_sound(workspace, live, tmp_path, has_backup):
    backup = shutil.copy(workspace.paths.verified, tmp_path / "backup.duckdb")
    state, record, kept = workspace.state(), record_of(workspace), backup.read_bytes()
    wipe_prices(*workspace.paths.copies)
    before = contents(workspace)
    assert "--backup FILE" in workspace.command("repair", status=2).stderr
    assert contents(workspace) == before
    workspace.command("repair", *(["--backup", backup] if has_backup else ["--start-empty"]))
    assert record_of(workspace) == record and backup.read_bytes() == kept
    workspace.load(A=live[:-3]).night()
    assert workspace.state() == state


@pytest.mark.slow
def test_the_record_is_saved_around_a_damaged_block_of_its_own(workspace):
    workspace.plant(
        "INSERT INTO reported SELECT r.* REPLACE (hash(range) / 1e19 AS var, 9 AS run_id) "
        "FROM (FROM reported LIMIT 1) r, range(300_000)"
    )
    [(block, held)] = workspace.sql(
        "SELECT block_id, sum(count) FROM pragma_storage_info('reported') WHERE block_id >= 0 "
        "GROUP BY ALL HAVING list(column_name) = ['var'] ORDER BY ALL LIMIT 1"
    )
    wipe(workspace.paths.working, block)
    workspace.paths.published.unlink()
    workspace.command("repair")
    lost = 300_000 - workspace.value("SELECT count(*) FROM reported WHERE run_id = 9")
    assert held - 10 < lost < held + 20_000 < 100_000
    assert workspace.value("SELECT run_id FROM runs WHERE command = 'repair'") == 10


@pytest.mark.parametrize("choice", ["newer", pytest.param("older", marks=pytest.mark.slow)])
def test_an_older_working_file_is_refused_with_the_choice(workspace, live, tmp_path, choice):
    older = shutil.copy(workspace.paths.working, tmp_path)
    workspace.load(A=live[:-2])
    shutil.copy(older, workspace.paths.working)
    before = contents(workspace)
    with pytest.raises(RefusalError, match=r"holds run 5 .* ends with run 4 ") as refusal:
        workspace.night()
    assert contents(workspace) == before
    if choice == "newer":
        follow(workspace, refusal.value)
    else:
        workspace.paths.published.unlink()
    workspace.night()
    last = live.index[-3 if choice == "newer" else -4]
    assert workspace.value("SELECT max(as_of) FROM forecasts") == last.date()


@pytest.mark.slow
def test_of_two_histories_the_newer_goes_on_and_both_records_stay(new_workspace, workspace, live):
    other = new_workspace(like=workspace)
    other.load(A=live[:-2]).night()
    workspace.load(B=live).night()
    records = {*other.sql(REPORTED), *workspace.sql(REPORTED)}
    other.paths.published.replace(workspace.paths.published)
    with pytest.raises(RefusalError, match="lacks") as refusal:
        workspace.night()
    assert "holds another history" in follow(workspace, refusal.value)
    assert set(workspace.sql(REPORTED)) == records
    assert workspace.value("SELECT count(DISTINCT symbol) FROM prices") == 2


def test_the_last_copy_is_not_replaced_by_an_empty_database(workspace, live):
    workspace.paths.working.unlink()
    workspace.paths.published.unlink()
    refusal = workspace.command("ingest", workspace.write("B", live), status=2).stderr
    follow(workspace, refusal)
    assert workspace.column("SELECT DISTINCT symbol FROM prices") == ["A"]


def test_a_repair_of_sound_copies_keeps_work_that_was_never_published(workspace):
    with duckdb.connect(workspace.paths.working) as working:
        working.execute("PRAGMA disable_checkpoint_on_shutdown")
        working.execute("INSERT INTO positions (symbol, value) VALUES ('A', 5)")
    assert workspace.command("repair").stderr == "Every copy of the database is sound.\n"
    assert workspace.value("SELECT value FROM positions") == 5


@pytest.mark.slow
def test_a_night_before_the_lost_prices_are_back_undoes_no_breach(workspace, live):
    older = workspace.paths.verified.read_bytes()
    workspace.load(A=live[:-1]).night()
    workspace.command("exceptions", "sign", "A", live.index[-2].date(), "--by", "risk officer")
    log = workspace.sql("FROM exceptions ORDER BY ALL")
    workspace.paths.verified.unlink()
    workspace.paths.verified.write_bytes(older)
    wipe_prices(workspace.paths.working, workspace.paths.published)
    workspace.command("repair")
    workspace.night(full_check=True)
    workspace.load(A=live[:-1]).night()
    assert workspace.sql("FROM exceptions ORDER BY ALL") == log


@pytest.mark.slow
@pytest.mark.parametrize("has_backup", [True, False])
def test_desks_figures_are_saved_when_their_files_are_gone(
    new_workspace, market, tmp_path, has_backup
):
    workspace, rows = configure(new_workspace()), desk_rows(market)["2007-06":"2008-09-30"].copy()
    deliver(workspace, "first", rows[:"2008-09-26"]).night()
    backup = shutil.copy(workspace.paths.published, tmp_path / "backup.duckdb")
    change(rows, "Slow", "2008-09-17", PNL, [-5000.0, -6000.0])
    deliver(workspace, "second", rows["2008-09-17":]).night()
    queries = (
        "SELECT * EXCLUDE (origin, reading) FROM desk_figures",
        "FROM replaced_desk_figures",
        "SELECT * EXCLUDE (run_id) FROM desk_verdicts",
        "SELECT symbol, date, loss FROM losses",
        "FROM exceptions",
    )
    before = [workspace.sql(f"{query} ORDER BY ALL") for query in queries]
    assert all(before) and workspace.value("SELECT max(restated_away) FROM desk_verdicts") == 1
    for path in (workspace.root / "inbox").iterdir():
        path.unlink()
    for path in workspace.paths.copies:
        wipe(path, blocks_of(path, "forecasts")[0])
    workspace.command("repair", *(["--backup", backup] if has_backup else ["--start-empty"]))
    assert not workspace.night().failures
    assert [workspace.sql(f"{query} ORDER BY ALL") for query in queries] == before


@pytest.mark.slow
def test_a_books_history_comes_back_after_an_empty_start(new_workspace, live):
    book = '[books.fund]\nholdings = "holdings.csv"\n[health]\nstale_after_weekdays = 9'
    workspace = new_workspace().configure(book, forecast=FAST).hold((live.index[-9], "A", 1e6))
    for end in (-4, -2):
        workspace.load(A=live[:end]).night(report=True)
    workspace.command("exceptions", "sign", "fund", live.index[-4].date(), "--by", "risk officer")
    queries = "FROM contribution_history", "FROM stress_history", "FROM exceptions"
    state, folders = workspace.state(*queries), ("issued-reports", ".tailwatch/notes")
    files = {it: it.read_bytes() for name in folders for it in workspace.root.glob(f"{name}/*.*")}
    assert workspace.value("SELECT count(DISTINCT as_of) FROM stress_history") == len(files) == 3
    wipe_prices(*workspace.paths.copies)
    workspace.command("repair", "--start-empty")
    workspace.load(A=live[:-2]).night(report=True)
    assert workspace.state(*queries) == state
    assert all(path.read_bytes() == content for path, content in files.items())


def test_a_note_is_saved_once_though_the_working_file_is_damaged(workspace, live):
    spoil(workspace.paths.working, blocks_of(workspace.paths.working, "forecasts")[0])
    note = ("A", live.index[-4].date(), "--text", "A market move", "--by", "risk officer")
    said = workspace.command("exceptions", "note", *note, status=1).stderr
    assert "is saved, so do not repeat it" in said
    follow(workspace, said)
    assert workspace.column("SELECT text FROM exception_notes") == ["A market move"]


def night_following_messages(workspace, closes):
    try:
        workspace.load(A=closes).night()
    except RefusalError as refusal:
        follow(workspace, refusal)
        workspace.load(A=closes).night()


@pytest.fixture(scope="module")
def undisturbed(new_workspace, prepared, live):
    workspace = new_workspace(like=prepared)
    for end in (-2, -1):
        workspace.load(A=live[:end]).night()
    return workspace.state(REPORTED, ENTRIES)


@pytest.mark.parametrize("seed", seeds(quick=0, slow=1, soak=11))
@pytest.mark.parametrize("copy", COPIES)
def test_damage_to_a_random_block_ends_as_an_undisturbed_workspace(
    workspace, undisturbed, live, copy, seed
):
    path, chance = getattr(workspace.paths, copy), random.Random(f"{copy}{seed}")
    block, length = chance.choice(blocks_of(path)), [64, BLOCK][(seed + COPIES.index(copy)) % 2]
    offset = HEADERS + block * BLOCK + chance.randrange(BLOCK - length + 1)
    overwrite(path, offset, chance.randbytes(length))
    said = workspace.command("status", "--full-check", status=1).stderr
    assert f"{path.name} is damaged" in said
    for end in (-2, -1):
        night_following_messages(workspace, live[:end])
    assert workspace.state(REPORTED, ENTRIES) == undisturbed
    workspace.command("status", "--full-check")
