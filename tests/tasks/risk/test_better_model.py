"""The advice to promote a model, on losses whose true quantiles are known."""

import tomllib

import numpy as np
import pytest
from scipy import stats

from evtcore.backtests import compare_models
from tailwatch.config import Settings
from tailwatch.tasks.risk.headline import promotion_advice
from tailwatch.tasks.store import Workspace, bulk, open_working
from tailwatch.tasks.store.latest import rebuild_summaries
from tailwatch.tasks.store.models import definition_ids, register_models
from tailwatch.tasks.store.runs import recorded_run

LEVELS = (0.95, 0.99)
SETTINGS = Settings.model_validate({"forecast": {"models": ["historical", "ewma", "garch_t"]}})


@pytest.fixture
def store(tmp_path):
    workspace = Workspace.at(tmp_path)
    with recorded_run(workspace, "backfill"), open_working(workspace) as store:
        register_models(store, SETTINGS, tuple(SETTINGS.active_models), 1)
        yield store


def market(seed, days):
    """Return volatilities that come in spells, and normal losses with them."""
    random = np.random.default_rng(seed)
    volatility = 0.01 * np.exp(0.6 * np.sin(np.arange(days) / 9))
    return volatility, volatility * random.standard_normal(days)


def advice(store, loss, scales, symbols=("A",)):
    """Store each model's normal VaR with these daily scales, and its scores, and ask."""
    days = np.busday_offset("2001-01-01", np.arange(len(loss) + 1))
    ids = definition_ids(store, SETTINGS)
    for table in ("losses", "forecasts", "fits", "backtests", "_fit_spans"):
        store.execute(f"DELETE FROM {table}")
    for symbol in symbols:
        name = {"symbol": np.full(len(loss), symbol, dtype=object)}
        dated = {"date": days[1:], "previous_date": days[:-1], "loss": loss}
        bulk.insert(store, "losses", name | dated, run_id=1, split_ratio=1)
        for level in LEVELS:
            var = {model: (scale * stats.norm.ppf(level), None) for model, scale in scales.items()}
            for model, results in compare_models(level, loss, var, benchmark="historical").items():
                made = {"model": model, "level": level, "as_of": days[:-1], "var": var[model][0]}
                columns = {key: np.broadcast_to(each, len(loss)) for key, each in made.items()}
                bulk.insert(store, "forecasts", name | columns, run_id=1, definition_id=ids[model])
                store.execute(
                    "INSERT INTO backtests (symbol, model, level, test, n, statistic, missing, "
                    "run_id) VALUES (?, ?, ?, 'quantile_loss', ?, ?, 0, 1)",
                    [symbol, model, level, len(loss), results[0].statistic],
                )
    store.execute(
        "INSERT INTO fits BY NAME SELECT DISTINCT symbol, model, as_of, definition_id, run_id, "
        "'ok' AS status, 0 AS window_hash FROM forecasts"
    )
    rebuild_summaries(store, symbols)
    return promotion_advice(store, SETTINGS)


def test_the_true_model_is_named_with_its_gain_and_a_line_that_promotes_it(store):
    volatility, loss = market(0, 2000)
    flat = np.full(len(loss), loss.std())
    text = advice(store, loss, {"historical": flat, "ewma": volatility, "garch_t": 1.5 * flat})
    [(gain,)] = store.rows(
        "SELECT 1 - avg(ratio) FROM (SELECT max(statistic) FILTER (model = 'ewma') "
        "/ max(statistic) FILTER (model = 'historical') AS ratio FROM backtests GROUP BY level)"
    )
    assert text.startswith(f"ewma has had {gain:.1%} less")
    assert tomllib.loads(text.split("`")[1]) == {"headline": "ewma"}
    assert advice(store, loss, {"historical": volatility, "ewma": flat}) is None
    short = {"historical": 3 * flat[:499], "ewma": volatility[:499]}
    assert advice(store, loss[:499], short) is None


def test_a_model_that_is_as_good_is_not_named_for_a_lucky_lead(store):
    leads = 0
    for seed in range(12):
        volatility, loss = market(seed, 600)
        errors = np.exp(0.25 * np.random.default_rng(100 + seed).standard_normal((2, len(loss))))
        scales = dict(zip(("historical", "ewma"), volatility * errors, strict=True))
        assert advice(store, loss, scales) is None
        totals = dict(store.rows("SELECT model, sum(statistic) FROM backtests GROUP BY model"))
        leads += totals["ewma"] < 0.98 * totals["historical"]
    assert leads >= 2


def test_copies_of_a_symbol_add_no_evidence(store):
    volatility, loss = market(1, 700)
    scales = {"historical": 1.35 * volatility, "ewma": 1.05 * volatility}
    one, three = advice(store, loss, scales), advice(store, loss, scales, "ABC")
    assert three == one.replace("1 symbol over", "3 symbols over up to")


def test_a_model_that_is_breached_too_often_is_not_named(store):
    volatility, loss = market(2, 2000)
    assert advice(store, loss, {"historical": 3 * volatility, "ewma": 1.05 * volatility})
    assert advice(store, loss, {"historical": 3 * volatility, "ewma": 0.8 * volatility}) is None
