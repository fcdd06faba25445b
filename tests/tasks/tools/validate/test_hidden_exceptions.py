"""Headings and stand-in figures that would leave a failing desk green."""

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
    ("heading", "verdict"),
    [
        ("Hypothetical P&L (loss negative)", "inconclusive"),
        ("Hypothetical P&L (desk level)", "inconclusive"),
        ("Hypothetical change in value", "inconclusive"),
        ("Hypo P&L T-1", "inconclusive"),
        ("Hypothetical P&L YTD", "green"),
        ("Clean price", "green"),
        ("Actual position", "green"),
    ],
)
def test_a_kind_of_pnl_that_was_not_read_withholds_green(validate, desk, heading, verdict):
    found = validate(desk(THREE).assign(**{heading: desk(ELEVEN).PnL}))
    assert verdicts(found) == [verdict]
    assert any(heading in each for each in found.warnings) == (verdict != "green")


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
def test_a_stand_in_for_a_missing_figure_withholds_green_if_it_decides(
    validate, desk, column, value
):
    for count, verdict in ((1, "green"), (2, "inconclusive")):
        table = desk(THREE)
        days = table.index[table.PnL > 0.0][-count:]
        table.loc[days, column] = np.nan if value is None else value
        found = validate(table.ffill())
        assert verdicts(found) == [verdict]
    assert any("they make 5 exceptions" in each for each in found.warnings)


def test_a_zero_pnl_is_a_stand_in_only_in_a_run_or_beside_one_that_moved(validate, desk):
    table = desk(THREE)
    scattered, run = table.PnL.copy(), table.PnL.copy()
    scattered.iloc[[100, 120, 140]] = run.iloc[100:103] = 0.0
    assert verdicts(validate(table.assign(PnL=scattered))) == ["green"]
    assert verdicts(validate(table.assign(PnL=run))) == ["inconclusive"]
    assert verdicts(validate(table.assign(HPL=scattered))) == ["inconclusive"]


def test_true_zeros_and_ties_are_no_stand_ins(validate, desk):
    flat = desk(THREE)
    flat.iloc[100:110] = 0.0
    assert verdicts(validate(flat)) == verdicts(validate((desk(THREE) / 200).round())) == ["green"]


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
