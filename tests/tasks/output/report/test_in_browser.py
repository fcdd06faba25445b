import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
from lately import hold, night, weekday

from tailwatch.tasks.output.report import write_report
from tailwatch.tasks.store.runs import recorded_run

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
expect = playwright.expect


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    executable = next(filter(None, found), None)
    if executable is None:
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=executable)


@pytest.fixture
def visit(browser):
    """Open a fresh report offline, and fail on any script error or request to a network."""
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: "ERR_FILE" in message.text or faults.append(message.text))
    page.on("request", lambda sent: sent.url.startswith("file:") or faults.append(sent.url))

    def open_report(workspace, **options):
        page.goto(write_report(workspace.paths, workspace.settings, **options).as_uri())
        return page

    open_report.page = page
    yield open_report
    page.close()
    assert not faults


@pytest.mark.slow
def test_the_first_screen_and_a_symbol_agree_with_sql(troubled, visit):
    workspace = troubled
    page = visit(workspace)
    for level, button in ((0.99, "99%"), (0.95, "95%")):
        page.get_by_role("button", name=button, exact=True).click()
        where = f"WHERE symbol = 'CRASH' AND model = 'blend' AND level = {level}"
        [(var, es, var_money, es_money)] = workspace.sql(
            f"SELECT var, es, var_money, es_money FROM latest_forecasts {where}"
        )
        expect(page.locator("tr[data-symbol=CRASH] td")).to_contain_text(
            ["CRASH", f"{var:.2%}", f"{es:.2%}", f"{var_money:,.0f}", f"{es_money:,.0f}"]
        )
        [(hits, days)] = workspace.sql(f"SELECT sum(hit::INTEGER), count(*) FROM outcomes {where}")
        expect(page.locator("#losses circle")).to_have_count(hits)
        expect(page.locator("#verdicts .lead")).to_contain_text(f"{hits} breaches in {days} days")
        [(rate, zone)] = workspace.sql(
            f"SELECT failure_rate, zone FROM rolling_backtests {where} ORDER BY date DESC LIMIT 1"
        )
        expect(page.locator("#rate .readout")).to_contain_text(f"Rate {rate:.1%}")
        expect(page.locator("#zone-history .readout")).to_contain_text(f"{button} {zone}")
        expect(page.locator("tr[data-symbol=CRASH] .badge").last).to_contain_text(zone)
        ranked = workspace.sql(
            "SELECT model FROM backtests WHERE symbol = 'CRASH' AND level = ? "
            "AND test = 'quantile_loss' ORDER BY statistic",
            level,
        )
        expect(page.locator("#ranking .name")).to_have_text([model for (model,) in ranked])
    expect(page.locator("[data-test=kupiec]")).to_contain_text("There are too many breaches")
    [(xi,)] = workspace.sql(
        "SELECT xi FROM fits WHERE symbol = 'CRASH' AND model LIKE '<%' "
        "ORDER BY as_of DESC LIMIT 1 OFFSET 1"
    )
    expect(page.locator("#tail-index .readout")).to_contain_text(f"{xi:.2f}".replace("-", "−"))

    # OLD crashed on its last day too, but that was not last night.
    expect(page.locator("#breach-count strong")).to_have_text("1")
    expect(page.locator("#breaches tr").first).to_contain_text("16.25%")
    expect(page.locator("#breaches")).not_to_contain_text("OLD")
    expect(page.locator("#zones tr").first).to_contain_text("blend")
    expect(page.locator("#data-count strong")).to_have_text("5")
    expect(page.locator("tr[data-symbol=BEHIND] td").nth(2)).to_have_text("–")
    expect(page.locator("tr[data-symbol=SPIKE]")).to_contain_text("suspect price")
    expect(page.locator(".banner")).to_contain_text("stale forecasts (1 symbol)")


@pytest.mark.slow
@pytest.mark.parametrize("single_file", [True, False])
def test_every_symbol_opens_and_names_stay_text(copied, visit, names, single_file):
    page = visit(copied, single_file=single_file)
    for symbol in ("ONE", "SHORT", "BEHIND", "SPIKE", names.symbol):
        page.get_by_label("Find a symbol").fill(symbol.lower())
        page.locator("#forecasts").get_by_role("link", name=symbol, exact=True).click()
        expect(page.locator("tr[data-symbol=CRASH]")).to_have_count(0)
        expect(page.locator("#symbol h2")).to_have_text(symbol)
        text = page.locator("main").inner_text()
        assert not any(word in text for word in ("NaN", "undefined", "null", "false", "[object"))
    page.reload()
    expect(page.locator("#symbol h2")).to_have_text(names.symbol)
    expect(page.locator("#ranking")).to_contain_text(names.model)
    expect(page.locator("#threshold")).to_contain_text(names.model)
    page.locator("#losses svg").hover()
    assert page.locator("img, [onclick]").count() == 0
    assert page.title() == "tailwatch risk report"


