import json
import re
import tomllib
from functools import partial
from importlib.resources import files

import duckdb
import numpy as np
import pytest
from pydantic import ValidationError

from tailwatch.config import PriceSettings

GOOD = "Date,Close,Adj Close\n2024-03-13,9,100\n2024-03-14,9,null\n2024-03-15,9,101\n"
AMBIGUOUS = "Date,Close\n03/04/2024,100\n04/04/2024,101\n"


@pytest.fixture
def ingest(shell):
    shell.write("in/good.csv", GOOD)
    shell.write("in/unclear.csv", AMBIGUOUS)
    return partial(shell.run, "ingest")


def test_it_prints_its_choices_records_a_run_and_publishes(ingest, shell):
    status, out, messages = ingest("in/g*.csv", "--format", "json")
    assert status == 0
    assert [(r["symbol"], r["kept"], r["dropped"]) for r in json.loads(out)] == [("good", 2, 1)]
    assert "prices: Adj Close" in messages and "year-month-day" in messages
    assert shell.rows("SELECT command, status FROM runs") == [("ingest", "completed")]
    assert shell.rows("SELECT count(*) FROM losses") == [(1,)]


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


def test_one_refused_file_does_not_stop_the_others(ingest, shell):
    status, _, messages = ingest("in")
    assert status == 1 and "unclear.csv" in messages
    assert shell.rows("SELECT DISTINCT symbol FROM prices") == [("good",)]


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


def test_a_bad_tick_stays_corrected_when_the_vendor_s_file_gains_a_day(shell, walk, as_csv):
    days, true = walk()
    sent = np.where(np.arange(120) == 50, 1724, true)
    shell.write("SAP.csv", as_csv(days[:-1], sent[:-1]))
    assert f"{days[50]} = 1724 }}` under [symbols.SAP]" in shell.run("ingest", "SAP.csv").messages
    shell.write("tailwatch.toml", f"[symbols.SAP]\ncorrections = {{ {days[50]} = {true[50]} }}")
    shell.write("SAP.csv", as_csv(days, sent))
    assert shell.run("ingest", "SAP.csv").status == 0
    assert shell.rows("SELECT list(close ORDER BY date) FROM prices") == [(list(true),)]
    assert shell.rows("SELECT close FROM replaced_prices") == [(1724,)]


def test_a_row_from_the_future_is_reported_and_counted_as_dropped(shell, walk, as_csv):
    days, closes = walk()
    shell.write("X.csv", as_csv([*days[:60], "2162-03-25", *days[61:]], closes))
    status, output, messages = shell.run("ingest", "X.csv", "--format", "json")
    [row] = json.loads(output)
    assert (status, row["kept"], row["dropped"], row["last_date"]) == (0, 119, 1, str(days[-1]))
    assert "future_date: X 2162-03-25" in messages


@pytest.mark.parametrize("together", [False, True])
def test_tonight_s_row_is_read_in_the_dialect_of_its_history(shell, together):
    shell.write("a/X.csv", "Datum;Kurs\n28.02.2024;1.230,5\n29.02.2024;1.231,5\n")
    shell.write("b/X.csv", "Datum;Kurs\n01.03.2024;1.234\n")
    assert shell.run("ingest", "b").status == 2
    for folders in [["a", "b"]] if together else [["a"], ["b"]]:
        assert shell.run("ingest", *folders).status == 0
    assert shell.rows("SELECT max(date)::VARCHAR, max(close) FROM prices") == [("2024-03-01", 1234)]


@pytest.mark.parametrize("kind", ["log_returns", "simple_returns"])
def test_a_corrected_return_is_of_the_kind_that_was_loaded(shell, kind):
    shell.write("tailwatch.toml", "[symbols.X]\ncorrections = { 2024-03-14 = -0.1 }")
    shell.write("X.csv", "date,value\n2024-03-13,0.5\n2024-03-14,-1\n2024-03-15,1.5\n")
    assert shell.run("ingest", "X.csv", "--values", kind, "--percent").status == 0
    [(loss,)] = shell.rows("SELECT loss FROM losses WHERE date = '2024-03-14'")
    assert loss == pytest.approx(0.1 if kind == "log_returns" else -np.log(0.9))


@pytest.mark.parametrize(
    ("place", "error"),
    [
        ("ingestion._files.read_prices", MemoryError()),
        ("prices._changes.write_losses", MemoryError()),
        ("prices._changes.write_losses", duckdb.OutOfMemoryException("Out of PriceMemory Error")),
        ("store._runs.publish", duckdb.FatalException("Failed to allocate block of 262144 bytes")),
    ],
)
def test_running_out_of_memory_is_one_refusal(ingest, shell, monkeypatch, place, error):
    def fail(*_, **__):
        raise error

    ingest("in/good.csv")
    with monkeypatch.context() as patch:
        patch.setattr(f"tailwatch.tasks.{place}", fail)
        status, output, messages = ingest("in/good.csv", "--symbol", "other")
    assert (status, output, messages.count("\n")) == (2, "", 1) and "enough memory" in messages
    assert shell.rows("SELECT DISTINCT symbol FROM prices") == [("good",)]
    assert ingest("in/good.csv", "--symbol", "other").status == 0
    assert shell.rows("SELECT count(*) FROM prices") == [(4,)]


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
