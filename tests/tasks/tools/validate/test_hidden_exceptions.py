"""Headings and placeholder figures that would leave a failing desk green."""

import numpy as np
import pandas as pd
import pytest

from tailwatch.config.errors import RefusalError

ELEVEN, THREE = range(10, 230, 20), (10, 30, 50)


def verdicts(found):
    return [each.verdict for each in found.verdicts]


@pytest.mark.parametrize(
    ("heading", "sign"),
    [
        ("Actual Gain/(Loss)", 1),
        ("Hypothetical profits and losses", 1),
        ("Actual net income (loss)", 1),
        ("Loss/Profit", 1),
        ("(Profit)/Loss", -1),
        ("Actual Loss/(Gain)", -1),
    ],
)
def test_an_accountants_heading_gives_the_sign(validate, desk, heading, sign):
    table = desk(ELEVEN)
    table[heading] = sign * table.pop("PnL")
    assert validate(table).verdicts[0].exceptions == 11


@pytest.mark.parametrize(
    "heading",
    [
        "Hypothetical P&L (loss negative)",
        "Hypothetical P&L (desk level)",
        "Hypothetical change in value",
        "Hypo P&L T-1",
        "HPnL",
        "Static P&L",
        "Clean price",
    ],
)
def test_a_pnl_that_was_not_read_withholds_green_until_it_is_named(validate, desk, heading):
    table = desk(THREE).assign(**{heading: desk(ELEVEN).PnL})
    found = validate(table)
    assert verdicts(found) == ["inconclusive"]
    assert any(f'--ignore-column "{heading}"' in each for each in found.warnings)
    assert verdicts(validate(table, columns={"hypothetical": heading})) == ["red"]
    assert verdicts(validate(table, columns={"ignore": heading})) == ["green"]


def test_columns_that_cannot_change_the_verdict_raise_no_question(validate, desk):
    table, generator = desk(THREE), np.random.default_rng(1)
    delta = table.PnL * 0.5 + generator.normal(0, 300, 250)
    columns = {
        "Hypothetical P&L YTD": table.PnL.cumsum(),
        "Clean price": 100 + table.PnL.cumsum() / 1e4,
        "Actual position": generator.normal(1e6, 1e5, 250),
        "Subscriptions": generator.normal(0, 1e6, 250),
        "Fees": generator.normal(5, 20, 250),
        "Delta": delta,
        "Vega": table.PnL - delta,
        "Headroom": table.VaR + table.PnL,
        "Usage": -table.PnL / table.VaR,
        "In thousands": table.PnL / 1000,
        "Flag": (-table.PnL > table.VaR).astype(int),
        "Row": range(250),
        "Stressed": table.VaR * generator.uniform(2, 3, 250),
        "Comment": "checked",
    }
    found = validate(table.assign(**columns))
    assert (verdicts(found), found.warnings) == (["green"], [])


def test_a_column_that_would_fail_attribution_withholds_green(validate, desk):
    table = desk(THREE)
    found = validate(table.assign(Explained=0.5 * table.PnL + 0.5 * desk(seed=5).PnL))
    assert verdicts(found) == ["inconclusive"] and "attribution yellow" in found.warnings[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda pnl: -pnl,
        lambda pnl: pnl.shift().bfill(),
        lambda pnl: pnl.mask(pnl.index.month > 10, -pnl),
    ],
)
def test_two_pnls_must_move_together(validate, desk, change):
    table = desk()
    found = validate(table.assign(HPL=0.7 * change(table.PnL)))
    assert verdicts(found) == ["inconclusive"] and "do not move together" in str(found.warnings)


def test_the_var_for_one_day_is_preferred_and_one_for_a_month_refused(validate, desk):
    table = desk(ELEVEN)
    assert verdicts(validate(table.assign(**{"VaR": 2 * table.VaR, "VaR 1d": table.VaR}))) == [
        "red"
    ]
    for heading in ("VaR 99% 1M", "Monthly VaR", "var_2w"):
        with pytest.raises(RefusalError, match="horizon"):
            validate(table.rename(columns={"VaR": heading}))


