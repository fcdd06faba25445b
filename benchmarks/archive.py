"""Measure what the archive of issued reports grows by in a year.

python benchmarks/archive.py [--symbols 20]

It runs a month of nights on real stocks with the default models, and multiplies by twelve. June is
chosen since the file of the running year, which is stored again each month, has its mean size then.
"""

import argparse
import tempfile
from pathlib import Path

from harness import real_stocks

from tailwatch import flows
from tailwatch.flows.cli import app

CONFIG = """
[forecast]
start = 2021-01-01
[execution]
workers = 1
[health]
stale_after_weekdays = 100000
"""


def main() -> None:
    """Print the size of the first issue, and the growth in a year."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=20)
    symbols = parser.parse_args().symbols
    closes = real_stocks().iloc[:, :symbols]["2016-06-01":"2022-07-01"]
    with tempfile.TemporaryDirectory() as name:
        folder, sizes, loaded = Path(name), [], 0
        (folder / "tailwatch.toml").write_text(CONFIG)
        for day in closes["2022-06-01":].index:
            closes[:day].iloc[loaded:].to_csv(folder / "closes.csv")
            loaded = len(closes[:day])
            app(["ingest", str(folder / "closes.csv"), "--dir", name], standalone_mode=False)
            flows.nightly.fn(folder)
            sizes.append(sum(it.stat().st_size for it in folder.glob("issued-reports/**/*.gz")))
        page = (folder / "reports" / "index.html").stat().st_size
    year = 12 * (sizes[-1] - sizes[0])
    print(f"{symbols} symbols: page {page / 1e6:.2f} MB, first issue {sizes[0] / 1e6:.2f} MB")
    print(f"a year adds {year / 1e6:.1f} MB, or {year / symbols / 1e6:.2f} MB a symbol")


if __name__ == "__main__":
    main()
