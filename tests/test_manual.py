"""What the manual tells a reader to type. `make docs` checks its links."""

import lzma
import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from tailwatch.flows.cli import app
from tailwatch.tasks.store import Workspace, open_published

ROOT = Path(__file__).parents[1]
FOLDERS = ("how-to", "reference", "research")
PAGES = sorted(page for folder in FOLDERS for page in (ROOT / "docs" / folder).glob("*.md"))
# The manual's examples name the demo's symbols, and the stored workspace has others.
RENAMED = {"'SP500'": "'B'", "'NASDAQ'": "'B'", "'fund'": "'desk'"}


def blocks(language):
    return [
        (page.stem, block)
        for page in PAGES
        for block in re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text(encoding="utf-8"))
    ]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    root = tmp_path_factory.mktemp("manual")
    packed = ROOT / "tests" / "flows" / "formats" / "3-book.duckdb.xz"
    (root / "tailwatch.duckdb").write_bytes(lzma.decompress(packed.read_bytes()))
    with open_published(Workspace.at(root)) as opened:
        yield opened


def test_every_query_runs_and_finds_rows(store):
    queries = blocks("sql")
    assert len(queries) >= 10
    for page, query in queries:
        rows = store.rows(re.sub("|".join(RENAMED), lambda name: RENAMED[name[0]], query))
        # The workspace has no undelivered alert, no record, too few forecasts for a zone, and no
        # analysed day.
        empty = "alert_deliveries|rolling_backtests|reported|contribution_history"
        assert rows or re.search(empty, query), (page, query)


def test_every_command_has_the_options_that_it_is_given():
    commands = get_command(app).commands
    lines = [
        shlex.split(line, comments=True)
        for _, block in blocks("sh")
        for line in block.replace("\\\n", " ").splitlines()
        if line.startswith("tailwatch ")
    ]
    assert len(lines) >= 10
    for _, name, *arguments in lines:
        known = {option for each in commands[name].params for option in each.opts}
        assert {each for each in arguments if each.startswith("--")} <= known, name


def test_the_api_reference_has_every_public_package():
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    public = {
        f"evtcore.{path.parent.name}"
        for path in ROOT.glob("evtcore/*/__init__.py")
        if "__all__ = [" in path.read_text(encoding="utf-8")
    }
    assert len(public) > 5
    assert public <= set(re.findall(r"(?m)^::: (\S+)", pages))
