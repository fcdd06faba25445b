"""What a desk's warning says to put in the settings can be pasted there, and settles it."""

import re

import pytest

from tailwatch.config import load_settings
from tailwatch.tasks.data.desks import with_keys
from tailwatch.tasks.data.supplied import prepare_series, read_supplied


@pytest.mark.parametrize("absent", [5, 20])
def test_the_keys_of_warnings_settle_them(rows, tmp_path, absent):
    steady = rows[rows.Desk == "Steady"][:"2008-09-25"]
    steady = steady.drop(steady.index[-7 * absent :: 7])
    others = {"Static": 3 * steady["Actual P&L"], "Clôture 2": 4 * steady["RTPL"]}
    steady.assign(**others).to_csv(tmp_path / "a.csv")

    def questions(keys):
        text = "\n".join(["[desks.bank]", 'path = "a.csv"', *keys])
        (tmp_path / "tailwatch.toml").write_text(text, encoding="utf-8")
        desk = load_settings(tmp_path).desks["bank"]
        every = read_supplied(tmp_path / "a.csv", [0.99], desk.columns).series
        prepare_series(every, None, False, confirmed=desk.confirm)
        return [with_keys(each.message, "bank") for each in every[0].issues if each.urgent]

    keys = re.findall(r"`(\w+ = [^`]+)`", " ".join(questions([])))
    assert [key.split()[0] for key in keys] == ["confirm", "ignore_column"]
    assert questions(keys) == []


def test_an_option_s_value_goes_with_its_key():
    assert with_keys("give --var-dated as-of, --level 0.99 or --decimal , or --sheet", "fx") == (
        'give `var_dated = "as-of"`, `level = 0.99` or `decimal = ","` or `sheet` '
        "(under [desks.fx])"
    )
