import numpy as np
import pytest
from pytest import approx
from report_pages import shown

from evtcore.backtests import BACKTESTS
from tailwatch.config import RefusalError, Settings
from tailwatch.tasks.output.report import _write, write_report
from tailwatch.tasks.output.report._wording import wording
from tailwatch.tasks.output.summary import sections
from tailwatch.tasks.store import Workspace, open_published


def contents(desk):
    return shown(write_report(desk.workspace, desk.settings))[1]


def test_charts_hold_what_the_outcomes_view_holds(desk):
    _, detail = contents(desk)["CRASH"]
    for level, series in detail["levels"].items():
        stored = desk.rows(
            "SELECT target_date - DATE '1970-01-01', loss, var, es, hit::INTEGER FROM outcomes "
            "WHERE symbol = 'CRASH' AND model = 'blend' AND level = ? ORDER BY 1",
            float(level),
        )
        days, *numbers, hit = np.array(stored, dtype=float).T
        assert detail["days"] == days.tolist()
        for values, expected in zip(
            (detail["loss"], series["var"], series["es"]), numbers, strict=True
        ):
            assert values == approx(expected)
        assert series["hits"] == np.flatnonzero(hit).tolist() != []


def test_every_symbol_without_a_fresh_forecast_says_why(desk, names):
    rows = {symbol: row for symbol, (row, _) in contents(desk).items()}
    assert {symbol: [each[0] for each in row["concerns"]][:1] for symbol, row in rows.items()} == {
        "CRASH": [],
        names.symbol: [],
        "SPIKE": ["suspect price"],
        "OLD": ["stale prices"],
        "SHORT": ["too short"],
        "ONE": ["too short"],
        "BEHIND": ["stale forecasts"],
    }
    assert "needs 301" in rows["SHORT"]["concerns"][0][1]
    assert "was undone" in rows["SPIKE"]["concerns"][0][1]


def test_var_per_calendar_day_is_never_called_breached(new_desk, sp500_closes):
    desk = new_desk(
        '[forecast]\nwindow = 300\nweekends = "distribute"\n'
        'headline = "historical"\nmodels = ["historical"]'
    )
    closes = sp500_closes[2000:2470]
    desk.load({"A": (closes.index.to_numpy(), closes.to_numpy())})
    desk.forecast()
    row, detail = contents(desk)["A"]
    assert not row["levels"]["0.99"]["checked"] and not row["zones"]
    assert detail["levels"]["0.99"]["hits"] == []


def test_data_files_follow_the_database_and_leave_other_files_alone(desk, monkeypatch):
    monkeypatch.setattr(_write, "_SINGLE_FILE_DAYS", 0)
    folder = desk.workspace.reports / "data"
    folder.mkdir(parents=True)
    (folder / "mine.js").touch()
    write_report(desk.workspace, desk.settings)
    before = set(folder.iterdir())
    desk.forecast()
    page = write_report(desk.workspace, desk.settings).read_text(encoding="utf-8")
    after = set(folder.iterdir())
    assert before != after
    named = page + "".join(path.read_text()[50:] for path in after if path.stem in page)
    assert {path.name for path in after if path.stem not in named} == {"mine.js"}


def test_days_without_a_forecast_leave_no_zone_green(new_desk, sp500_closes):
    desk = new_desk('[forecast]\nwindow = 300\nmodels = ["historical"]')
    closes = sp500_closes[900:1500]
    desk.load({"A": (closes.index.to_numpy(), closes.to_numpy())})
    desk.forecast()
    gap = [closes.index[day].date() for day in (500, 511)]
    desk.execute("DELETE FROM forecasts WHERE as_of BETWEEN ? AND ?", *gap)
    desk.forecast()
    [(light, hits)] = desk.rows(
        "SELECT verdict, hits FROM backtests WHERE test = 'traffic_light' AND level = 0.99"
    )
    row, _ = contents(desk)["A"]
    assert light == "green" and row["zones"]["0.99"] == [["historical", ["red", hits, 250, 12]]]
    with open_published(desk.workspace) as store:
        assert sections(store, desk.settings)[-1].rows[0][-1] == "red, counting 12 missing days"


def test_refusals(desk, tmp_path):
    with pytest.raises(RefusalError, match="there is no database"):
        write_report(Workspace.at(tmp_path / "nothing"), Settings())
    assert not (tmp_path / "nothing").exists()
    desk.workspace.reports.touch()
    with pytest.raises(RefusalError, match="cannot write the report"):
        write_report(desk.workspace, desk.settings)


def test_the_words_are_for_registered_tests():
    assert {words["test"] for words in wording()} == set(BACKTESTS.names()) - {"failure_rate"}
    assert "Other tests" not in {words["group"] for words in wording()}
