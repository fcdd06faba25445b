"""Take a small workspace through its first nights, and write every public table and view.

python benchmarks/dump.py FOLDER            writes FOLDER/dump, with the tailwatch of this Python
python benchmarks/dump.py FOLDER OTHER      and compares it with OTHER/dump, cell by cell

Run it once with a release's Python and once with the clone's, to show that no figure moved.
The workspace has a portfolio, a short, two books, horizons, a young symbol, a corrected price and
restated holdings, and its nights include October 2008. Only public commands are used.
"""

import gc
import io
import shutil
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path

import duckdb
import pandas as pd
from arch.data import nasdaq, sp500, wti

CONFIG = """
[forecast]
window = 400
levels = [0.975, 0.99]
horizons = [10]
models = ["ensemble", "range_ensemble", "garch_evt", "historical"]
[backtest]
rolling_window = 60
[execution]
workers = 1
[health]
stale_after_weekdays = 100000
[sources.vendor]
kind = "files"
path = "prices/*.csv"
[portfolios.mix]
weights = { SP500 = 0.6, WTI = 0.4 }
[positions]
mix = { value = 1e6 }
NASDAQ = { side = "short", value = 2e5 }
[books.fund]
holdings = "fund.csv"
limits = [{ var = 40_000 }, { share_of_value = 0.2, horizon = 10 }]
stress = { august = [2007-08-01, 2007-08-31] }
[books.tracker]
holdings = "tracker.csv"
limits = [{ reference = "SP500", times = 2 }]
"""
FUND = """date,symbol,value
2008-06-02,SP500,800000
2008-06-02,WTI,200000
2008-09-02,SP500,900000
2008-09-02,NASDAQ,-300000
2008-09-02,CASH,400000
"""
NIGHTS = ("2008-09-25", "2008-09-29", "2008-10-01", "2008-10-02", "2008-10-15", "2008-10-16")
# These tell when and by which release the work was done, not what it gave.
LEFT_OUT = {
    *("schema_version", "runs.started_at", "runs.finished_at", "runs.version", "alerts.raised_at"),
    *("horizon_fits.revision", "replaced_horizon_fits.revision"),
}


def _command(folder: Path, *arguments: str) -> None:
    from tailwatch.flows.cli import main

    sys.argv = ["tailwatch", *arguments, "--dir", str(folder)]
    with suppress(SystemExit), redirect_stdout(io.StringIO()):
        main()


def _run_nights(folder: Path) -> None:
    bars = ["Open", "High", "Low", "Close"]
    prices = {"SP500": sp500.load()[bars], "NASDAQ": nasdaq.load()[bars]}
    prices["WTI"] = wti.load().set_axis(["Close"], axis=1).dropna()
    prices = {symbol: rows.loc["2006-06-01":].copy() for symbol, rows in prices.items()}
    prices["YOUNG"] = prices["NASDAQ"].loc["2007-07-02":, ["Close"]]
    (folder / "prices").mkdir(parents=True)
    (folder / "tailwatch.toml").write_text(CONFIG)
    (folder / "fund.csv").write_text(FUND)
    (folder / "tracker.csv").write_text("date,symbol,quantity\n2008-08-01,SP500,100\n")
    for number, night in enumerate(NIGHTS):
        if number == 2:
            prices["WTI"].loc["2008-09-10"] *= 1.02
        if number == 3:
            (folder / "fund.csv").write_text(FUND.replace("-300000", "-350000"))
        for symbol, rows in prices.items():
            rows.loc[:night].to_csv(folder / "prices" / f"{symbol}.csv")
        _command(folder, "run")
    _command(folder, "backtest", "--as-issued")


def _write(folder: Path) -> None:
    (folder / "dump").mkdir()
    with duckdb.connect(folder / "tailwatch.duckdb", read_only=True) as database:
        for (name,) in database.sql("SHOW TABLES").fetchall():
            if not name.startswith("_") and name not in LEFT_OUT:
                rows = database.sql(f"FROM {name}").df().astype(str).fillna("")
                rows = rows.replace(str(folder), "", regex=True)
                kept = [column for column in rows if f"{name}.{column}" not in LEFT_OUT]
                rows[kept].to_csv(folder / "dump" / f"{name}.csv", index=False)


def _differences(folder: Path, other: Path) -> int:
    """Print the rows that differ in the other's columns, and count the tables that have any."""
    tables = rows = differing = 0
    for path in sorted((other / "dump").iterdir()):
        old, new = (
            pd.read_csv(each / "dump" / path.name, dtype=str, keep_default_na=False)
            for each in (other, folder)
        )
        before, after = (sorted(each[old.columns].values.tolist()) for each in (old, new))
        tables, rows = tables + 1, rows + len(before)
        if before != after:
            differing += 1
            gone, come = (sorted({*map(tuple, a)} - {*map(tuple, b)}) for a, b in
                          ((before, after), (after, before)))  # fmt: skip
            print(f"{path.stem}: of {len(before)} rows, {len(gone)} went and {len(come)} came")
            print(f"  was {gone[:1]}\n  now {come[:1]}")
    print(f"{differing} of {tables} tables and views differ; they hold {rows:,} rows")
    return differing


def main() -> None:
    """Write the dump, and exit with 1 if it differs from the other."""
    from prefect.testing.utilities import prefect_test_harness

    folder, *other = (Path(each).resolve() for each in sys.argv[1:])
    if (folder / "dump").is_dir():
        shutil.rmtree(folder)
    with prefect_test_harness(server_startup_timeout=120):
        _run_nights(folder)
    _write(folder)
    sys.exit(bool(other and _differences(folder, *other)))


if __name__ == "__main__":
    import tailwatch.flows  # noqa: F401  (turns Prefect's telemetry off before Prefect is imported)

    gc.set_threshold(100_000)
    main()
