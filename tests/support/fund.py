"""The driver, with short ways to configure the book `fund` and to read its results."""

import numpy as np
import pandas as pd
import pytest
from driver import Driver

from tailwatch.tasks.data.books.update import refresh_books
from tailwatch.tasks.data.ingest import refresh_derived
from tailwatch.tasks.risk.books.trades import Trades
from tailwatch.tasks.risk.books.whatif import what_if
from tailwatch.tasks.store import open_published, open_working
from tailwatch.tasks.store.runs import recorded_run


class Fund(Driver):
    def configure(self, more="", book="", models='["ewma_lme"]', holdings="holdings.csv"):
        text = f'[books.fund]\nholdings = "{holdings}"\n{book}\n{more}'
        return super().configure(text, forecast=f"models = {models}")

    def update(self):
        """Read the holdings and value the books, as a night begins. It needs no long history."""
        self._with_database()
        with recorded_run(self.paths, "ingest") as run, open_working(self.paths) as store:
            outcome = refresh_derived(store, self.settings, run.run_id)
            outcome.include(refresh_books(store, self.settings, run.run_id, self.root))
        return outcome

    def ingest(self, *flags, status=0, **closes):
        """Load closes with the command, which values the books too."""
        self._with_database()
        files = [self.write(name, each) for name, each in closes.items()]
        return self.command("ingest", *files, *flags, status=status)

    def what_if(self, **trades):
        with open_published(self.paths) as store:
            return what_if(store, self.settings, "fund", Trades(trades))

    @property
    def losses(self):
        return self.column("SELECT loss FROM losses WHERE symbol = 'fund' ORDER BY date")

    def var(self, symbol="fund"):
        query = "SELECT var FROM forecasts WHERE symbol = ? AND level = 0.99 ORDER BY model, as_of"
        return np.array(self.column(query, symbol))

    @property
    def issues(self):
        rows = self.sql("SELECT kind, symbol, share, urgent, detail FROM book_issues")
        return {(kind, symbol): tuple(rest) for kind, symbol, *rest in rows}


@pytest.fixture
def new_fund(tmp_path, start_server, empty_database):
    return lambda name: Fund(tmp_path / name, start_server, empty_database)


@pytest.fixture
def fund(new_fund):
    return new_fund("the fund's desk")


@pytest.fixture(scope="session")
def real(market):
    """340 closes of three real series, on the days that they share."""
    return pd.DataFrame(market).dropna()[2200:2540]
