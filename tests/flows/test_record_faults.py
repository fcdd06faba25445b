"""Real processes are killed, paused or starved of disk as they write a note or archive a report."""

import os
import signal
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
soak = pytest.mark.soak
CRASH = "2008-09-29"
NOTE = ("exceptions", "note", "A", CRASH, "--text", "A market move", "--by", "risk officer")

# These writes are too brief for a timer, and too small for a limit that spares the database.
FAULT_AT = """
import os, resource, signal, sys
fault, event, name = sys.argv.pop(1).split(":")
def hook(seen, arguments, done=[]):
    if seen == event and name in str(arguments[0]) and ".tmp" in str(arguments[0]) and not done:
        done.append(True)
        if fault == "full":
            resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50))
        else:
            os.kill(os.getpid(), getattr(signal, fault))
sys.addaudithook(hook)
from tailwatch import flows
from tailwatch.flows.cli import main
if sys.argv[1] != "night":
    main()
try:
    flows.nightly.fn(".")
except Exception as error:
    sys.exit(str(error))
"""


def with_fault(moment):
    return {"prefix": (sys.executable, "-c", FAULT_AT, moment)}


def status_after(moment):
    return -signal.SIGKILL if moment.startswith("SIGKILL") else None


def reissued(workspace, day):
    return Path(workspace.command("report", "--as-of", day).stdout.strip()).read_bytes()


@pytest.fixture(scope="module")
def prepared(new_workspace, market):
    """The crash has been reported, and the next day's price is loaded."""
    workspace, closes = new_workspace(), market["SP500"]["2007-05-01":]
    workspace.configure("[health]\nstale_after_weekdays = 100000", forecast='models = ["ewma"]')
    workspace.load(A=closes[:CRASH]).night(report=True)
    return workspace.load(A=closes[:"2008-09-30"])


@pytest.fixture
def workspace(new_workspace, prepared):
    return new_workspace(like=prepared)


@pytest.mark.parametrize(
    ("moment", "is_saved"),
    [
        ("full:open:notes", False),
        ("SIGKILL:os.rename:.tailwatch.duckdb", True),
        pytest.param("SIGKILL:os.rename:notes", False, marks=soak),
        pytest.param("full:open:.tailwatch.duckdb", True, marks=soak),
    ],
)
def test_a_note_is_saved_whole_or_not_at_all(workspace, moment, is_saved):
    ended = workspace.command(*NOTE, status=status_after(moment), **with_fault(moment))
    if moment.startswith("full"):
        assert ended.returncode
        assert ("is saved" if is_saved else "Nothing was added") in ended.stderr
    if not is_saved:
        workspace.command(*NOTE)
    assert not workspace.night().failures
    assert workspace.column("SELECT text FROM exception_notes") == ["A market move"]
    workspace.command("status", "--full-check")


@pytest.mark.parametrize(
    "moment",
    ["SIGKILL:os.rename:issued-reports", pytest.param("full:open:issued-reports", marks=soak)],
)
def test_a_report_that_was_not_archived_is_missed_and_added_by_the_next_run(workspace, moment):
    earlier = reissued(workspace, CRASH)
    assert workspace.command("night", status=status_after(moment), **with_fault(moment)).returncode
    workspace.command(*NOTE)  # which publishes, and must not make the night look finished
    workspace.command("status", status=1)
    assert not workspace.night(report=True).failures
    assert reissued(workspace, CRASH) == earlier
    assert (
        reissued(workspace, "2008-09-30") == (workspace.paths.reports / "index.html").read_bytes()
    )
    assert not list(workspace.root.rglob("*.gz.*.tmp"))
    assert (
        workspace.value(
            "SELECT max(n) FROM (SELECT count(*) n FROM reported GROUP BY as_of, level)"
        )
        == 1
    )


@soak
def test_a_note_made_while_a_run_publishes_is_entered_by_that_run(workspace):
    run = workspace.start("night", **with_fault("SIGSTOP:os.rename:.tailwatch.duckdb"))
    try:
        os.waitpid(run.pid, os.WUNTRACED)
        assert "A run is in progress" in workspace.command(*NOTE).stderr
    finally:
        run.send_signal(signal.SIGCONT)
    run.communicate(timeout=300)
    assert run.returncode == 0
    assert workspace.column("SELECT text FROM exception_notes") == ["A market move"]
