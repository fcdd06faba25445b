"""Files as banks keep them, on which a careless reading shows green."""

from datetime import date

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from tailwatch.config import RefusalError
from tailwatch.tasks.tools.validate import validate_files

FOUR = (20, 90, 150, 220)
FIVE = (5, *FOUR)


def by_test(validation):
    return {result.test: result for result in validation.results}


def outcome(validation):
    [verdict] = validation.verdicts
    return verdict.verdict, verdict.exceptions, verdict.days


@pytest.fixture(scope="module")
def historical(sp500_closes):
    """S&P 500 P&L beside the third worst of the last 250 losses, that day's included."""
    pnl = (1e7 * sp500_closes.pct_change()).round()
    var = (-pnl).rolling(250).quantile(0.99, interpolation="higher")
    return pd.DataFrame({"PnL": pnl, "VaR": var}).rename_axis("Date")


def test_a_sound_file_is_green_without_a_warning(validate, desk):
    validation = validate(desk(FOUR))
    assert outcome(validation) == ("green", 4, 250) and not validation.warnings


@pytest.mark.parametrize("column", ["VaR", "PnL"])
def test_a_missing_figure_is_an_exception_for_frtb_only(validate, desk, column):
    frame = desk((70, 100, 200, 280), days=300)
    frame.loc[frame.index[150:160], column] = np.nan
    validation = validate(frame)
    results = by_test(validation)
    assert outcome(validation) == ("red", 14, 250)
    assert (results["frtb_multiplier"].statistic, results["frtb_desk"].verdict) == (2.0, "reject")
    assert results["kupiec"][1:3] == (290, 4) and "left out: 10" in results["kupiec"].reason
    assert sum(day.cause.startswith("no ") for day in validation.exceptions) == 10


def test_a_warm_up_and_tomorrows_forecast_are_no_exceptions(validate, desk):
    frame = desk((100,), days=281)
    frame.loc[frame.index[:30], "VaR"] = frame.loc[frame.index[-1], "PnL"] = np.nan
    validation = validate(frame)
    assert outcome(validation) == ("green", 1, 250) and len(validation.warnings) == 2
    assert outcome(validate(frame[:250])) == ("inconclusive", 1, 220)


def test_a_last_row_without_pnl_withholds_green_if_it_would_be_the_fifth(validate, desk):
    frame = desk(FOUR, days=251)
    frame.loc[frame.index[-1], "PnL"] = np.nan
    assert outcome(validate(frame)) == ("inconclusive", 4, 250)


def test_rows_that_were_removed_withhold_green(validate, desk):
    frame = desk(days=270)
    validation = validate(frame.drop(frame.index[100:110]))
    assert outcome(validation) == ("inconclusive", 0, 250)
    assert "10 with no row" in validation.warnings[0]


@pytest.mark.parametrize(
    ("actual", "hypothetical"),
    [("P&L", "Hypothetical P&L"), ("APL", "HPL"), ("dirty_pnl", "CleanPnL"), ("Actual", "Hypo")],
)
@pytest.mark.parametrize("worse", ["actual", "hypothetical"])
def test_the_pnl_with_more_exceptions_decides(validate, desk, actual, hypothetical, worse):
    bad, good = desk(range(10, 250, 30)), desk([11])
    first, second = (bad, good) if worse == "actual" else (good, bad)
    frame = pd.DataFrame({actual: first["PnL"], hypothetical: second["PnL"], "VaR": bad["VaR"]})
    validation = validate(frame)
    assert outcome(validation) == ("yellow", 8, 250)
    [multiplier] = [row for row in validation.rows if row.result.test == "frtb_multiplier"]
    assert (multiplier.pnl, multiplier.result.statistic) == (worse, 1.88)
    assert sorted(result.hits for result in validation.results if result.test == "kupiec") == [1, 8]


def test_a_chosen_pnl_is_tested_alone_and_the_verdict_says_so(validate, desk):
    frame = desk([11]).rename(columns={"PnL": "Actual P&L"}).assign(HPL=desk(FIVE)["PnL"])
    validation = validate(frame, columns={"return": "Actual P&L"})
    assert validation.is_one_series and "not tested: HPL" in validation.verdicts[0].reason
    frame = frame.rename(columns={"Actual P&L": "Result", "HPL": "Frozen"})
    named = validate(frame, columns={"return": "Result", "hypothetical": "Frozen"})
    assert outcome(named) == ("yellow", 5, 250)


def test_a_var_dated_at_its_own_close_gives_itself_away(validate, historical):
    frame = historical["2011-01-04":"2011"]
    expected = int((-frame["PnL"] > frame["VaR"].shift()).sum())
    misread = validate(frame)
    assert outcome(misread) == ("inconclusive", 3, 250)
    assert "--var-dated as-of (exceptions in the last year: 5, yellow)" in misread.warnings[0]
    shifted = validate(frame, var_dated="as-of")
    assert outcome(shifted) == ("yellow", expected, 250) and not shifted.warnings
    # Whoever insists is still asked about the two losses that are their own day's VaR.
    [warning] = validate(frame, var_dated="target").warnings
    assert "2 with a loss equal to VaR" in warning
    insisted = validate(frame, var_dated="target", confirmed=frame.index.date)
    assert outcome(insisted) == ("green", 3, 250)
    both = frame.assign(**{"VaR T-1": historical["VaR"].shift()})
    assert outcome(validate(both)) == ("yellow", expected, 250)


