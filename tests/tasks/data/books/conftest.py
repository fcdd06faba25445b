from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from tailwatch.config import ReadOptions, load_settings
from tailwatch.tasks.data import ingest
from tailwatch.tasks.data.books.update import refresh_books
from tailwatch.tasks.data.books.valuation import members_of
from tailwatch.tasks.data.prices.reading import read_prices
from tailwatch.tasks.risk import forecasting
from tailwatch.tasks.risk.books.analysis import analyse_books
from tailwatch.tasks.risk.books.whatif import what_if
from tailwatch.tasks.store import Workspace, open_working
from tailwatch.tasks.store.losses import loss_counts
from tailwatch.tasks.store.models import register_models
from tailwatch.tasks.store.portfolios import carry_member_findings
from tailwatch.tasks.tools.demo import shipped_prices


class Fund:
    """A workspace with the book `fund`, whose steps run on one connection and without Prefect."""

    def __init__(self, root, store):
        self.root, self.store, self.run_id = root, store, 0
        self.configure()

    def configure(self, more="", book="", models='["ewma_lme"]', holdings="holdings.csv"):
        (self.root / "tailwatch.toml").write_text(
            f"[forecast]\nwindow = 300\nmodels = {models}\n"
            f'[books.fund]\nholdings = "{holdings}"\n{book}\n{more}',
            encoding="utf-8",
        )
        return self

    @property
    def settings(self):
        return load_settings(self.root)

    def load(self, values="prices", replace=False, **closes):
        path = self.root / "prices.csv"
        rows = pd.concat(closes, names=["symbol", "date"]).rename("close").reset_index()
        rows[["date", "symbol", "close"]].to_csv(path, index=False)
        options, settings = ReadOptions(values=values, symbol_column="symbol"), self.settings
        readings = [read_prices(path, options, settings.limits)]
        self.run_id += 1
        self.loaded = ingest.store_readings(self.store, settings, self.run_id, readings, replace)
        self.loaded.include(refresh_books(self.store, settings, self.run_id))
        return self

    def hold(self, *rows, columns="date,symbol,value", file="holdings.csv"):
        lines = [
            row
            if isinstance(row, str)
            else ",".join(str(cell).removesuffix(" 00:00:00") for cell in row)
            for row in rows
        ]
        (self.root / file).parent.mkdir(exist_ok=True)
        (self.root / file).write_text("\n".join([columns, *lines, ""]), encoding="utf-8")
        return self

    def night(self):
        self.run_id += 1
        store, settings, run_id = self.store, self.settings, self.run_id
        request = forecasting.Request(tuple(settings.active_models), renew_all_stale=True)
        outcome = ingest.refresh_derived(store, settings, run_id)
        outcome.include(refresh_books(store, settings, run_id, self.root))
        register_models(store, settings, request.models, run_id)
        symbols = list(loss_counts(store))
        jobs, retired = forecasting.prepare_jobs(store, settings, run_id, request, symbols, 1)
        outcome.include(retired)
        results = list(map(forecasting.compute, jobs))
        outcome.include(forecasting.save_results(store, settings, run_id, results))
        carry_member_findings(store, members_of(store))
        outcome.include(analyse_books(store, settings))
        return outcome

    def what_if(self, **trades):
        return what_if(self.store, self.settings, "fund", trades)

    def rows(self, query, *parameters):
        return self.store.rows(query, parameters)

    def column(self, query, *parameters):
        return [row[0] for row in self.rows(query, *parameters)]

    def value(self, query, *parameters):
        [value] = self.column(query, *parameters)
        return value

    @property
    def losses(self):
        return self.column("SELECT loss FROM losses WHERE symbol = 'fund' ORDER BY date")

    def var(self, symbol="fund"):
        query = "SELECT var FROM forecasts WHERE symbol = ? AND level = 0.99 ORDER BY model, as_of"
        return np.array(self.column(query, symbol))

    @property
    def issues(self):
        rows = self.rows("SELECT kind, symbol, share, urgent, detail FROM book_issues")
        return {(kind, symbol): tuple(rest) for kind, symbol, *rest in rows}


@pytest.fixture
def new_fund(tmp_path, give_empty_database):
    def new(name):
        workspace = give_empty_database(Workspace.at(tmp_path / name))
        store = stack.enter_context(open_working(workspace))
        store.execute("SET threads = 1")  # on a few rows, a second thread only adds work
        return Fund(workspace.root, store)

    with ExitStack() as stack:
        yield new


@pytest.fixture
def fund(new_fund):
    return new_fund("the fund's desk")


@pytest.fixture(scope="session")
def real():
    """340 closes of three real series, on the days that they share."""
    closes = {name: pd.Series(p, pd.DatetimeIndex(d)) for name, (d, p) in shipped_prices().items()}
    return pd.DataFrame(closes).dropna()[2200:2540]
