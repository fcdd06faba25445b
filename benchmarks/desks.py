"""Desks with real stocks' P&L: what many add to a night, and a year of files against `validate`.

python benchmarks/desks.py night [DESKS]
python benchmarks/desks.py year [NIGHTS]

The flow runs in this process without Prefect's server, whose cost does not depend on the desks.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
from harness import real_stocks

from tailwatch import flows
from tailwatch.config import load_settings
from tailwatch.tasks.data.desks import load_desks
from tailwatch.tasks.risk.desks import update_desks
from tailwatch.tasks.store import Store, Workspace, open_working
from tailwatch.tasks.tools.validate import validate_files

CONFIG = """
[execution]
workers = 1
[health]
stale_after_weekdays = 100000
[desks.bank]
path = "inbox"
challengers = false
"""
VERDICT = "verdict, level, days, exceptions, missing, frtb_multiplier, frtb_desk, attribution, rule"


def desk_rows(desks: int, first: str, last: str) -> pd.DataFrame:
    """Return desks of three stocks each, with three P&Ls and a filtered historical VaR."""
    returns, random, parts = real_stocks().pct_change().dropna(), np.random.default_rng(0), []
    for desk in range(desks):
        pnl = 1e7 * returns[random.choice(returns.columns, 3, replace=False)].mean(axis=1)
        scale = np.sqrt((pnl**2).ewm(alpha=0.06).mean()).shift()
        past = (-pnl / scale).rolling(750)
        var = {level: scale * past.quantile(level).shift() for level in (0.99, 0.975)}
        columns = {
            "Actual P&L": pnl + 0.25 * scale * random.standard_normal(len(pnl)),
            "Hypothetical P&L": pnl,
            "Risk-theoretical P&L": pnl + 0.1 * scale * random.standard_normal(len(pnl)),
            "VaR 99%": var[0.99],
            "VaR 97.5%": var[0.975],
            "ES 97.5%": 1.35 * var[0.975],
        }
        parts.append(pd.DataFrame(columns).round()[first:last].assign(Desk=f"Desk {desk:03}"))
    return pd.concat(parts).sort_index(kind="stable")


def deliver(folder: Path, rows: pd.DataFrame, name: str) -> None:
    """Write a file whose dates have the day first, so that many could be read in two ways."""
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    (folder / "tailwatch.toml").write_text(CONFIG)
    rows.to_csv(folder / "inbox" / f"{name}.csv", date_format="%d/%m/%Y")


def run_night(folder: Path, rows: pd.DataFrame, name: str) -> tuple[float, float]:
    """Deliver a file and run the nightly flow; return its wall and CPU seconds."""
    deliver(folder, rows, name)
    wall, cpu = time.monotonic(), time.process_time()
    flows.nightly.fn(folder)
    return time.monotonic() - wall, time.process_time() - cpu


def night(desks: int = 200, trials: int = 3) -> None:
    """Time ordinary nights with ten years of history, for one desk and for many."""
    for count in (1, desks):
        rows = desk_rows(count, "2012-06-01", "2022-06-24")
        days = rows.index.unique()[-trials:]
        with tempfile.TemporaryDirectory() as scratch:
            first = run_night(Path(scratch), rows[rows.index < days[0]], "history")
            costs = [run_night(Path(scratch), rows.loc[[day]], f"{day:%F}") for day in days]
        wall, cpu = np.median(costs, axis=0)
        print(
            f"{count} desks: the first run {first[1]:.1f} s CPU; a night {cpu:.1f} s CPU and "
            f"{wall:.1f} s wall",
            flush=True,
        )


def year(nights: int = 250) -> None:
    """Deliver 2020 night by night, with late files, empty cells and restatements, and compare.

    Only the two steps that store and judge the desks are run.
    """
    rows, random = desk_rows(4, "2019-09-01", "2020-12-31"), np.random.default_rng(1)
    days, figures = rows.loc["2020":].index.unique()[:nights], rows.columns[:-1]
    late, restated, agreed = list[pd.Timestamp](), 0, 0
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        folder, whole = Path(scratch), Path(scratch) / "whole.csv"
        run_night(folder, rows[:"2019"], "history")
        settings, store = (
            load_settings(folder),
            stack.enter_context(open_working(Workspace.at(folder))),
        )
        for number, day in enumerate(days):
            event, sent = random.integers(12), [day]
            if event == 0 and day != days[-1]:
                late.append(day)
                continue
            if event == 1:
                rows.loc[
                    (rows.index == day) & (rows.Desk == "Desk 001"), random.choice(figures)
                ] = np.nan
            if event == 2:
                earlier = rows[rows.index < day]
                worst = earlier.index[np.argsort(earlier["Actual P&L"] / earlier["VaR 99%"])[:9]]
                sent.append(random.choice(worst.difference(late)))
                rows.loc[rows.index == sent[-1], figures[:3]] *= random.choice([0.3, 1.5])
                restated += 1
            if late and event > 8:
                sent.append(late.pop(0))
            deliver(folder, rows[rows.index.isin(sent)], f"{number:03}")
            outcome = load_desks(store, folder, settings, number + 2)
            outcome.include(update_desks(store, settings, number + 2))
            if outcome.failures:
                raise SystemExit(outcome.causes)
            if number % 20 == 0 or day == days[-1]:
                rows[(rows.index <= day) & ~rows.index.isin(late)].to_csv(whole)
                agreed += _same_as_validate(store, whole)
        print(f"{len(days)} days and {restated} restatements: {agreed} checks, and all agreed")
        print(*store.rows(f"SELECT symbol, {VERDICT}, restated_away FROM desk_verdicts"), sep="\n")


def _same_as_validate(store: Store, whole: Path) -> bool:
    validation, fields = validate_files([whole]), VERDICT.split(", ")
    expected = (
        sorted(
            (each.desk, *(getattr(each, key) for key in fields)) for each in validation.verdicts
        ),
        sorted(
            (it.desk, it.date, it.level, it.pnl, it.loss, it.var) for it in validation.exceptions
        ),
    )
    stored = (
        store.rows(f"SELECT symbol, {VERDICT} FROM desk_verdicts ORDER BY 1"),
        store.rows("SELECT symbol, date, level, pnl, loss, var FROM desk_exceptions ORDER BY ALL"),
    )
    if stored != expected:
        raise SystemExit(f"They differ:\n{stored[0]}\n{expected[0]}")
    return True


if __name__ == "__main__":
    {"night": night, "year": year}[sys.argv[1]](*map(int, sys.argv[2:]))
