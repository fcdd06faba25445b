"""A store with cheap, scripted forecasts, and slow but plain accounts of what it should hold."""

import zlib
from dataclasses import replace
from importlib.resources import files

import numpy as np

from evtcore import Forecasts, Status
from evtcore.backtests import COUNT_TESTS
from tailwatch.config import Settings
from tailwatch.tasks import store as sql
from tailwatch.tasks.data.ingest import store_series
from tailwatch.tasks.data.symbols import FALLBACK_MODEL
from tailwatch.tasks.risk import backtesting

LEVELS = [0.9, 0.99]
# Each model's first day, and how many standard deviations its VaR is at each level.
MODELS = {
    FALLBACK_MODEL: (20, [1.3, 2.0]),
    "ensemble": (60, [1.2, 1.8]),
    "historical": (60, [1.0, 2.4]),
    "spread": (60, [1.1, 2.0]),
}
COLUMNS = "symbol, model, level, test, n, hits, statistic, p_value, finite_sample_p_value, "
COLUMNS += "verdict, reason, missing, first_date, last_date"


def configured(window=20, headline="ensemble", **sections):
    return Settings(
        forecast={"models": list(MODELS), "levels": LEVELS, "headline": headline},
        models={"spread": {"weekends": "distribute"}},
        backtest={"rolling_window": window, "benchmark": "historical"},
        **sections,
    )


def _live_view():
    """The view as the first format defined it, which counts every window from `outcomes`."""
    script = (files(sql.__name__) / "schema/1/backtests.sql").read_text(encoding="utf-8")
    return script.split("CREATE VIEW rolling_backtests AS")[1].split(";")[0]


class BacktestDesk:
    def __init__(self, store):
        self.store, self.settings, self.issued = store, configured(), {}

    def load(self, **closes):
        series = {name: (each.index.to_numpy(), each.to_numpy()) for name, each in closes.items()}
        assert not store_series(self.store, self.settings, 1, series, "test").failures
        return self

    def forecast(self, symbols=None, models=tuple(MODELS)):
        """Retire the forecasts that no longer hold, and make those that are missing.

        One fit in forty fails, and `historical` is not tried on the 13th of a month.
        """
        ids = sql.register_models(self.store, self.settings, (), 1)
        symbols = symbols or list(sql.loss_counts(self.store))
        outdated, issued = [], []
        for symbol, series in sql.read_losses(self.store, symbols).items():
            for model, (first, multiples) in MODELS.items():
                wanted = {}
                for at in range(first, len(series) if model in models else 0):
                    day = series.dates[at].item()
                    fails = zlib.crc32(f"{symbol}{model}{day}".encode()) % 40 == 0
                    if (model, day.day) != ("historical", 13):
                        wanted[day] = 0.0 if fails else series.losses[at - 19 : at + 1].std()
                before, self.issued[symbol, model] = self.issued.get((symbol, model), {}), wanted
                if gone := [day for day in before if before[day] != wanted.get(day)]:
                    days = np.array(gone, "datetime64[D]")
                    outdated.append(sql.Outdated(symbol, ids[model], days, "prices changed"))
                if new := {day: each for day, each in wanted.items() if before.get(day) != each}:
                    issued.append(_issued(symbol, model, ids[model], new, multiples))
        sql.retire(self.store, outdated, 1)
        sql.write_forecasts(self.store, issued, LEVELS, 1)
        return self

    def backtest(self, afresh=False, interrupted=False):
        """Do what the stage does, and return the symbols that were given every test."""
        store, settings = self.store, self.settings
        scope = replace(backtesting.Scope.routine(settings), afresh=afresh)
        sql.set_rolling_window(store, settings.backtest.rolling_window)
        due = list(sql.loss_counts(store))
        if not afresh:
            due, save_counts = backtesting.advance_counts(store, settings, 1, due)
            save_counts()
        if due and not interrupted:
            jobs = backtesting.prepare_backtests(store, settings, due, scope)
            renewed = list(map(backtesting.renew, jobs))
            self.failures = backtesting.save_scores(store, settings, scope, 1, renewed).failures
        return due

    def rows(self, table="backtests"):
        return self.store.rows(f"SELECT {COLUMNS} FROM {table} ORDER BY ALL")

    def checkpoint(self, symbol):
        """The `as_of` of the last day that the costly tests should cover."""
        return self.store.value(
            """
            WITH own AS (FROM outcomes WHERE symbol = $symbol),
                days AS (FROM losses WHERE symbol = $symbol)
            SELECT coalesce(max(day), (SELECT max(previous_date) FROM days)) FROM (
                SELECT previous_date AS day FROM days
                WHERE date < (SELECT date_trunc('month', max(date)) FROM days)
                UNION ALL
                SELECT as_of FROM own WHERE hit AND level = 0.99
                    AND model = if($headline IN (SELECT model FROM own), $headline, $stand_in)
                UNION ALL
                SELECT as_of FROM own
                QUALIFY row_number() OVER (PARTITION BY model, level ORDER BY as_of) <= 100
            )
            """,
            {"symbol": symbol, "headline": self.settings.headline, "stand_in": FALLBACK_MODEL},
        )

    def scored(self, at_checkpoints=True):
        """What `run_backtests` and `compare_models` give on the stored forecasts."""
        scope, rows = backtesting.Scope.routine(self.settings), []
        symbols = list(sql.loss_counts(self.store))
        for job in backtesting.prepare_backtests(self.store, self.settings, symbols, scope):
            end = self.checkpoint(job.symbol) if at_checkpoints else None
            plain = job._replace(scope=replace(job.scope, compared=(), simulated=()))
            cut = job._replace(scope=replace(job.scope, end=end))
            rows += [row for row in _as_rows(plain) if row[3] in COUNT_TESTS]
            rows += [row for row in _as_rows(cut) if row[3] not in COUNT_TESTS]
        return sorted(rows, key=lambda row: row[:4])

    def rolling(self):
        return self.store.rows("FROM rolling_backtests ORDER BY ALL")

    def rolling_differences(self):
        own, live = "FROM rolling_backtests", f"FROM ({_live_view()})"
        return self.store.rows(f"({own} EXCEPT ALL {live}) UNION ALL ({live} EXCEPT ALL {own})")


def _issued(symbol, model, definition_id, volatilities, multiples):
    days, volatility = (
        np.array([*volatilities], "datetime64[D]"),
        np.array([*volatilities.values()]),
    )
    failed, nothing = volatility == 0.0, np.full(len(days), None)
    var = np.where(failed, np.nan, volatility)[:, None] * multiples
    status = np.where(failed, Status.FAILED, Status.OK).astype(np.int8)
    figures = (var, 1.3 * var, np.full(var.shape, 0.1), status, nothing, {"volatility": volatility})
    ones = np.ones(len(days), np.int64)
    forecasts = Forecasts(np.arange(len(days)), *figures)
    return sql.Issued(symbol, model, definition_id, days, ones, ones, nothing, forecasts)


def _as_rows(job):
    scored = backtesting.score(job)
    assert not scored.error
    columns = [
        (column.astype("datetime64[D]") if name.endswith("date") else column).tolist()
        for name, column in scored.columns.items()
    ]
    rows = zip(*columns, strict=True)
    return [tuple(None if cell != cell else cell for cell in row) for row in rows]
