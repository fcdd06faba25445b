"""Range forecasts in a real store: what renews them, shorts, and how `diagnose` explains them."""

import math
import shutil

import duckdb
import numpy as np
import pytest

from tailwatch.config import ReadOptions, load_settings
from tailwatch.tasks.data.ingest import ingest_files
from tailwatch.tasks.output.diagnose import _comparison, diagnose
from tailwatch.tasks.output.diagnose._evidence import filter_windows
from tailwatch.tasks.output.diagnose._range import range_section, tail_halves
from tailwatch.tasks.output.diagnose._subject import load_subject
from tailwatch.tasks.risk.forecasting import Request, compute, prepare_jobs, save_results
from tailwatch.tasks.store import Workspace, open_published, open_working
from tailwatch.tasks.store.losses import read_losses
from tailwatch.tasks.store.models import register_models
from tailwatch.tasks.store.runs import recorded_run

CONFIG = """
[forecast]
window = 300
models = ["ensemble", "range_ensemble"]

[positions.X]
side = "short"

[portfolios.half]
weights = { X = 0.5 }
"""
SYMBOLS = ["X", "X:short", "YOUNG", "half"]


def load(workspace, **tables):
    for symbol, table in tables.items():
        table.to_csv(workspace.root / f"{symbol}.csv")
    files = [str(workspace.root / f"{symbol}.csv") for symbol in tables]
    assert not ingest_files(workspace, load_settings(workspace.root), files, ReadOptions()).failures


def bring_up_to_date(workspace):
    settings = load_settings(workspace.root)
    request = Request(tuple(settings.active_models))
    with recorded_run(workspace, "backfill") as run, open_working(workspace) as store:
        register_models(store, settings, request.models, run.run_id)
        jobs, _ = prepare_jobs(store, settings, run.run_id, request, SYMBOLS, 1)
        outcome = save_results(store, settings, run.run_id, [compute(job) for job in jobs])
    assert not outcome.failures
    return outcome.counts


def query(workspace, sql):
    with duckdb.connect(workspace.published, read_only=True) as connection:
        return connection.execute(sql).fetchall()


@pytest.fixture(scope="module")
def bars():
    from arch.data import sp500

    return sp500.load()[["Open", "High", "Low", "Close"]].iloc[-331:].round(2)


@pytest.fixture(scope="module")
def stored(tmp_path_factory, bars):
    workspace = Workspace.at(tmp_path_factory.mktemp("ranges"))
    (workspace.root / "tailwatch.toml").write_text(CONFIG)
    young = bars.iloc[-260:].copy()
    young.iloc[:60, :3] = np.nan
    load(workspace, X=bars, YOUNG=young)
    bring_up_to_date(workspace)
    return workspace


def test_a_short_reads_its_instruments_bars_and_a_portfolio_none(stored, bars):
    with open_published(stored) as store:
        read = read_losses(store, SYMBOLS, ["high", "low", "open", "side"])
    short = read["X:short"].columns
    assert short["high"] == pytest.approx(np.log(bars.Close / bars.Low).to_numpy()[1:])
    assert short["open"] == pytest.approx(np.log(bars.Close / bars.Open).to_numpy()[1:])
    assert [set(read[symbol].columns["side"]) for symbol in SYMBOLS] == [{1}, {-1}, {1}, {1}]
    newest = "FROM fits WHERE model = 'range_evt' AND as_of = '2018-12-31' ORDER BY symbol"
    rows = query(stored, f"SELECT (parameters->>'bar_weight')::DOUBLE, volatility {newest}")
    assert [weight for weight, _ in rows] == [1, 1, 200 / 259, 0]
    assert rows[1][1] == pytest.approx(rows[0][1], rel=0.02)


def test_a_corrected_high_renews_just_the_forecasts_that_used_it(stored, bars, tmp_path):
    workspace = Workspace.at(shutil.copytree(stored.root, tmp_path / "copy"))
    assert not bring_up_to_date(workspace)["fits"]
    corrected = bars.copy()
    corrected.iloc[10, 1] += 20
    load(workspace, X=corrected)
    bring_up_to_date(workspace)
    replaced = query(
        workspace,
        "SELECT symbol, model, min(as_of), max(as_of), count(*) FROM replaced_fits "
        "GROUP BY ALL ORDER BY ALL",
    )
    days = (bars.index[250].date(), bars.index[309].date(), 60)
    models = ("range_ensemble", "range_evt")
    assert replaced == [(symbol, model, *days) for symbol in SYMBOLS[:2] for model in models]
    assert not bring_up_to_date(workspace)["fits"]


@pytest.mark.parametrize("symbol", SYMBOLS)
def test_the_factors_and_the_two_tails_give_the_stored_forecast(stored, symbol):
    subject = load_subject(stored, load_settings(stored.root), symbol, "range_evt", None)
    [window] = filter_windows(subject)
    section = range_section(subject, window)
    product = sum(
        form["weight"]
        * form["base"]
        * form["multiple"]
        * math.prod(term["factor"] for term in form["terms"].values())
        for form in section["forms"]
    )
    [(volatility,)] = query(
        stored,
        "SELECT arg_max(volatility, as_of) FROM fits "
        f"WHERE model = 'range_evt' AND symbol = '{symbol}'",
    )
    assert product * (section["adjustment"] or 1) == pytest.approx(volatility)
    assert section["is_short"] == (symbol == "X:short")
    fitted, fixed = (np.array(half["var"]) for half in tail_halves(subject, window, subject.model))
    assert (fitted + fixed) / 2 == pytest.approx([var for _, var, _ in subject.stored.risks])
    assert (fitted != fixed).all()


def test_a_young_symbol_is_explained_on_its_stand_in(stored, monkeypatch):
    monkeypatch.setattr(_comparison, "REPLICATIONS", 3)
    found = diagnose(stored, load_settings(stored.root), "YOUNG")
    assert list(found.subject.forecasts) == ["range_ensemble", "range_evt"]
    page = found.page.read_text(encoding="utf-8")
    assert "short history" in page and "On closes, weight 22.8%" in page
    assert "for comparison only" not in page
