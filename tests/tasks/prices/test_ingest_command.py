import json
import re
import sys
import tomllib
from importlib.resources import files

import pytest
from pydantic import ValidationError

from tailwatch.config import PriceSettings
from tailwatch.flows.cli import main
from tailwatch.tasks.store import Workspace, open_published

GOOD = "Date,Close,Adj Close\n2024-03-13,9,100\n2024-03-14,9,null\n2024-03-15,9,101\n"
AMBIGUOUS = "Date,Close\n03/04/2024,100\n04/04/2024,101\n"


@pytest.fixture
def ingest(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "good.csv").write_text(GOOD)
    (tmp_path / "in" / "unclear.csv").write_text(AMBIGUOUS)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tailwatch", "ingest", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def published(folder, query):
    with open_published(Workspace(folder)) as store:
        return store.rows(query)


def test_it_prints_its_choices_records_a_run_and_publishes(ingest, tmp_path):
    status, out, messages = ingest("in/g*.csv", "--format", "json")
    assert status == 0
    assert [(r["symbol"], r["kept"], r["dropped"]) for r in json.loads(out)] == [("good", 2, 1)]
    assert "prices: Adj Close" in messages and "year-month-day" in messages
    assert published(tmp_path, "SELECT command, status FROM runs") == [("ingest", "completed")]
    assert published(tmp_path, "SELECT count(*) FROM losses") == [(1,)]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["in/good.csv", "--dry-run"], 0, "nothing stored: 2 prices added"),
        (["in/unclear.csv"], 2, "--date-order"),
        (["absent.csv"], 2, "no such file"),
        (["in/*.tsv"], 2, "no CSV"),
        (["in/good.csv", "--decimal", "x"], 2, "--decimal 'x': must be"),
    ],
)
def test_a_dry_run_or_refusal_creates_nothing(ingest, tmp_path, arguments, status, message):
    found, _, messages = ingest(*arguments)
    assert (found, message in messages) == (status, True)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_one_refused_file_does_not_stop_the_others(ingest, tmp_path):
    status, _, messages = ingest("in")
    assert status == 1 and "unclear.csv" in messages
    assert published(tmp_path, "SELECT DISTINCT symbol FROM prices") == [("good",)]


def test_a_clash_with_the_store_changes_nothing(ingest, tmp_path):
    ingest("in/good.csv")
    before = (tmp_path / "tailwatch.duckdb").read_bytes()
    status, _, messages = ingest("in/unclear.csv", "--symbol", "good", "--date-order", "dmy")
    assert status == 2 and "--allow-basis-change" in messages
    assert (tmp_path / "tailwatch.duckdb").read_bytes() == before


def test_options_take_precedence_over_the_config(ingest, tmp_path):
    (tmp_path / "tailwatch.toml").write_text('[ingest]\ndate_order = "dmy"\n')
    assert "2024-04-03" in ingest("in/unclear.csv", "--dry-run")[1]
    assert "2024-03-04" in ingest("in/unclear.csv", "--dry-run", "--date-order", "mdy")[1]


def test_the_commented_examples_are_valid():
    text = (files("tailwatch.config") / "default_prices.toml").read_text(encoding="utf-8")
    assert tomllib.loads(text) == {}
    keys = tomllib.loads(re.sub(r"(?m)^# ", "", text))
    assert PriceSettings(**keys).model_fields_set == set(PriceSettings.model_fields)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sources": {"s": {"kind": "http"}}}, "needs `url`"),
        ({"sources": {"s": {"kind": "http", "url": "u", "symbols": ["A"]}}}, "go together"),
        ({"portfolios": {"p": {"weights": {"A": 60, "B": 40}}}}, "fractions"),
        ({"positions": {"A": {"value": -5}}}, "greater than 0"),
        ({"ingest": {"date_format": "%d%d"}}, "strptime"),
        ({"quality": {"calendar": "Narnia"}}, "XNYS"),
    ],
)
def test_wrong_settings_are_explained(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        PriceSettings(**keys)
