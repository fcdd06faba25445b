"""What a validator is told about desks: alerts, the log, challengers and reports."""

import json
import re
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from supplied import ACTUAL, HYPOTHETICAL, PNL, change, configure, deliver

from evtcore.backtests import compare_models
from tailwatch.tasks.tools.validate import validate_files

ALERTS = "SELECT kind, symbol, date::VARCHAR FROM alerts ORDER BY ALL"
LOG = "SELECT date::VARCHAR, kind, state FROM exceptions WHERE symbol = 'Steady' AND run_id > 1"


@pytest.mark.slow
def test_a_breach_on_actual_pnl_alone_and_a_missing_day_are_announced_and_logged(bank, rows):
    assert bank.sql(ALERTS) == []
    rows = rows.query("Desk == 'Steady'").copy()
    change(rows, "Steady", "2008-09-26", ACTUAL, -5e6)
    change(rows, "Steady", "2008-09-29", PNL, [np.nan, 1.0])
    deliver(bank, "a", rows["2008-09-26":"2008-09-29"]).night()
    assert bank.sql(f"FROM ({ALERTS}) WHERE symbol = 'Steady' AND kind <> 'zone'") == [
        ("breach", "Steady", "2008-09-26"),
        ("stale_data", "Steady", "2008-09-29"),
    ]
    assert bank.sql(f"{LOG} ORDER BY 1") == [
        ("2008-09-26", "breach", "unsigned"),
        ("2008-09-29", "missing day", "unsigned"),
    ]
    explanation = "SELECT explanation FROM exceptions WHERE date = '2008-09-26'"
    assert bank.value(explanation).startswith("The actual loss of 5,000,000 on 2008-09-26")
    reported = "SELECT level, status FROM reported WHERE symbol = 'Steady' AND as_of = '2008-09-26'"
    assert sorted(bank.sql(reported)) == [(0.975, "ok"), (0.99, "ok")]
    # The first was a booking error, and the second turns out to be a breach.
    change(rows, "Steady", "2008-09-26", ACTUAL, -5e3)
    change(rows, "Steady", "2008-09-29", ACTUAL, -4e6)
    result = deliver(bank, "b", rows["2008-09-26":"2008-09-29"]).night()
    assert bank.sql(f"{LOG} ORDER BY 1, 2") == [
        ("2008-09-26", "breach", "undone"),
        ("2008-09-29", "breach", "unsigned"),
        ("2008-09-29", "missing day", "undone"),
    ]
    notes = "\n".join(result.notes)
    assert "breach of 2008-09-26 is undone (restated): the loss is now 5,000.00" in notes
    assert "the actual loss of 4,000,000 on 2008-09-29 exceeded VaR" in notes


@pytest.mark.slow
def test_an_overdue_desk_needs_action(bank, rows):
    deliver(bank, "a", rows["2008-09-26":"2008-10-02"].query("Desk == 'Steady'"))
    failures = configure(bank, today="2008-10-02").night().failures
    assert list(failures) == ["Slow"] and "no P&L since 2008-09-25, 5 weekdays" in failures["Slow"]
    assert ("stale_data", "Slow", "2008-09-25") in bank.sql(ALERTS)
    assert "UNHEALTHY: overdue: Slow" in bank.command("status", status=1).stderr
    assert not configure(bank, "stale_after_weekdays = 5", today="2008-10-02").night().failures


@pytest.mark.slow
def test_a_desk_without_the_alert_level_is_watched_at_its_own(workspace, rows):
    rows = rows.query("Desk == 'Slow'")[[HYPOTHETICAL, "VaR 97.5%"]]
    deliver(configure(workspace), "a", rows[:"2008-09-26"]).night()
    deliver(workspace, "b", rows.loc[["2008-09-29"]]).night()
    for table in ("alerts", "exceptions"):
        query = f"SELECT symbol, level FROM {table} WHERE date = '2008-09-29' AND kind = 'breach'"
        assert workspace.sql(query) == [("bank", 0.975)]


@pytest.mark.slow
def test_challengers_are_compared_with_the_firms_var_and_raise_no_alert(workspace, all_rows):
    configure(workspace, challengers=True)
    deliver(workspace, "a", all_rows[:"2008-09-26"]).night()
    deliver(workspace, "b", all_rows["2008-09-29":"2008-12-01"]).night(report=True)
    assert workspace.column("SELECT DISTINCT model FROM alerts") == ["supplied"]
    page = (workspace.root / "reports/index.html").read_text(encoding="utf-8")
    summary = json.loads(re.search(r'id="summary"[^>]*>(.*?)</script>', page, re.S)[1])
    assert "not today's positions" in summary["challengersCaveat"]
    said = {row["symbol"]: row["desk"] for row in summary["symbols"]}
    assert [said[desk]["standing"] for desk in ("Slow", "Steady")] == ["worse", "no different"]
    # The last checkpoint is the newest day, a breach. The challenger starts after 300 losses.
    own = all_rows[:"2008-12-01"].query("Desk == 'Slow'")
    loss = -own[HYPOTHETICAL].to_numpy()
    challenger = workspace.column(
        "SELECT var FROM outcomes WHERE symbol = 'Slow' AND model = 'historical' AND level = 0.99 "
        "ORDER BY as_of"
    )
    assert challenger[0] == pytest.approx(np.quantile(loss[:300], 0.99), rel=0.1)
    forecasts = {"firm": (own["VaR 99%"][300:], None), "other": (challenger, None)}
    scores = compare_models(0.99, loss[300:], forecasts, benchmark="firm")
    excess = scores["firm"][0].statistic / scores["other"][0].statistic - 1
    assert f"was {excess:.1%} higher over {len(challenger)} days" in said["Slow"]["comparison"]
    configure(workspace, challengers=False).night()
    for table in ("forecasts", "backtests"):
        assert workspace.column(f"SELECT DISTINCT model FROM {table}") == ["supplied"]


def test_the_period_report_has_the_verdict_of_its_last_day_and_the_signatures(bank, rows):
    bank.command(
        "exceptions", "sign", "Slow", "2008-03-31", "--since", "2008-01-01", "--by", "validator"
    )
    period = "--symbol", "Slow", "--start", "2008-01-01", "--end", "2008-06-30"
    page = Path(bank.command("report", *period).stdout.strip())
    whole = bank.write("whole.csv", rows[:"2008-09-25"].to_csv())
    expected = validate_files([whole], end=date(2008, 6, 30))
    [verdict] = pd.read_csv(page.with_name("verdict.csv")).itertuples()
    slow = expected.verdicts[0]
    assert (verdict.last_date, verdict.verdict, verdict.exceptions) == (
        "2008-06-30",
        slow.verdict,
        slow.exceptions,
    )
    listed = pd.read_csv(page.with_name("desk_exceptions.csv"), parse_dates=["date"])
    assert sorted(zip(listed.date.dt.date, listed.level, listed.pnl, strict=True)) == sorted(
        (it.date, it.level, it.pnl)
        for it in expected.exceptions
        if it.desk == "Slow" and it.date.year == 2008
    )
    assert "Signed by <bdi>validator" in page.read_text(encoding="utf-8")
