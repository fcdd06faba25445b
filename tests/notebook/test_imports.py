import subprocess
import sys

import pytest


@pytest.mark.slow
def test_forecasts_and_backtests_load_no_database_or_server_and_write_nothing(tmp_path):
    script = (
        "import sys; from arch.data import sp500; from tailwatch.notebook import *;"
        "backtest(forecast(sp500.load(), 'historical', start='2018-12')); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert {"duckdb", "prefect"} & set(loaded.split()) == set()
    assert not list(tmp_path.iterdir())
