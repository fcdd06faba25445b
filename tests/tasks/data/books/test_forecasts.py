import numpy as np
import pandas as pd
import pytest
from pytest import approx

import evtcore
from tailwatch.tasks.data.books.valuation import sold_symbols, valued_book
from tailwatch.tasks.store import open_published

TABLES = [
    "SELECT symbol, date, previous_date, loss FROM losses",
    "SELECT * EXCLUDE (run_id, definition_id) FROM forecasts",
    "SELECT * EXCLUDE (run_id, definition_id) FROM fits",
    *(f"FROM {name}" for name in ("exposures", "book_days", "book_issues", "contributions")),
    *(f"FROM {name}" for name in ("var_changes", "stress", "limit_use")),
]


def state(fund):
    return [fund.sql(f"{query} ORDER BY ALL") for query in TABLES]


def forecast_of(fund, losses):
    """The VaR at 0.99 that the configured model gives for a series in money."""
    dates = losses.index.to_numpy().astype("datetime64[D]")
    series = evtcore.LossSeries(
        dates, losses.to_numpy(), np.append(dates[0] - 1, dates[:-1]), "money"
    )
    model = fund.settings.known_models[fund.settings.headline]
    return evtcore.forecast(series, [model], [0.99], [len(series) - 1])[model.name].var.item()


@pytest.mark.parametrize("model", ["ewma_lme", "range_evt"])
def test_the_forecast_applies_todays_holdings_to_the_window(fund, real, model):
    fund.configure(models=f'["{model}"]')
    fund.load(**real).hold(
        (real.index[-30], "WTI", 9e6),
        (real.index[-1], "SP500", 1e6),
        (real.index[-1], "NASDAQ", -4e5),
    )
    fund.night()
    returns = real.pct_change()[1:]
    assert fund.var()[-1] == approx(forecast_of(fund, 4e5 * returns.NASDAQ - 1e6 * returns.SP500))


def test_one_long_holding_agrees_with_its_symbol(fund, real):
    fund.configure(models='["ensemble"]').load(A=real.SP500).hold(
        (real.index[-20], "A", 1e6)
    ).night()
    ratios = fund.column(
        "SELECT book.var / (value * (1 - exp(-own.var))) FROM forecasts book "
        "JOIN forecasts own USING (model, as_of, level) JOIN exposures USING (as_of) "
        "WHERE book.symbol = 'fund' AND own.symbol = 'A' AND model = 'ensemble'"
    )
    assert ratios == approx([1] * 60, rel=0.03)


@pytest.mark.slow
def test_nights_equal_one_backfill_and_so_nothing_looks_ahead(new_fund, real):
    days = real.index
    prices = {"SP500": real.SP500, "WTI": real.WTI.drop(days[-4]), "NEW": real.NASDAQ[-25:]}
    rows = [
        (days[-9], "SP500", 100),
        (days[-9], "WTI", -300),
        (days[-3], "SP500", 70),
        (days[-3], "NEW", 9),
    ]
    nightly, whole = (
        new_fund(name).configure(
            '[symbols.NEW]\nproxy = "SP500"',
            "limits = [{ share_of_value = 0.1 }]",
            '["ewma_lme", "range_evt"]',
        )
        for name in ("nightly", "whole")
    )
    for day in days[-6:]:
        nightly.load(**{name: closes[:day] for name, closes in prices.items()})
        nightly.hold(
            *[row for row in rows if row[0] <= day], columns="date,symbol,quantity"
        ).night()
    whole.load(**prices).hold(*rows, columns="date,symbol,quantity").night()
    assert state(nightly) == state(whole)
    assert len(whole.var()) == 18
    assert nightly.value("SELECT count(*) FROM replaced_forecasts") == 0
    assert not any(whole.night().counts.values())


