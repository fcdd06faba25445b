"""Time the nights of 500 symbols with ten years of forecasts, and with an eighth of that.

python benchmarks/scale.py [--copies 25] [--days 2520] [--release COMMAND] [--keep FOLDER]

The 20 real stocks of harness.py are backfilled once, and their rows are then copied under other
names, which saves half an hour. The new days differ from copy to copy. `--release` names the
`tailwatch` command of an earlier release, which is then timed in place of the short history.
The last nights add ten books with ten years of daily holdings, and then a horizon of ten days.
"""

import argparse
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
import httpx
import numpy as np
import pandas as pd
from harness import COMMAND, Cost, measure, new_workspace, resampled_closes

CONFIG = """
[sources.tonight]
kind = "files"
path = "tonight.csv"
[health]
stale_after_weekdays = 100000
"""
STOCKS, WINDOW, NIGHTS, LONGEST = 20, 1000, 5, 8000  # every history is the end of the longest
# The history ends on 11 November. A month's first night costs more, and is timed on its own.
NEW_DAYS, NEW_MONTH = pd.bdate_range("2024-11-12", "2024-12-20"), pd.Timestamp("2024-12-02")
BOOKS = 10
EMPTY_FLOW = "from prefect import flow; flow(name='empty')(lambda: None)()"
ROLLING = {
    "one symbol": "FROM rolling_backtests WHERE symbol = 'S0007'",
    "newest day": "FROM rolling_backtests WHERE date = (SELECT max(date) FROM losses)",
}


class Timed:
    """A backfilled workspace, and the days that its nights have yet to receive."""

    def __init__(self, folder: Path, days: int, copies: int, program: Path = COMMAND) -> None:
        self.folder, self.program = folder, program
        closes = resampled_closes(STOCKS, LONGEST)[-(WINDOW + days + len(NEW_DAYS)) :]
        closes.index = pd.bdate_range(end=NEW_DAYS[-1], periods=len(closes), name="date")
        if not folder.exists():
            new_workspace(folder, closes[: -len(NEW_DAYS)], CONFIG, program)
            cost = measure(folder, "backfill", program=program)
            print(f"{folder.name}: backfill of {STOCKS} stocks: {cost}", flush=True)
            _copy_symbols(folder, copies)
        self._held = closes[WINDOW:]
        # Each copy gets the moves of other days, so that breaches are scattered as in a real list.
        moves, new = closes / closes.shift(), slice(-len(NEW_DAYS), None)
        renamed = (
            (closes.iloc[new.start - 1] * moves.shift(copy)[new].cumprod()).add_prefix(
                f"T{copy:02}"
            )
            for copy in range(1, copies)
        )
        self._closes = pd.concat([closes[new], *renamed], axis=1)

    def query(self, sql: str) -> tuple[pd.DataFrame, float]:
        """Return the answer of the published database, and the seconds that it took."""
        began = time.monotonic()
        with duckdb.connect(self.folder / "tailwatch.duckdb", read_only=True) as connection:
            return connection.sql(sql).df(), time.monotonic() - began

    def night(self, days: int | None = 1) -> Cost:
        """Deliver some more days (None: the rest of November), and run."""
        last = self.query("SELECT max(date) FROM prices")[0].iloc[0, 0]
        new = self._closes[self._closes.index > last]
        if len(new := new[new.index < NEW_MONTH] if days is None else new[:days]):
            new.to_csv(self.folder / "tonight.csv")
            for book in self.folder.glob("fund*"):
                self._deliver_holdings(book, new.index[-1])
        return measure(self.folder, "run", program=self.program)

    def add_books(self, horizons: str = "[]") -> None:
        """Hold the 20 stocks in ten books. Only the new days are forecast for them."""
        config = f"{CONFIG}[forecast]\nstart = {NEW_MONTH.date()}\nhorizons = {horizons}\n"
        for book in (f"fund{number}" for number in range(BOOKS)):
            config += f'[books.{book}]\nholdings = "{book}"\nlimits = [{{ var = 1e6 }}]\n'
            (self.folder / book).mkdir(exist_ok=True)
        (self.folder / "tailwatch.toml").write_text(config)

    def _deliver_holdings(self, book: Path, day: pd.Timestamp) -> None:
        closes = self._held.loc[day if any(book.iterdir()) else None : day]
        trades = np.random.default_rng([int(book.name[4:]), day.day]).uniform(1, 1.04, closes.shape)
        shares = (1e5 / closes * trades).rename_axis(columns="symbol").stack().rename("quantity")
        shares.to_csv(book / f"{day.date()}.csv")