@pytest.mark.slow
def test_an_old_page_a_failed_run_and_lost_data_are_announced(copied, visit):
    with recorded_run(copied.paths, "run") as run:
        run.failures["feed"] = "<i>timed out</i>"
    visit.page.clock.set_fixed_time(datetime.now(UTC) + timedelta(14))
    page = visit(copied, single_file=False)
    expect(page.locator("#losses")).to_be_visible()
    shutil.rmtree(copied.paths.reports / "data")
    page.locator("tr[data-symbol=OLD] a").click()
    expect(page.locator(".banner")).to_contain_text(
        ["written 10 weekdays ago", "<i>timed out</i>", "Data to check", "could not be loaded"]
    )


@pytest.mark.slow
def test_a_workspace_without_forecasts_shows_nothing_green(workspace, visit):
    closes = pd.Series([1.0, 1.01], pd.bdate_range("2024-01-02", periods=2))
    workspace.load(**{f"S{number}": closes for number in range(60)})
    page = visit(workspace)
    expect(page.locator(".banner").first).to_contain_text("there is no ensemble forecast yet")
    expect(page.locator(".green")).to_have_count(0)
    page.locator("#forecasts").get_by_role("button", name="Show all 60").click()
    expect(page.locator("tr[data-symbol]")).to_have_count(60)


@pytest.mark.slow
def test_a_book_leads_the_page_and_agrees_with_sql(workspace, visit, sp500_closes):
    workspace.configure(
        '[books."<img src=x>"]\ncurrency = "EUR"\n'
        'holdings = "holdings.csv"\nlimits = [{ var = 1000 }, { times = 1, reference = "NONE" }]',
        forecast='models = ["ewma"]',
    )
    closes = sp500_closes.to_numpy()
    prices = {f"S{number}": closes[1000 + 50 * number :][:305] for number in range(11)}
    holdings = {name: [(3, 1e5), (0, 2e5)] for name in prices}
    hold(workspace, **holdings, HEDGE=[(0, -3e5)], BIG=[(3, 2e6), (0, 2e6)])
    night(workspace, **prices, HEDGE=closes[:305], BIG=closes[:305])
    page = visit(workspace)
    book = page.locator(".book")

    def figures(selector):
        texts = book.locator(selector).all_inner_texts()
        return [float(text.replace(",", "").replace("−", "-")) for text in texts]

    [(var, previous, markets, trades)] = workspace.sql(
        "SELECT var, previous_var, from_markets, from_trades FROM latest_forecasts "
        "JOIN var_changes USING (as_of, level) WHERE symbol = book AND level = 0.99"
    )
    value = workspace.value("SELECT arg_max(net_value, as_of) FROM book_days")
    expect(book.locator("dd").first).to_have_text(f"{var:,.0f} {var / value:.2%}")
    assert figures(".moves dd") == pytest.approx([previous, markets, trades, var], abs=0.51)
    parts = figures(".parts td:nth-child(3)")
    assert sum(parts) == pytest.approx(var, abs=5) and len(parts) == 9 and min(parts) < 0
    expect(book.locator(".parts tr").last).to_contain_text("5 others")
    [(worst,)] = workspace.sql("SELECT loss FROM stress WHERE scenario = 'worst day 1'")
    expect(book.locator(".stress tr", has_text="worst day 1")).to_contain_text(f"{worst:,.0f}")
    expect(book.locator(".limit .badge.red")).to_contain_text(["not checked", "exceeded"])
    expect(page.locator(".banner").last).to_contain_text("Limit exceeded in <img src=x>")
    expect(page.locator("#forecasts tbody tr").first.locator("td")).to_contain_text(
        ["in EUR", f"{var:,.0f}"]
    )
    text = page.locator("main").inner_text()
    assert not any(word in text for word in ("NaN", "undefined", "null", "false", "[object"))
    assert page.locator("img").count() == 0


@pytest.mark.slow
def test_a_note_stays_text_on_the_page_and_on_its_archived_copy(workspace, visit, closes):
    note, closes = (
        "</script><img src=x onerror=document.title='run'> \"=1+1\"",
        closes.to_numpy().copy(),
    )
    workspace.configure(forecast='models = ["ewma"]')
    closes[-1] *= 0.9
    night(workspace, A=closes)
    workspace.command("exceptions", "note", "A", weekday(), "--text", note, "--by", "<b>analyst")
    closes[-1] *= 0.95
    night(workspace, report=True, A=closes)
    page = visit.page
    page.clock.set_fixed_time(datetime.now(UTC) + timedelta(400))
    page.goto(Path(workspace.command("report", "--as-of", weekday()).stdout.strip()).as_uri())
    expect(page.locator("#open-entries")).to_contain_text(f"Noted by <b>analyst: {note}")
    [(said, now)] = workspace.sql("SELECT reported_loss, loss FROM restated WHERE level = 0.99")
    expect(page.locator("#restated td")).to_contain_text(
        [f"{said:.2%}", f"{now:.2%}", "prices changed"]
    )
    expect(page.locator("#archived")).to_be_visible()
    assert page.locator("img, .banner").count() == 0