@pytest.mark.slow
def test_no_year_of_a_historical_var_is_falsely_green_or_falsely_doubted(validate, historical):
    right = historical.assign(VaR=historical["VaR"].shift())
    for end in range(520, len(historical), 450):
        proper = validate(right[end - 250 : end])
        assert not proper.warnings
        if outcome(proper)[0] != "green":
            assert outcome(validate(historical[end - 250 : end]))[0] != "green"


@pytest.mark.parametrize(
    "headings", [("VaR Date", "PnL Date"), ("as_of", "target_date"), ("As of date", "Date")]
)
def test_of_two_dates_the_pnls_is_used(validate, desk, headings):
    frame = desk(FOUR).reset_index(names=headings[1])
    frame.insert(0, headings[0], frame[headings[1]] - pd.offsets.BDay())
    validation = validate(frame, index=False)
    assert outcome(validation) == ("green", 4, 250)
    assert [day.date for day in validation.exceptions] == list(desk().index[list(FOUR)].date)
    with pytest.raises(RefusalError, match="Drop --var-dated as-of"):
        validate(frame, var_dated="as-of", index=False)
    frame.loc[7, headings[0]] = frame.loc[8, headings[1]]
    with pytest.raises(RefusalError, match=r"line 9: the VaR is dated .* not made before"):
        validate(frame, index=False)


def test_two_dates_that_say_nothing_name_an_option_that_exists(validate, desk):
    frame = desk().reset_index(names="Later")
    frame.insert(0, "Earlier", frame["Later"] - pd.offsets.BDay())
    with pytest.raises(RefusalError, match=r"Earlier, Later all hold dates.*with --date-column\.$"):
        validate(frame, index=False)


@pytest.mark.parametrize("weekend", ["zero", "empty", "repeated"])
@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_weekend_rows_do_not_shorten_the_year(validate, desk, weekend, week):
    frame = desk(FIVE)
    frame.index = pd.bdate_range("2023-01-02", periods=250, freq="C", weekmask=week, name="Date")
    daily = frame.asfreq("D")
    daily["VaR"] = daily["VaR"].ffill()
    fillings = {"zero": daily.fillna(0.0), "empty": daily, "repeated": daily.ffill()}
    assert outcome(validate(fillings[weekend])) == ("yellow", 5, 250)


def test_holidays_go_with_the_weekends(validate, historical):
    frame = historical.assign(VaR=historical["VaR"].shift())["2018-01-03":"2018"]
    assert outcome(validate(frame)) == ("yellow", 5, 250)
    daily = frame.asfreq("D").fillna({"PnL": 0.0}).ffill()
    assert outcome(validate(daily)) == ("yellow", 5, 250)


def test_holiday_rows_that_push_an_exception_out_withhold_green(validate, desk):
    frame = desk(FIVE, days=259)
    holidays = frame.index[30::27]
    frame.loc[holidays] = 0.0, np.nan
    validation = validate(frame.ffill())
    assert outcome(validation) == ("inconclusive", 4, 250)
    assert "5 exceptions and the zone is yellow" in validation.warnings[0]


def test_a_market_that_trades_daily_keeps_its_weekends_but_carry_is_doubted(validate, desk):
    frame = desk(FOUR).set_axis(pd.date_range("2023-01-02", periods=250, name="Date"))
    assert outcome(validate(frame)) == ("green", 4, 250)
    frame.loc[frame.index.day_of_week > 4, "PnL"] *= 0.01
    assert outcome(validate(frame))[0] == "inconclusive"


def test_a_ten_day_var_is_refused_or_doubted(validate, desk):
    frame = desk(FIVE)
    longer = frame.assign(VaR=frame["VaR"] * 10**0.5)
    for stated in (longer.assign(Horizon="10d"), longer.rename(columns={"VaR": "VaR 10-day"})):
        with pytest.raises(RefusalError, match=r"horizon of VaR.* is 10 days"):
            validate(stated)
    unstated = validate(longer)
    assert outcome(unstated)[0] == "inconclusive" and "horizon" in unstated.warnings[0]
    assert outcome(validate(longer.rename(columns={"VaR": "VaR 1d"})))[0] == "green"
    both = pd.concat([longer.assign(Horizon=10), frame.assign(Horizon=1)])
    assert outcome(validate(both)) == ("yellow", 5, 250)
    assert outcome(validate(frame.assign(var_99_10d=longer["VaR"]))) == ("yellow", 5, 250)
    assert outcome(validate(frame[::10].assign(Horizon=10)))[2] == 25


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [("Level", "0.99", ""), ("Level", "99%", "high"), ("Horizon", "1", "")],
)
def test_a_row_with_no_level_or_horizon_is_refused(validate, desk, column, good, bad):
    frame = desk(FOUR).assign(**{column: good})
    frame.loc[frame.index[list(FOUR)], column] = bad
    with pytest.raises(RefusalError, match=f"line 22: {column} is "):
        validate(frame)