def _copy_symbols(folder: Path, copies: int) -> None:
    published, working = folder / "tailwatch.duckdb", folder / ".tailwatch" / "working.duckdb"
    with duckdb.connect(working, config={"storage_compatibility_version": "v1.0.0"}) as database:
        database.execute(
            "ATTACH '{}' AS first (READ_ONLY)".format(str(published).replace("'", "''"))
        )
        keys = database.sql(
            "SELECT table_name, column_name FROM duckdb_tables() JOIN duckdb_columns() "
            "USING (database_name, table_name) WHERE database_name = 'first' "
            "AND (column_name = 'symbol' OR (table_name, column_name) = ('_price_marks', 'name'))"
        )
        for table, key in keys.fetchall():
            database.begin()
            for copy in range(1, copies):
                database.execute(
                    f"INSERT INTO {table} SELECT * REPLACE ('T{copy:02}' || {key} AS {key}) "
                    f"FROM first.{table} WHERE {key} IS NOT NULL"
                )
            database.commit()
    published.unlink()
    shutil.copyfile(working, published)


@contextmanager
def _running_server() -> Iterator[None]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}/api"
    command = [COMMAND.with_name("prefect"), "server", "start", "--host", "127.0.0.1", "--no-ui"]
    with subprocess.Popen([*command, "--port", str(port)], stdout=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                with suppress(httpx.TransportError):
                    if httpx.get(f"{url}/health", trust_env=False).is_success:
                        break
                time.sleep(0.5)
            os.environ["PREFECT_API_URL"] = url
            yield
        finally:
            os.environ.pop("PREFECT_API_URL", None)
            server.terminate()


def _seconds(command: list[str]) -> float:
    began = time.monotonic()
    subprocess.run(command, check=True, capture_output=True)
    return time.monotonic() - began


def _show(title: str, costs: list[Cost]) -> None:
    walls, cpus, megabytes = zip(*costs, strict=True)
    typical = Cost(statistics.median(walls), statistics.median(cpus), max(megabytes))
    print(f"{title}: {typical} (wall {min(walls):.1f} to {max(walls):.1f})", flush=True)


def _nights(title: str, workspaces: list[Timed]) -> None:
    costs = [[each.night() for each in workspaces] for _ in range(NIGHTS)]  # in turn: speeds drift
    for each, own in zip(workspaces, zip(*costs, strict=True), strict=True):
        _show(f"{each.folder.name}: night, {title}", list(own))


def main() -> None:
    """Print the medians of the times, and the most memory that any run took."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, default=25)
    parser.add_argument("--days", type=int, default=2520)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--keep", type=Path, help="build the workspaces here, unless they exist")
    arguments = parser.parse_args()
    os.environ.update(PREFECT_SERVER_ANALYTICS_ENABLED="false", DO_NOT_TRACK="1")
    with tempfile.TemporaryDirectory() as scratch:
        root, days, copies = arguments.keep or Path(scratch), arguments.days, arguments.copies
        long = Timed(root / "long", days, copies)
        if arguments.release:
            both = [long, Timed(root / "release", days, copies, arguments.release)]
        else:
            both = [long, Timed(root / "short", days // 8, copies)]
        for each in both:
            print(f"{each.folder.name}: first night, with the whole report: {each.night()}")
        _nights("ephemeral server", both)
        with _running_server():
            _nights("running server", both)
            _show("idle night, running server", [long.night(0) for _ in range(NIGHTS)])
            empty = [_seconds([sys.executable, "-c", EMPTY_FLOW]) for _ in range(NIGHTS)]
            print(f"empty flow, running server: {statistics.median(empty):.1f} s wall")
            long.night(None)
            print(f"first night of a month, running server: {long.night()}")
            for title, horizons in (("ten books", "[]"), ("ten books and a horizon", "[10]")):
                long.add_books(horizons)
                print(f"first night with {title}: {long.night()}")
                _nights(f"running server, {title}", [long])
        _show("status", [measure(long.folder, "status") for _ in range(NIGHTS)])
        for name, sql in ROLLING.items():
            rows, seconds = long.query(sql)
            print(f"rolling_backtests, {name}: {len(rows):,} rows in {seconds:.2f} s")
        print(f"database: {(long.folder / 'tailwatch.duckdb').stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