@pytest.mark.slow
def test_a_restated_date_renews_only_the_forecasts_that_rested_on_it(fund, real):
    days = real.index
    rows = [(days[-30], "SP500", 1e6), (days[-20], "SP500", 2e6), (days[-10], "WTI", 1e6)]
    fund.load(**real).hold(*rows).night()
    before = fund.var()
    rows[1] = (days[-20], "SP500", 3e6)
    assert fund.hold(*rows).night().counts["fits_replaced"] == 10
    assert fund.var() / before == approx([1] * 10 + [1.5] * 10 + [1] * 10)
    old = fund.sql(
        "SELECT var, replaced_because FROM replaced_forecasts WHERE level = 0.99 ORDER BY as_of"
    )
    assert old == [(var, "holdings changed") for var in before[10:20]]
    assert fund.column("SELECT value FROM replaced_holdings") == [2e6]


def test_a_corrected_price_renews_only_the_days_that_held_it(fund, real):
    days = real.index
    fund.load(**real).hold((days[-30], "SP500", 1e6), (days[-10], "WTI", 1e6)).night()
    fund.configure(
        f"[symbols.WTI]\ncorrections = {{ {days[100].date()} = {real.WTI.iloc[100] + 1} }}"
    ).night()
    assert fund.value("SELECT count(*) FROM replaced_fits WHERE symbol = 'fund'") == 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("symbol", "settings", "kind", "remedy"),
    [
        ("Nasdaq", "", "unknown symbol", "did you mean NASDAQ?"),
        ("WTI", '[symbols.WTI]\ncurrency = "EUR"', "missing rate", "Add EURUSD"),
        (
            "WTI",
            '[symbols.WTI]\ncurrency = "EUR"\n[fx]\nEURUSD = "X"',
            "missing rate",
            "rate X has no",
        ),
        ("NEW", "", "short history", 'add proxy = "SYMBOL" under [symbols."NEW"]'),
    ],
)
def test_a_holding_that_cannot_be_used_is_named_with_its_share_and_never_left_out(
    fund, real, symbol, settings, kind, remedy
):
    days = real.index
    fund.configure(settings).load(NEW=real.NASDAQ[-25:], **real)
    fund.hold((days[-9], "SP500", 1e6), (days[-3], "SP500", 3e6), (days[-3], symbol, -1e6))
    failure = fund.night().failures["fund"]
    assert remedy in failure
    assert fund.issues[kind, symbol][:2] == (approx(0.25, abs=0.02), True)
    assert len(fund.var()) == 6
    assert fund.column("SELECT DISTINCT status FROM latest_forecasts WHERE symbol = 'fund'") == [
        "outdated"
    ]
    assert not fund.sql("FROM contributions")


def test_a_proxy_is_scaled_to_the_holdings_own_volatility(fund, real):
    returns = real.SP500.pct_change()[1:]
    twice_as_wild = 50 * (1 + 2 * returns[-41:]).cumprod()
    fund.configure('[symbols.NEW]\nproxy = "SP500"').load(NEW=twice_as_wild, **real)
    assert (
        not fund.hold((real.index[-1], "NEW", 1e6), (real.index[-1], "WTI", 3e6)).night().failures
    )
    assert fund.var() == approx(
        [forecast_of(fund, -2e6 * returns - 3e6 * real.WTI.pct_change()[1:])]
    )
    assert fund.sql("SELECT status, reason FROM fits WHERE symbol = 'fund'") == [
        ("flagged", "a proxy fills in the earlier history of NEW (25.0% of the book)")
    ]
    assert fund.value("SELECT proxied_share FROM book_days") == 0.25


@pytest.mark.slow
def test_a_stale_price_is_named_until_the_holding_is_sold(fund, real):
    days = real.index
    fund.load(SP500=real.SP500, WTI=real.WTI[:-8])
    rows = [(days[-9], "SP500", 1e6), (days[-9], "WTI", 1e6)]
    assert "WTI (" in fund.hold(*rows).night().failures["fund"]
    assert fund.issues["stale price", "WTI"][:2] == (approx(0.5, abs=0.05), True)
    assert not fund.hold(*rows, (days[-8], "SP500", 1e6), (days[-8], "WTI", 0)).night().failures
    assert not fund.issues
    assert len(fund.var()) == 9
    with open_published(fund.paths) as store:
        assert sold_symbols(store, fund.settings) == {"WTI"}


