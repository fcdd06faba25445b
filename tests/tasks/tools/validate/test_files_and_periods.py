"""Several files as one history, a period of it, and the rule behind each colour."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest


@pytest.fixture
def verdicts(command, workspace):
    def run(*options, **frames):
        for name, frame in frames.items():
            frame = frame.rename(columns={"VaR": "VaR 99%"})
            workspace.write(f"in/{name}.csv", frame.to_csv())
        status, printed, run.messages = command(
            "in", "--show", "verdicts", "--format", "json", *options
        )
        assert status == 0, run.messages
        return json.loads(printed)

    return run


def test_files_of_any_length_give_the_verdict_of_the_whole(verdicts, validate, desk):
    frame = desk(range(5, 260, 40), days=260).assign(Desk="Rates")
    parts = {"a": frame[:200], "b": frame[190:250], "c": frame[258:259]}
    parts |= {f"d{row}": frame[row : row + 1] for row in (*range(250, 258), 259)}
    [found], [whole] = verdicts("--end", "2023-12-29", **parts), validate(frame).verdicts
    assert found == whole._asdict() | {"last_date": "2023-12-29"} and found["exceptions"] == 6


def test_a_restatement_that_removes_an_exception_is_pointed_out(verdicts, desk):
    frame = desk(range(5, 250, 50))
    [found] = verdicts("--end", "2023-12-15", a=frame, b=frame[55:56].assign(PnL=-12.5))
    assert (found["verdict"], found["exceptions"]) == ("green", 4)
    assert (
        f"restates exceptions away: 1, the first on {frame.index[55].date()}" in verdicts.messages
    )


def test_a_column_to_ignore_need_not_be_in_every_file(verdicts, desk):
    frame = desk([9])
    files = {"a": frame[:100], "b": frame[100:].assign(Static=4 * frame.PnL)}
    assert verdicts("--end", "2023-12-15", **files)[0]["verdict"] == "inconclusive"
    assert verdicts("--end", "2023-12-15", "--ignore-column", "Static")[0]["verdict"] == "green"


def test_a_desk_in_each_file_is_not_taken_for_a_restatement(verdicts, desk):
    files = {"fx": desk(range(5, 250, 20), seed=1), "rates": desk(seed=2)}
    found = verdicts("--end", "2023-12-15", **files)
    assert [(each["desk"], each["verdict"]) for each in found] == [
        ("fx", "red"),
        ("rates", "green"),
    ]


@pytest.mark.slow
def test_a_period_has_the_verdict_of_its_own_rows(verdicts, desk):
    frame = desk(range(5, 250, 40), days=600)
    days = [str(day.date()) for day in frame.index]

    def summary(*options):
        [found] = verdicts(*options, a=frame)
        return tuple(found[name] for name in ("verdict", "exceptions", "days", "last_date", "rule"))

    for options in ((), ("--start", days[100])):
        assert summary(*options) == ("inconclusive", 0, 250, days[-1], "out of date")
        assert f"give --end {days[-1]}" in verdicts.messages
    assert summary("--end", days[-1]) == ("green", 0, 250, days[-1], "all rules met")
    assert summary("--end", days[249]) == ("yellow", 7, 250, days[249], "traffic light")
    period = ("--start", days[200], "--end", days[399])
    assert summary(*period) == ("inconclusive", 2, 200, days[399], "too few days")
    later = ("--end", str((frame.index[-1] + pd.offsets.BDay(6)).date()))
    assert summary(*later) == ("inconclusive", 0, 250, days[-1], "doubtful data")
    assert summary(*later, "--confirm", f"{days[-1]}..{later[1]}")[0] == "green"
    assert f"days confirmed by the user: {days[-1]}" in verdicts.messages


@pytest.mark.parametrize(("age", "status"), [(3, 0), (28, 0), (32, 1)])
def test_a_file_that_has_stopped_fails_until_its_day_is_named(
    command, workspace, desk, age, status
):
    frame = desk([9])
    frame.index = pd.bdate_range(end=date.today() - timedelta(age), periods=250, name="Date")
    workspace.write("a.csv", frame.to_csv())
    arguments = ("a.csv", "--level", "0.99", "--fail-on", "red")
    assert command(*arguments)[0] == status
    assert command(*arguments, "--end", frame.index[-1].date())[0] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--start", "2024-01-02", "--end", "2023-01-02"], "Swap them"),
        (["--start", "2025-01-02"], "Check --start and --end"),
        (["--confirm", "14/03/2023"], "give a day such as"),
        (["--ignore-column", "Fees"], "there is no column 'Fees'"),
    ],
)
def test_wrong_options_are_refused(command, workspace, desk, options, cause):
    workspace.write("a.csv", desk().to_csv())
    status, _, message = command("a.csv", "--level", "0.99", *options)
    assert status == 2 and cause in message


@pytest.mark.parametrize(
    ("hits", "rule"), [(12, "traffic light"), (13, "traffic light, desk limit")]
)
def test_a_red_verdict_names_its_rule(validate, desk, hits, rule):
    [verdict] = validate(desk(range(5, 250, 15)[:hits])).verdicts
    assert (verdict.verdict, verdict.rule) == ("red", rule)
    assert ("meant for a whole bank" in verdict.reason) == (hits == 12)


def test_rugarch_s_headings_are_read(validate, desk):
    frame = desk([7, 70]) / 1e5
    columns = {
        "alpha(1%)": -frame["VaR"],
        "alpha(5%)": -0.7 * frame["VaR"],
        "realized": frame["PnL"],
    }
    validation = validate(pd.DataFrame(columns).rename_axis(None), None)
    [verdict] = validation.verdicts
    assert (verdict.verdict, verdict.level, verdict.exceptions) == ("green", 0.99, 2)
    assert {row.level for row in validation.rows} == {0.99, 0.95}


@pytest.mark.parametrize("heading", ["VaR", "VaR 99%"])
def test_ingest_points_to_validate(workspace, desk, heading):
    path = workspace.write("a.csv", desk().rename(columns={"VaR": heading}).to_csv())
    message = workspace.command("ingest", path, "--dry-run", status=2).stderr
    assert "`tailwatch validate`" in message and "yield" not in message
