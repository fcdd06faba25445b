"""Known books in random layouts: each is right, refused or flagged, and none is wrong and ok."""

import re
from collections import Counter

import pandas as pd
import pytest
from statements import DAMAGES, DAY, RATES, statement

DAYS = pd.bdate_range(end=DAY, periods=3)
RATE_SETTINGS = '[fx]\nEURUSD = "EURUSD"\nJPYUSD = "JPYUSD"\n'


def configure(fund, books, answers):
    tables = [
        f'[books.{each.name}]\nholdings = "{each.file}"\n' + "\n".join(answers[each.name])
        for each in books
    ]
    fund.write("tailwatch.toml", "\n".join([RATE_SETTINGS, *tables]))
    fund.update()


def results(fund, books):
    """Return each book's outcome and messages. A figure is right to within 0.2% of the book."""
    issues = pd.DataFrame(fund.sql("SELECT book, kind, urgent, detail FROM book_issues"))
    issues = issues.reindex(columns=range(4)).set_axis(["book", "kind", "urgent", "detail"], axis=1)
    held = fund.sql("SELECT book, symbol, value FROM exposures WHERE as_of = ?", DAY)
    for each in books:
        got = Counter()
        for book, symbol, value in held:
            got[symbol if symbol in each.closes else "cash"] += value * (book == each.name)
        gap = sum(abs(got[name] - each.exposures.get(name, 0)) for name in {*got, *each.exposures})
        right = bool(each.exposures) and gap < 0.002 * sum(map(abs, each.exposures.values()))
        own = issues[issues.book == each.name]
        outcome = "refused" if own.urgent.any() else "flagged" if len(own) else "ok"
        yield (
            each,
            ("wrong" if outcome == "ok" and not right else outcome),
            right,
            " ".join(own.detail),
        )


def trial(fund, seeds):
    """Read a book for each seed, every second one damaged, and then answer the sound ones."""
    books = [statement(at, DAMAGES[at // 2 % len(DAMAGES)] if at % 2 else None) for at in seeds]
    closes = {name: close for each in books for name, close in each.closes.items()}
    closes |= {f"{currency}USD": rate for currency, rate in RATES.items()}
    fund.load(**{name: pd.Series([0.99, 1.01, 1], DAYS) * close for name, close in closes.items()})
    for each in books:
        fund.write(each.file, each.text)
    answers = {each.name: [] for each in books}
    configure(fund, books, answers)
    first = last = list(results(fund, books))
    for _ in range(4):
        waiting = [
            (each, said) for each, outcome, _, said in last if outcome != "ok" and not each.damage
        ]
        for each, said in waiting:
            # The user takes the setting that is offered, with the value that is true.
            keys = {line.split(" = ")[0] for line in re.findall("`([^`]* = [^`]*)`", said)}
            keys |= {"read.decimal"} if "--decimal" in said else set()
            keys |= {
                f'columns."{word}"'
                for word in re.findall(r"among: (.*?)(?:\. |, and none)", said)
                for word in word.split(", ")
            }
            answers[each.name] += [
                it
                for it in each.answers
                if it.split(" = ")[0] in keys and it not in answers[each.name]
            ]
        if waiting:
            configure(fund, [each for each, _ in waiting], answers)
            last = list(results(fund, [each for each, _ in waiting]))
    wrong = [(each, said) for each, outcome, _, said in first if outcome == "wrong"]
    unsettled = [
        (each, said + str(answers[each.name]))
        for each, outcome, _, said in last
        if outcome != "ok" and not each.damage
    ]
    return first, wrong, unsettled


def shown(cases):
    return "\n".join(f"{each.name} ({each.damage}): {said}\n{each.text}" for each, said in cases)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seeds",
    [
        pytest.param(range(22), marks=pytest.mark.slow),
        *(
            pytest.param(range(at, at + 66), marks=[pytest.mark.slow, pytest.mark.soak])
            for at in range(22, 286, 66)
        ),
    ],
    ids=str,
)
def test_none_is_wrong_and_ok_and_the_offered_settings_settle_each_sound_file(fund, seeds):
    first, wrong, unsettled = trial(fund, seeds)
    print(Counter((bool(each.damage), outcome, right) for each, outcome, right, _ in first))
    assert not wrong, shown(wrong)
    assert not unsettled, shown(unsettled)
    sound = [outcome for each, outcome, *_ in first if not each.damage]
    assert sound.count("ok") >= len(sound) / 4
