"""The default models on seeded hard series, against each generator's true VaR.

    python benchmarks/stress.py [--seeds 10] [--step 3] [KIND...]

Every series is a GARCH(1,1) with Student t(6) shocks and 1% daily volatility, with one defect.
The table gives the lowest and highest ratio of the 99% VaR to the truth. It leaves out the days
just after a break, which no model could know of.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from evtcore import Floats, LossSeries, Status, forecast
from tailwatch.config import Settings

LEVEL, WINDOW, DAYS = 0.99, 1000, 1400
EVENT = 1050
# A rise shows within days. A fall takes a month to tell from a calm spell.
RISE_UNKNOWN, FALL_UNKNOWN = 15, 30
SHOCKS = stats.t(6, scale=(4 / 6) ** 0.5)
QUANTILE = SHOCKS.ppf(LEVEL)


class Case(NamedTuple):
    """Losses, and the true VaR of each given the days before it: NaN where it is not scored."""

    losses: Floats
    var: Floats
    every_day: bool = False
    unit: str = "log"


def garch(rng: np.random.Generator, days: int = DAYS) -> tuple[Floats, Floats]:
    """Return losses and their true volatilities."""
    shocks, volatility, variance = SHOCKS.rvs(days, random_state=rng), np.empty(days), 1e-4
    for t in range(days):
        volatility[t] = variance**0.5
        variance = 3e-6 + (0.07 * shocks[t] ** 2 + 0.9) * variance
    return shocks * volatility, volatility


def clean(rng: np.random.Generator, _: float) -> Case:
    """No defect, to show what estimation error alone does."""
    losses, volatility = garch(rng)
    return Case(losses, QUANTILE * volatility)


def halt(rng: np.random.Generator, length: float) -> Case:
    """The close is repeated, and then trading goes on where it left off."""
    losses, var, *_ = clean(rng, 0)
    at = np.full(int(length), EVENT)
    return Case(np.insert(losses, at, 0.0), np.insert(var, at, np.nan))


def filled(rng: np.random.Generator, days_a_week: float) -> Case:
    """Nine holidays a year are filled forward, and in a week of seven days the weekend too."""
    losses, var, *_ = clean(rng, 0)
    is_open = rng.random(DAYS) > 9 / 260
    if days_a_week == 7:
        is_open &= np.arange(DAYS) % 7 < 5
    source = np.cumsum(is_open) - 1
    return Case(losses[source] * is_open, np.where(is_open, var[source], np.nan), days_a_week == 7)


def regime(rng: np.random.Generator, factor: float) -> Case:
    """Every move from one day on is so many times its former size."""
    losses, var, *_ = clean(rng, 0)
    losses[EVENT:] *= factor
    var[EVENT:] *= factor
    var[EVENT : EVENT + (RISE_UNKNOWN if factor > 1 else FALL_UNKNOWN)] = np.nan
    return Case(losses, var)


def devaluation(rng: np.random.Generator, tightness: float) -> Case:
    """A peg ends with a fall of 30%."""
    losses, var, *_ = regime(rng, 1 / tightness)
    losses, var = losses * tightness, var * tightness
    losses[EVENT] = -np.log(0.7)
    return Case(losses, var)


def jump(rng: np.random.Generator, loss: float) -> Case:
    """One huge move that leaves the volatility as it was."""
    losses, var, *_ = clean(rng, 0)
    losses[EVENT], var[EVENT : EVENT + RISE_UNKNOWN] = loss, np.nan
    return Case(losses, var)


def ticks(rng: np.random.Generator, tick: float) -> Case:
    """A level is quoted in ticks of so many usual daily deviations."""
    losses, var, *_ = clean(rng, 0)
    level = np.append(0.0, -np.cumsum(losses)) / (0.01 * tick)
    quoted = np.round(level)
    true = quoted[:-1] - np.round(level[:-1] - var / (0.01 * tick))
    return Case(-0.01 * np.diff(quoted), 0.01 * true, unit="level")


def thin(rng: np.random.Generator, share: float) -> Case:
    """On a random share of days nothing trades and nothing happens."""
    losses, volatility = garch(rng)
    trades = rng.random(DAYS) > share
    quantile = SHOCKS.isf((1 - LEVEL) / (1 - share))
    upcoming = np.cumsum(trades) - trades
    return Case(losses[upcoming] * trades, quantile * volatility[upcoming])


def lagging(rng: np.random.Generator, share: float) -> Case:
    """On a random share of days nothing trades, and the next trade catches up.

    The truth is for one who does not see the moves in between, and takes their sum to be t.
    """
    losses, volatility = garch(rng)
    trades = rng.random(DAYS) > share
    seen, deviation, pending, variance = np.zeros(DAYS), np.empty(DAYS), 0.0, 0.0
    for t in range(DAYS):
        pending, variance = pending + losses[t], variance + volatility[t] ** 2
        deviation[t] = variance**0.5
        if trades[t]:
            seen[t], pending, variance = pending, 0.0, 0.0
    return Case(seen, SHOCKS.isf((1 - LEVEL) / (1 - share)) * deviation)


KINDS: dict[str, tuple[Callable[[np.random.Generator, float], Case], tuple[float, ...]]] = {
    "clean": (clean, (0,)),
    "halt": (halt, (2, 3, 9, 60, 400)),
    "filled": (filled, (5, 7)),
    "peg": (regime, (0.05, 0.01, 1e-4)),
    "devaluation": (devaluation, (0.1, 0.01, 1e-4)),
    "jump": (jump, (0.15, 0.3, -0.7, 4.6)),
    "ticks": (ticks, (0.3, 1, 2)),
    "thin": (thin, (0.1, 0.3, 0.6)),
    "lagging": (lagging, (0.1, 0.3, 0.6)),
    "regime": (regime, (0.1, 0.2, 1 / 3, 3, 5, 10)),
}


def as_series(case: Case) -> LossSeries:
    """Put the losses on days from a Monday."""
    steps = np.arange(len(case.losses) + 1)
    sunday, friday = np.datetime64("2015-01-04"), np.datetime64("2015-01-02")
    dates = sunday + steps if case.every_day else np.busday_offset(friday, steps)
    return LossSeries(dates[1:], case.losses, dates[:-1], case.unit)


def ratios(kind: str, size: float, seed: int, step: int) -> Iterator[pd.DataFrame]:
    """Yield each default model's ratios to the true VaR on every `step`th scored day."""
    case = KINDS[kind][0](np.random.default_rng(seed), size)
    scored = np.flatnonzero(case.var[1:] > 0.0)
    days = scored[scored >= EVENT - 1][::step]
    made = forecast(as_series(case), list(Settings().active_models.values()), days=days)
    for name, own in made.items():
        columns = {"ratio": own.var[:, -1] / case.var[days + 1], "ok": own.status == Status.OK}
        yield pd.DataFrame(
            {"kind": kind, "size": size, "seed": seed, "model": name, "day": days, **columns}
        )


