"""A firm's own VaR for real P&L, and a workspace that picks it up."""

import numpy as np
import pandas as pd

from tailwatch.tasks.tools.validate import validate_files

ACTUAL, HYPOTHETICAL = PNL = ["Actual P&L", "Hypothetical P&L"]
VERDICT = "verdict, level, days, exceptions, missing, frtb_desk, attribution, rule, last_date"


def desk_rows(market):
    """Return two desks from 2005 to 2008. Steady's VaR follows volatility, and Slow's does not."""
    parts, random = [], np.random.default_rng(0)
    for desk, symbol in (("Slow", "NASDAQ"), ("Steady", "SP500")):
        pnl = 1e7 * market[symbol].pct_change().dropna()
        scale = np.sqrt((pnl**2).ewm(alpha=0.06).mean()).shift()
        var = 3.2 * scale if desk == "Steady" else (-pnl).rolling(500).quantile(0.99).shift()
        columns = {
            ACTUAL: pnl + 0.2 * scale * random.standard_normal(len(pnl)),
            HYPOTHETICAL: pnl,
            "RTPL": pnl + 0.1 * scale * random.standard_normal(len(pnl)),
            "VaR 99%": var,
            "VaR 97.5%": 0.8 * var,
            "ES 97.5%": 1.05 * var,
        }
        parts.append(pd.DataFrame(columns).round()["2005":"2008"].assign(Desk=desk))
    return pd.concat(parts).rename_axis("Date").sort_index(kind="stable")


def configure(workspace, keys="", challengers=False, today=None):
    health = f"today = {today}" if today else "stale_after_weekdays = 100000"
    table = f'[desks.bank]\npath = "inbox"\nchallengers = {str(challengers).lower()}\n{keys}'
    forecast = 'models = ["ewma", "historical"]\nheadline = "historical"'
    return workspace.configure(f"[health]\n{health}\n{table}", forecast=forecast)


def deliver(workspace, name, rows, **options):
    workspace.write(f"inbox/{name}.csv", rows.to_csv(**options))
    return workspace


def change(rows, desk, day, columns, value):
    rows.loc[(rows.index == day) & (rows.Desk == desk), columns] = value


def assert_same_as_validate(workspace, rows, **options):
    """Compare the verdicts, the exceptions and the rules with those of one file of all the rows."""
    found = validate_files([workspace.write("whole.csv", rows.to_csv())], **options)
    fields = ["desk", *VERDICT.split(", ")]
    verdicts = sorted(tuple(getattr(each, name) for name in fields) for each in found.verdicts)
    assert workspace.sql(f"SELECT symbol, {VERDICT} FROM desk_verdicts ORDER BY 1") == verdicts
    assert workspace.sql(
        "SELECT symbol, date, level, pnl, loss, var FROM desk_exceptions ORDER BY ALL"
    ) == sorted((it.desk, it.date, it.level, it.pnl, it.loss, it.var) for it in found.exceptions)
    tests = ["traffic_light", "frtb_multiplier", "frtb_desk", "pla", "kupiec"]
    assert workspace.sql(
        "SELECT symbol, level, test, n, hits, verdict FROM backtests "
        "WHERE model = 'supplied' AND list_contains(?, test) ORDER BY ALL",
        tests,
    ) == sorted(
        (row.desk, row.level or 0.99, *row.result[:3], row.result.verdict)
        for row in found.rows
        if row.result.test in tests and (row.result.test, row.pnl) != ("kupiec", "actual")
    )
