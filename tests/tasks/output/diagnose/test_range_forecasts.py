"""Range forecasts in a real store: what renews them, shorts, and how `diagnose` explains them."""

import math
from collections import Counter

import numpy as np
import pytest

from tailwatch.tasks.output.diagnose import (
    diagnose,
    filter_windows,
    load_subject,
    range_section,
    tail_halves,
)
from tailwatch.tasks.store import open_published
from tailwatch.tasks.store.losses import read_losses

CONFIG = """
[forecast]
window = 300
models = ["ensemble", "range_ensemble"]

[execution]
workers = 1

[positions.X]
side = "short"

[portfolios.half]
weights = { X = 0.5 }
"""
SYMBOLS = ["X", "X:short", "YOUNG", "half"]


def load(workspace, **tables):
    for symbol, table in tables.items():
        table.to_csv(workspace.root / f"{symbol}.csv")
    workspace.command("ingest", *(f"{symbol}.csv" for symbol in tables))


def bring_up_to_date(workspace):
    result = workspace.backfill()
    assert not result.failures
    return Counter(result.counts)


@pytest.fixture(scope="module")
def bars():
    from arch.data import sp500

    return sp500.load()[["Open", "High", "Low", "Close"]].iloc[-331:].round(2)


@pytest.fixture(scope="module")
def stored(new_workspace, bars):
    workspace = new_workspace()
    (workspace.root / "tailwatch.toml").write_text(CONFIG)
    young = bars.iloc[-260:].copy()
    young.iloc[:60, :3] = np.nan
    load(workspace, X=bars, YOUNG=young)
    bring_up_to_date(workspace)
    return workspace


@pytest.mark.slow
def test_a_short_reads_its_instruments_bars_and_a_portfolio_none(stored, bars):
    with open_published(stored.paths) as store:
        read = read_losses(store, SYMBOLS, ["high", "low", "open", "side"])
    short = read["X:short"].columns
    assert short["high"] == pytest.approx(np.log(bars.Close / bars.Low).to_numpy()[1:])
    assert short["open"] == pytest.approx(np.log(bars.Close / bars.Open).to_numpy()[1:])
    assert [set(read[symbol].columns["side"]) for symbol in SYMBOLS] == [{1}, {-1}, {1}, {1}]
    newest = "FROM fits WHERE model = 'range_evt' AND as_of = '2018-12-31' ORDER BY symbol"
    rows = stored.sql(f"SELECT (parameters->>'bar_weight')::DOUBLE, volatility {newest}")
    assert [weight for weight, _ in rows] == [1, 1, 200 / 259, 0]
    assert rows[1][1] == pytest.approx(rows[0][1], rel=0.02)


def test_a_corrected_high_renews_just_the_forecasts_that_used_it(stored, bars, new_workspace):
    workspace = new_workspace(like=stored)
    assert not bring_up_to_date(workspace)["fits"]
    corrected = bars.copy()
    corrected.iloc[10, 1] += 20
    load(workspace, X=corrected)
    bring_up_to_date(workspace)
    replaced = workspace.sql(
        "SELECT symbol, model, min(as_of), max(as_of), count(*) FROM replaced_fits "
        "GROUP BY ALL ORDER BY ALL",
    )
    days = (bars.index[250].date(), bars.index[309].date(), 60)
    models = ("range_ensemble", "range_evt")
    assert replaced == [(symbol, model, *days) for symbol in SYMBOLS[:2] for model in models]
    assert not bring_up_to_date(workspace)["fits"]


@pytest.mark.parametrize("symbol", SYMBOLS)
def test_the_factors_and_the_two_tails_give_the_stored_forecast(stored, symbol):
    subject = load_subject(stored.paths, stored.settings, symbol, "range_evt", None)
    [window] = filter_windows(subject)
    section = range_section(subject, window)
    product = sum(
        form["weight"]
        * form["base"]
        * form["multiple"]
        * math.prod(term["factor"] for term in form["terms"].values())
        for form in section["forms"]
    )
    [(volatility,)] = stored.sql(
        "SELECT arg_max(volatility, as_of) FROM fits "
        f"WHERE model = 'range_evt' AND symbol = '{symbol}'",
    )
    assert product * (section["adjustment"] or 1) == pytest.approx(volatility)
    assert section["is_short"] == (symbol == "X:short")
    fitted, fixed = (np.array(half["var"]) for half in tail_halves(subject, window, subject.model))
    assert (fitted + fixed) / 2 == pytest.approx([var for _, var, _ in subject.stored.risks])
    assert (fitted != fixed).all()


@pytest.mark.slow
def test_a_young_symbol_is_explained_on_the_fallback_model(stored):
    found = diagnose(stored.paths, stored.settings, "YOUNG")
    assert list(found.subject.forecasts) == ["range_ensemble", "range_evt"]
    page = found.page.read_text(encoding="utf-8")
    assert "short history" in page and "On closes, weight 22.8%" in page
    assert "for comparison only" not in page
