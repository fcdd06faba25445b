"""Count how often `validate` withholds green from sound desks that are made from real prices.

python benchmarks/sound_desks.py FILE...     any files of closes; with none, the demo's series

Each series gives a desk for each 250 days and each of three VaR models. A desk has its market's
own holidays and unchanged closes, up to two more flat days, fees in its actual P&L, and a limit.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from tailwatch.tasks.data.prices.reading import read_prices
from tailwatch.tasks.data.supplied import ACTUAL, HYPOTHETICAL, DeskSeries, prepare_series
from tailwatch.tasks.risk.verdicts import desk_verdict
from tailwatch.tasks.tools.demo import shipped_prices

FIRST_DAY = "2005-01-01"


def desks(name: str, closes: pd.Series, generator: np.random.Generator) -> Iterator[DeskSeries]:
    """Yield the years of a long position whose size drifts."""
    loss = -closes.pct_change().dropna()
    models = {
        "historical": loss.rolling(500).quantile(0.99, interpolation="higher"),
        "ewma": 2.7 * np.sqrt((loss**2).ewm(alpha=0.06).mean()),
        "fast": 2.7
        * np.sqrt(0.2 * (loss**2).rolling(500).mean() + 0.8 * (loss**2).ewm(alpha=0.2).mean()),
    }
    size = 1e7 * np.exp(np.cumsum(generator.normal(0, 0.01, len(loss))))
    first = max(501, int(loss.index.searchsorted(FIRST_DAY)))
    for model, var in models.items():
        for end in range(len(loss), first + 250, -250):
            year = slice(end - 250, end)
            limits, held = (size * var.shift()).to_numpy()[year], (size * loss).to_numpy()[year]
            held = np.where(
                np.isin(np.arange(250), generator.integers(0, 250, generator.integers(3))), 0, held
            )
            fees = generator.normal(0.01, 0.03, 250) * limits
            yield DeskSeries(
                name,
                model,
                0.99,
                loss.index[year].to_numpy().astype("datetime64[D]"),
                {ACTUAL: (held - fees).round(2), HYPOTHETICAL: held.round(2)},
                {"var": limits.round(2)},
                others={"Fees": fees.round(2), "Limit": np.full(250, 1e6)},
            )


def main(paths: list[str]) -> None:
    """Print the share of green desks that are not shown as green, and why."""
    read = (each for path in paths for each in read_prices(Path(path)).deliveries)
    prices = {each.symbol: (each.dates, each.values) for each in read} or shipped_prices()
    generator, green, withheld = np.random.default_rng(0), Counter[str](), Counter[str]()
    for name, (dates, closes) in prices.items():
        for desk in desks(name, pd.Series(closes, pd.DatetimeIndex(dates)), generator):
            if desk_verdict([desk]).verdict == "green":
                flat_days = np.count_nonzero(desk.outcomes[HYPOTHETICAL] == 0)
                group = "up to five flat days" if flat_days <= 5 else "more flat days"
                green[group] += 1
                prepare_series([desk], None, False)
                for issue in [issue for issue in desk.issues if issue.urgent][:1]:
                    withheld[group] += 1
                    print(desk.name, desk.dates[-1], issue.message, file=sys.stderr)
    for group, count in green.items():
        print(f"{group}: withheld from {withheld[group]} of {count}, {withheld[group] / count:.1%}")


if __name__ == "__main__":
    main(sys.argv[1:])
