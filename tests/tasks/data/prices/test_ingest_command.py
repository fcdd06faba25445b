import json
import re
import shutil
import tomllib
from functools import partial

import duckdb
import numpy as np
import pytest
from pydantic import ValidationError
from swapping import replace_everywhere

from tailwatch.config import PriceSettings, Settings, default_config
from tailwatch.tasks.data.prices.reading import read_prices
from tailwatch.tasks.store.copies import publish
from tailwatch.tasks.store.losses import write_losses

GOOD = "Date,Close,Adj Close\n2024-03-13,9,100\n2024-03-14,9,null\n2024-03-15,9,101\n"
AMBIGUOUS = "Date,Close\n03/04/2024,100\n04/04/2024,101\n"


@pytest.fixture
def workspace(workspace, give_empty_database):
    give_empty_database(workspace.paths)
    return workspace


@pytest.fixture
def ingest(workspace):
    workspace.write("in/good.csv", GOOD)
    workspace.write("in/unclear.csv", AMBIGUOUS)
    return partial(workspace.command, "ingest")


def test_it_prints_its_choices_records_a_run_and_publishes(ingest, workspace):
    done = ingest("in/g*.csv", "--format", "json")
    out, messages = done.stdout, done.stderr
    assert [(r["symbol"], r["kept"], r["dropped"]) for r in json.loads(out)] == [("good", 2, 1)]
    assert "prices: Adj Close" in messages and "year-month-day" in messages
    assert workspace.sql("SELECT command, status FROM runs") == [("ingest", "completed")]
    assert workspace.sql("SELECT count(*) FROM losses") == [(1,)]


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
def test_a_dry_run_or_refusal_creates_nothing(ingest, workspace, arguments, status, message):
    shutil.rmtree(workspace.paths.private)
    assert message in ingest(*arguments, status=status).stderr
    assert {path.name for path in workspace.root.iterdir()} == {"in", "tailwatch.toml"}


def test_one_refused_file_does_not_stop_the_others(ingest, workspace):
    assert "unclear.csv" in ingest("in", status=1).stderr
    assert workspace.sql("SELECT DISTINCT symbol FROM prices") == [("good",)]


def test_a_clash_with_the_store_changes_nothing(ingest, workspace):
    ingest("in/good.csv")
    before = (workspace.root / "tailwatch.duckdb").read_bytes()
    refused = ingest("in/unclear.csv", "--symbol", "good", "--date-order", "dmy", status=2)
    assert "--allow-basis-change" in refused.stderr
    assert (workspace.root / "tailwatch.duckdb").read_bytes() == before


def test_options_take_precedence_over_the_config(ingest, workspace):
    (workspace.root / "tailwatch.toml").write_text('[ingest]\ndate_order = "dmy"\n')
    assert "2024-04-03" in ingest("in/unclear.csv", "--dry-run").stdout
    assert "2024-03-04" in ingest("in/unclear.csv", "--dry-run", "--date-order", "mdy").stdout


def test_a_bad_tick_stays_corrected_when_the_vendor_s_file_gains_a_day(workspace, walk, as_csv):
    days, true = walk()
    sent = np.where(np.arange(120) == 50, 1724, true)
    workspace.write("SAP.csv", as_csv(days[:-1], sent[:-1]))
    assert (
        f"{days[50]} = 1724 }}` under [symbols.SAP]"
        in workspace.command("ingest", "SAP.csv").stderr
    )
    workspace.write("tailwatch.toml", f"[symbols.SAP]\ncorrections = {{ {days[50]} = {true[50]} }}")
    workspace.write("SAP.csv", as_csv(days, sent))
    workspace.command("ingest", "SAP.csv")
    assert workspace.sql("SELECT list(close ORDER BY date) FROM prices") == [(list(true),)]
    assert workspace.sql("SELECT close FROM replaced_prices") == [(1724,)]


def test_a_row_from_the_future_is_reported_and_counted_as_dropped(workspace, walk, as_csv):
    days, closes = walk()
    workspace.write("X.csv", as_csv([*days[:60], "2162-03-25", *days[61:]], closes))
    done = workspace.command("ingest", "X.csv", "--format", "json")
    [row] = json.loads(done.stdout)
    assert (row["kept"], row["dropped"], row["last_date"]) == (119, 1, str(days[-1]))
    assert "future_date: X 2162-03-25" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("together", [False, True])
def test_tonight_s_row_is_read_in_the_dialect_of_its_history(workspace, together):
    workspace.write("a/X.csv", "Datum;Kurs\n28.02.2024;1.230,5\n29.02.2024;1.231,5\n")
    workspace.write("b/X.csv", "Datum;Kurs\n01.03.2024;1.234\n")
    workspace.command("ingest", "b", status=2)
    for folders in [["a", "b"]] if together else [["a"], ["b"]]:
        workspace.command("ingest", *folders)
    assert workspace.sql("SELECT max(date)::VARCHAR, max(close) FROM prices") == [
        ("2024-03-01", 1234)
    ]


@pytest.mark.parametrize("kind", ["log_returns", "simple_returns"])
def test_a_corrected_return_is_of_the_kind_that_was_loaded(workspace, kind):
    workspace.write("tailwatch.toml", "[symbols.X]\ncorrections = { 2024-03-14 = -0.1 }")
    workspace.write("X.csv", "date,value\n2024-03-13,0.5\n2024-03-14,-1\n2024-03-15,1.5\n")
    workspace.command("ingest", "X.csv", "--values", kind, "--percent")
    [(loss,)] = workspace.sql("SELECT loss FROM losses WHERE date = '2024-03-14'")
    assert loss == pytest.approx(0.1 if kind == "log_returns" else -np.log(0.9))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "error"),
    [
        (read_prices, MemoryError()),
        (write_losses, MemoryError()),
        (write_losses, duckdb.OutOfMemoryException("Out of Memory Error")),
        (publish, duckdb.FatalException("Failed to allocate block of 262144 bytes")),
    ],
)
def test_running_out_of_memory_is_one_refusal(ingest, workspace, closes, monkeypatch, place, error):
    def fail(*_, **__):
        raise error

    workspace.load(good=closes[:2])
    with monkeypatch.context() as patch:
        replace_everywhere(patch, place, fail)
        done = ingest("in/good.csv", "--symbol", "other", status=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1) and "enough memory" in done.stderr
    assert workspace.sql("SELECT DISTINCT symbol FROM prices") == [("good",)]
    ingest("in/good.csv", "--symbol", "other")
    assert workspace.sql("SELECT count(*) FROM prices") == [(4,)]


def test_the_commented_examples_are_valid():
    examples = default_config()[default_config().index("## ---- Prices ---------") :]
    assert tomllib.loads(examples) == {}
    keys = tomllib.loads(re.sub(r"(?m)^# ", "", examples))
    assert Settings(**keys).model_fields_set >= set(PriceSettings.model_fields)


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
