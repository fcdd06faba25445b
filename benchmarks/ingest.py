"""Time `tailwatch ingest` on five million prices, and on one more night of 500 symbols.

Run as `python benchmarks/ingest.py`. Each figure is a whole process: start-up, reading, checks,
writing and publishing. Exits 1 if a large load takes over 30 s of CPU or 2 GB, or more memory than
the reader expects of its prices. Unix only.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb

from tailwatch.tasks.data.prices.reading import BYTES_PER_CLOSE, BYTES_PER_CLOSE_WITH_BAR

DAYS = 2500
MOST_SECONDS, MOST_MEGABYTES = 30, 2000
FIXED_MEGABYTES = 450  # the libraries and the database's buffers
COMMAND = [sys.executable, "-c", "from tailwatch.flows.cli import main; main()", "ingest"]
BARS = """symbol, date, open, round(greatest(open, close) * (1 + wick), 4) AS high,
    round(least(open, close) * (1 - wick), 4) AS low, close, 1000 + day AS volume"""


def write_files(folder: Path) -> None:
    """Write seeded random walks on business days, in each layout."""
    with duckdb.connect() as connection:
        connection.execute(
            f"""
            SET enable_progress_bar = false;
            CREATE TABLE walks AS
            SELECT 'S' || lpad(number::VARCHAR, 4, '0') AS symbol, number, day,
                DATE '2010-01-04' + (day // 5 * 7 + day % 5)::INTEGER AS date,
                round(100 * exp(sum((hash(number, day) % 10001 / 10000 - 0.5) / 25)
                    OVER (PARTITION BY number ORDER BY day)), 4) AS close
            FROM range(2000) AS symbols(number), range({DAYS + 2}) AS days(day);
            CREATE OR REPLACE TABLE walks AS
            SELECT *, hash(day, number, 1) % 1000 / 1e5 AS wick,
                round(lag(close, 1, 100) OVER (PARTITION BY number ORDER BY day)
                    * (0.998 + hash(day, number, 2) % 1000 / 25e4), 4) AS open
            FROM walks
            """
        )
        history = f"FROM walks WHERE day < {DAYS}"
        few = f"SELECT {BARS} FROM walks WHERE number < 500"
        queries = {
            "long.csv": f"SELECT {BARS} {history} ORDER BY date, symbol",
            "long.parquet": f"SELECT {BARS} {history} ORDER BY symbol, date",
            "wide.csv": f"PIVOT (SELECT symbol, date, close {history}) ON symbol "
            "USING first(close) ORDER BY date",
            "ten-years.csv": f"{few} AND day < {DAYS}",
            "one-day.csv": f"{few} AND day = {DAYS}",
            "all-again.csv": few,
        }
        for name, query in queries.items():
            connection.execute(f"CREATE OR REPLACE TABLE chosen AS {query}")
            connection.execute("COPY chosen TO ?", [str(folder / name)])


def measure(file: Path, workspace: Path, expected_prices: int) -> bool:
    """Print one load's cost, and return whether it is within the targets."""
    with_bars = file.name != "wide.csv"
    started = time.monotonic()
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([*COMMAND, file, "--dir", workspace], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    wall = time.monotonic() - started
    with duckdb.connect(workspace / "tailwatch.duckdb", read_only=True) as connection:
        counts = "SELECT count(*), count(open + high + low) FROM prices"
        [(stored, bars)] = connection.execute(counts).fetchall()
    if status or (stored, bars) != (expected_prices, expected_prices * with_bars):
        sys.exit(f"{file.name}: status {status}, {stored:,} prices and {bars:,} bars stored")
    seconds = usage.ru_utime + usage.ru_stime
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(
        f"{file.name:14} {file.stat().st_size / 1e6:6.1f} MB file  {stored:9,} prices stored  "
        f"{seconds:5.1f} s CPU  {wall:5.1f} s wall  {megabytes:5.0f} MB peak",
        flush=True,
    )
    expected = stored * (BYTES_PER_CLOSE_WITH_BAR if with_bars else BYTES_PER_CLOSE) / 1e6
    return seconds < MOST_SECONDS and megabytes < min(MOST_MEGABYTES, FIXED_MEGABYTES + expected)


def main() -> None:
    """Write the files, then load each."""
    if len(sys.argv) > 1:
        write_files(Path(sys.argv[1]))
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, or each child would inherit its peak memory.
        subprocess.run([sys.executable, __file__, name], check=True)
        within = [
            measure(folder / file, folder / f"{file}.store", 2000 * DAYS)
            for file in ("long.csv", "wide.csv", "long.parquet")
        ]
        for extra, file in enumerate(("ten-years.csv", "one-day.csv", "all-again.csv")):
            measure(folder / file, folder / "nightly", 500 * (DAYS + extra))
    sys.exit(not all(within))


if __name__ == "__main__":
    main()