def test_a_suspect_price_flags_the_days_on_which_it_is_held(fund, real):
    days, spiked = real.index, real.WTI.copy()
    spiked.iloc[-50] *= 10
    fund.load(SP500=real.SP500, WTI=spiked)
    fund.hold((days[-5], "SP500", 1e6), (days[-3], "WTI", 1e6), (days[-1], "SP500", 1e6)).night()
    found = fund.column("SELECT member_findings FROM fits WHERE symbol = 'fund' ORDER BY as_of")
    assert found == [None, None, *[f"member WTI: spike on {days[-50].date()}"] * 2, None]


@pytest.mark.slow
def test_holdings_that_came_daily_are_stale_within_days(fund, real):
    fund.load(**real).hold(*[(day, "SP500", 1e6) for day in real.index[-12:-6]])
    assert "stale holdings" in fund.night().failures["fund"]
    assert not fund.configure(book="stale_after_weekdays = 20").night().failures


@pytest.mark.slow
def test_markets_that_close_far_apart_are_found_in_the_data_or_by_their_calendars(fund, real):
    returns = real.pct_change().fillna(0)
    tokyo = (1 + 0.7 * returns.SP500.shift(fill_value=0) + 0.2 * returns.WTI).cumprod()
    fund.load(TOKYO=tokyo, **real)
    day = real.index[-1]
    fund.hold((day, "SP500", 3e6), (day, "TOKYO", -1e6)).night()
    assert fund.issues["time zones", None][:2] == (0.25, False)
    fund.hold((day, "SP500", 3e6), (day, "NASDAQ", 1e6)).night()
    assert not fund.issues
    fund.configure(
        '[symbols.SP500]\ncalendar = "XNYS"\n[symbols.NASDAQ]\ncalendar = "XHKG"'
    ).night()
    assert fund.issues["time zones", None][2].startswith("NASDAQ (25.0% of the book) closes hours")


@pytest.mark.slow
def test_a_book_that_is_all_cash_has_no_risk(fund, real):
    fund.load(**real).hold((real.index[-5], "SP500", 1e6), (real.index[-2], "USD", 1e6))
    assert not fund.night().failures
    assert (fund.var() > 0).tolist() == [True] * 3 + [False] * 2


@pytest.mark.slow
def test_a_book_taken_out_of_the_settings_goes_on_record(fund, real):
    fund.load(**real).hold((real.index[-5], "SP500", 1e6)).night()
    (fund.root / "tailwatch.toml").write_text('[forecast]\nwindow = 300\nmodels = ["ewma_lme"]')
    fund.night()
    assert [len(rows) for rows in state(fund)[3:]] == [0] * 7
    assert not len(fund.var()) and not fund.losses
    assert fund.sql("SELECT count(*), any_value(replaced_because) FROM replaced_fits") == [
        (5, "removed")
    ]
    fund.configure().night()
    assert len(fund.var()) == 5


def test_prices_cannot_take_a_books_name(fund, real):
    assert "fund is the name of a book" in fund.ingest(fund=real.SP500, status=2).stderr


def test_the_loss_over_several_days_is_on_holdings_that_are_kept(fund, real):
    days = real.index
    fund.load(**real).hold((days[-6], "SP500", 1e6), (days[-4], "WTI", 1e6)).night()
    with open_published(fund.paths) as store:
        as_of, target, losses = valued_book(store, fund.settings, "fund").book.held_losses(3)
    assert (pd.DatetimeIndex(as_of).tolist(), pd.DatetimeIndex(target).tolist()) == (
        list(days[-6:-3]),
        list(days[-3:]),
    )
    index, oil = real.SP500.to_numpy(), real.WTI.to_numpy()
    lost = [
        (index[-6] - index[-3]) / index[-6],
        (index[-5] - index[-2]) / index[-6],
        1 - oil[-1] / oil[-4],
    ]
    assert losses == approx(1e6 * np.array(lost))