def summary(rows: pd.DataFrame) -> pd.Series:
    """Summarise one model's ratios."""
    ok = rows.ratio[rows.ok]
    return pd.Series(
        {
            "days": len(rows),
            "failed": rows.ratio.isna().sum(),
            "median": rows.ratio.median(),
            "lowest": rows.ratio.min(),
            "highest": rows.ratio.max(),
            "ok": len(ok),
            "lowest ok": ok.min(),
            "highest ok": ok.max(),
            "ok outside": ((ok < 0.5) | (ok > 2.0)).sum(),
        }
    )


def main() -> None:
    """Print a row for each model, kind and size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--step", type=int, default=3)
    parser.add_argument("--csv", help="Also write every ratio to this file.")
    arguments = parser.parse_args()
    rows = pd.concat(
        frame
        for kind in arguments.kinds
        for size in KINDS[kind][1]
        for seed in range(arguments.seeds)
        for frame in ratios(kind, size, seed, arguments.step)
    )
    if arguments.csv:
        rows.to_csv(arguments.csv, index=False)
    table = rows.groupby(["model", "kind", "size"], sort=False)[["ratio", "ok"]].apply(summary)
    for model, own in table.groupby("model", sort=False):
        print(f"\n{model}\n{own.droplevel(0).to_string(float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    main()