@pytest.mark.parametrize(
    ("column", "value"),
    [("VaR", 0.0), ("VaR", 999999999.0), ("PnL", 999999999.0), ("PnL", None)],
)
def test_a_placeholder_for_a_missing_figure_withholds_green_if_it_decides(
    validate, desk, column, value
):
    for count, verdict in ((1, "green"), (2, "inconclusive")):
        table = desk(THREE)
        days = table.index[table.PnL > 0.0][-count:]
        table.loc[days, column] = np.nan if value is None else value
        found = validate(table.ffill())
        assert verdicts(found) == [verdict]
    assert any("they make 5 exceptions" in each for each in found.warnings)


def test_a_zero_pnl_is_a_placeholder_only_in_a_run_or_beside_one_that_moved(validate, desk):
    table = desk(THREE)
    scattered, run = table.PnL.copy(), table.PnL.copy()
    scattered.iloc[[100, 120, 140]] = run.iloc[100:103] = 0.0
    excused = validate(table.assign(PnL=scattered))
    assert verdicts(excused) == ["green"] and "make 6 exceptions" in excused.warnings[0]
    raised = table.VaR.mask(table.index > table.index[100], 1.3 * table.VaR)
    answered = table.assign(
        PnL=scattered, VaR=raised.mask(table.index > table.index[120], 1.3 * raised)
    )
    assert verdicts(validate(answered)) == ["inconclusive"]
    scattered.iloc[[160, 180, 200]] = 0.0
    assert verdicts(validate(table.assign(PnL=scattered))) == ["inconclusive"]
    scattered.iloc[[160, 180, 200]] = table.PnL.iloc[[160, 180, 200]]
    assert verdicts(validate(table.assign(PnL=run))) == ["inconclusive"]
    assert verdicts(validate(table.assign(HPL=scattered))) == ["inconclusive"]


def test_true_zeros_and_ties_are_no_placeholders(validate, desk):
    flat = desk(THREE)
    flat.iloc[100:110] = 0.0
    # An outage writes the same zeros as a desk with no position.
    assert verdicts(validate(flat)) == ["inconclusive"]
    assert verdicts(validate(flat, confirmed=flat.index[100:110].date)) == ["green"]
    assert verdicts(validate((desk(THREE) / 200).round())) == ["green"]


def test_attribution_on_an_earlier_year_is_not_green(validate, desk):
    table = desk(days=500).rename(columns={"PnL": "HPL"})
    found = validate(table.assign(RTPL=table.HPL[:260]))
    assert verdicts(found) == ["inconclusive"]
    assert "P&L attribution has only 10 days of the last 250" in found.warnings
    assert "attribution is untested" in validate(table.assign(RTPL=np.nan)).warnings[0]


def test_a_model_whose_rows_stop_early_is_not_green(validate, desk):
    table = desk(days=300)
    found = validate(pd.concat([table.assign(Model="HS"), table[:-30].assign(Model="MC")]))
    assert verdicts(found) == ["green", "inconclusive"]
    assert "days that it lacks: 30" in found.warnings[0]


def test_a_doubtful_day_is_named_though_the_zone_is_safe(validate, desk):
    table = desk([10, 30], days=251)
    table.iloc[30, 1] *= 1000
    found = validate(table.drop(table.index[100]))
    [warning] = found.warnings
    assert verdicts(found) == ["green"] and '--confirm "2023-02-13, 2023-05-22"' in warning


@pytest.mark.parametrize(
    ("absent", "verdict"),
    [(["2023-07-03", "2023-11-24"], "green"), (["2023-11-24"], "inconclusive")],
)
def test_half_days_are_holidays_for_a_desk_that_keeps_them_all(validate, desk, absent, verdict):
    table = desk([10, 30, 50, 70], days=252)
    assert verdicts(validate(table.drop(pd.DatetimeIndex(absent)))) == [verdict]