@pytest.mark.parametrize(
    ("column", "cell"), [("Confidence", "95%"), ("Conf. level", 95), ("alpha", 0.05)]
)
def test_a_confidence_column_is_honoured(validate, desk, column, cell):
    frame = desk(range(5, 250, 16)).assign(**{column: cell})
    with pytest.raises(RefusalError, match=r"no row has 0\.99 .* Give --level 0\.95"):
        validate(frame)
    for level in (0.95, None):
        assert outcome(validate(frame, level)) == ("green", 16, 250)


@pytest.mark.parametrize(("multiple", "own"), [(2.338, 0.975), (2.665, 0.99)])
def test_an_es_meets_only_the_var_of_its_level(validate, desk, multiple, own):
    frame = desk(FOUR)
    sigma = frame.pop("VaR") / 2.326
    frame[["VaR 97.5%", "VaR 99%", "ES"]] = np.outer(sigma, [1.96, 2.326, multiple])
    for content in (frame, frame.rename(columns={"ES": f"ES {own:.1%}"})):
        rows = validate(content, None).rows
        z1 = [row for row in rows if row.result.test == "acerbi_szekely_z1"]
        assert [row.level for row in z1 if row.result.verdict] == [own]


def test_an_es_that_is_close_to_its_only_var_is_doubted(validate, desk):
    frame = desk(FOUR)
    assert "as a 97.5% ES" in validate(frame.assign(ES=1.005 * frame["VaR"])).warnings[0]
    with pytest.raises(RefusalError, match="not at the level of the VaR"):
        validate(frame.assign(es_975=1.005 * frame["VaR"]), columns={"es": "es_975"})


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.assign(PnL=frame["PnL"].abs()),
        lambda frame: frame.assign(PnL=frame["PnL"] / 1000),
        lambda frame: frame.set_axis(["P&L (GBP)", "VaR (USD)"], axis=1),
        lambda frame: frame[:249],
    ],
)
def test_other_grounds_to_withhold_green(validate, desk, change):
    [verdict] = validate(change(desk(FOUR))).verdicts
    assert verdict.verdict == "inconclusive" and verdict.fails("red")


@pytest.mark.parametrize("calendar", ["XNYS", "XLON", "XTKS"])
def test_a_market_s_holidays_are_no_lost_days_but_one_more_day_is(validate, desk, calendar):
    sessions = exchange_calendars.get_calendar(calendar, "2022-11-01", "2023-12-15").sessions
    frame = desk((30, *FOUR[1:]), days=260).set_axis(sessions[-260:].rename("Date"))
    assert outcome(validate(frame)) == ("green", 4, 250)
    lost = frame.index[100]
    validation = validate(frame.drop(lost))
    assert outcome(validation) == ("inconclusive", 4, 250)
    assert validation.warnings[0].endswith(f'--confirm "{lost.date()}"')
    assert outcome(validate(frame.drop(lost), confirmed=[lost.date()])) == ("green", 4, 250)


def test_doubtful_days_at_97_5_percent_matter_only_to_the_desk_limit(validate, desk):
    frame = desk().rename(columns={"VaR": "VaR 99%"})
    for hits, verdict in ((10, "green"), (29, "inconclusive")):
        losses = (-frame["PnL"]).nlargest(hits + 1)
        var = pd.Series(losses.iloc[-2:].mean(), frame.index)
        var.iloc[[40, 80]] = 999_999_999
        assert outcome(validate(frame.assign(**{"VaR 97.5%": var}), None))[0] == verdict


def test_the_reference_files(shared):
    def run(name, end=date(2022, 6, 30)):
        path = shared / "cases" / "validate" / f"{name}.csv"
        [*_, verdict] = validate_files([path], end=end, today=date(2026, 1, 1)).verdicts
        return verdict.verdict, str(verdict.last_date)

    assert run("sound_red") == run("sound_hypothetical_red") == ("red", "2022-06-30")
    for name in (
        "hypothetical_headed_HPnL",
        "hypothetical_headed_Static",
        "hypothetical_sign_flipped",
        "zero_pnl_on_breach_days",
        "breach_days_absent",
        "breach_days_absent_one_desk",
        "var_x1000_on_breach_days",
    ):
        assert run(name) == ("inconclusive", "2022-06-30"), name
    assert run("desk_stops") == ("inconclusive", "2022-06-20")
    assert run("old_file") == ("green", "2022-06-30")
    assert run("old_file", end=None) == ("inconclusive", "2022-06-30")
