import numpy as np
import pandas as pd
import pytest

from tailwatch.tasks.tools.validate import validate_files


@pytest.fixture
def validate(tmp_path):
    def run(content, level=0.99, columns=None, var_dated=None, confirmed=(), **layout):
        path = tmp_path / "forecasts.csv"
        path.write_text(content if isinstance(content, str) else content.to_csv(**layout))
        levels = [level] if isinstance(level, int | float) else level
        return validate_files([path], levels, columns, var_dated=var_dated, confirmed=confirmed)

    return run


@pytest.fixture
def command(workspace):
    """`tailwatch validate`, in a folder with nothing in it."""
    (workspace.root / "tailwatch.toml").unlink()

    def run(*arguments):
        done = workspace.command("validate", *arguments, status=None)
        return done.returncode, done.stdout, done.stderr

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
