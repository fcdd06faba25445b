import sys

import numpy as np
import pandas as pd
import pytest

from tailwatch.flows.cli import main
from tailwatch.tasks.tools.validate import validate_file


@pytest.fixture
def validate(tmp_path):
    def run(content, level=0.99, columns=None, var_dated=None, **layout):
        path = tmp_path / "forecasts.csv"
        path.write_text(content if isinstance(content, str) else content.to_csv(**layout))
        return validate_file(path, level, columns, var_dated=var_dated)

    return run


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["tailwatch", "validate", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def desk():
    """A normal P&L beside its true 99% VaR, which is exceeded by half on the given days only."""

    def build(hits=(), days=250, seed=0):
        generator = np.random.default_rng(seed)
        var = 2326.0 * np.exp(0.2 * np.sin(np.arange(days) / 30.0 + seed))
        pnl = var * generator.normal(size=days).clip(-1.9, 3.0) / 2.326
        pnl[list(hits)] = -1.5 * var[list(hits)]
        dates = pd.bdate_range("2023-01-02", periods=days, name="Date")
        return pd.DataFrame({"PnL": pnl, "VaR": var}, dates).round(2)

    return build
