"""Tonight's one to three rows are read in the light of the symbol's history."""

import pytest
from price_files import business_days, by_day, contents, table, wander

from tailwatch.config.errors import RefusalError

DAYS = business_days(22)  # from 8 February; the 19th is 5 March
CLOSES = wander(22, 85)
DAY_FIRST, MONTH_FIRST, ISO = "%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d"


def written(rows, form=DAY_FIRST, number="{:.2f}", mark="."):
    days = [day.strftime(form) for day in DAYS[rows]]
    closes = [number.format(close).replace(".", mark) for close in CLOSES[rows]]
    return table("Date;Close", days, closes, separator=";")


def right(rows):
    return {"X": by_day(DAYS[rows], CLOSES[rows])}


HISTORY, OVERLAPPING, NEXT_DAY = slice(19), slice(18, 20), slice(19, 20)


@pytest.mark.parametrize("rows", [OVERLAPPING, NEXT_DAY, slice(19, 22), slice(18, 19)])
@pytest.mark.parametrize("form", [DAY_FIRST, MONTH_FIRST, "%d.%m.%y"])
@pytest.mark.parametrize("mark", ".,")
def test_the_history_settles_order_and_mark(read, rows, form, mark):
    tonight = written(rows, form, "{:.3f}", mark)
    with pytest.raises(RefusalError, match="--date-order"):
        read(tonight)
    history = read(written(HISTORY, form, mark=mark))
    assert contents(read(tonight, after=[history])) == right(rows)


@pytest.mark.parametrize("before", [ISO, MONTH_FIRST])
def test_a_repeated_price_settles_a_new_dialect(read, before):
    history = read(written(HISTORY, before))
    tonight = written(OVERLAPPING, DAY_FIRST, "{:.3f}", ",")
    reading = read(tonight, after=[history])
    assert contents(reading) == right(OVERLAPPING)
    assert "decimal mark is now ','" in reading.notes[-1]


def test_a_new_dialect_with_no_overlap_is_not_guessed(read):
    with pytest.raises(RefusalError, match="--date-order"):
        read(written(NEXT_DAY), after=[read(written(HISTORY, ISO))])
    with pytest.raises(RefusalError, match="contradict the stored history"):
        read(written(NEXT_DAY), after=[read(written(HISTORY, MONTH_FIRST))])


@pytest.mark.parametrize("rows", [OVERLAPPING, NEXT_DAY])
@pytest.mark.parametrize("before", [ISO, DAY_FIRST])
def test_an_order_that_contradicts_the_history_is_refused(read, rows, before):
    with pytest.raises(RefusalError, match=r"contradict the stored history of X.*--date-order"):
        read(written(rows), after=[read(written(HISTORY, before))], date_order="mdy")


def test_a_mark_that_contradicts_the_history_is_refused(read):
    history = read(written(HISTORY, mark=","))
    with pytest.raises(RefusalError, match="factor of 1,000"):
        read(written(NEXT_DAY, number="{:.3f}", mark=","), after=[history], decimal=".")


def test_after_a_pause_the_user_can_confirm_the_remembered_order(read):
    history, june = read(written(HISTORY)), "Date;Close\n03/06/2024;90.5\n"
    with pytest.raises(RefusalError, match="after a pause, --date-order dmy"):
        read(june, after=[history])
    assert contents(read(june, after=[history], date_order="dmy")) == {"X": {"2024-06-03": 90.5}}


def test_a_day_that_reads_alike_in_two_orders_leaves_the_memory_as_it_was(read):
    history = read("Date,Close\n12/30/13,5\n12/31/13,6\n")
    new_year = read("Date,Close\n01/01/14,7\n", after=[history])
    assert contents(new_year) == {"X": {"2014-01-01": 7}}
    assert new_year.deliveries[0].dialect == history.deliveries[0].dialect


def test_a_new_symbol_is_read_like_the_stored_ones_beside_it(read):
    tonight = "Date;Symbol;Close\n06/03/2024;NEW;1,500\n06/03/2024;X;85,250\n"
    assert contents(read(tonight, after=[read(written(HISTORY, mark=","))])) == {
        "NEW": {"2024-03-06": 1.5},
        "X": {"2024-03-06": 85.25},
    }


def test_two_closes_below_zero_are_a_bad_night_and_not_a_spread(read):
    history = read(written(HISTORY))
    [night] = read(table("Date,Close", DAYS[19:], [80, -36.98, -2.5]), after=[history]).deliveries
    assert (night.values.tolist(), night.unusable.tolist()) == ([80], DAYS[20:])
    with pytest.raises(RefusalError, match="not prices"):
        read(table("Date,Close", DAYS[19:], [0.01, -0.02, -0.01]), after=[history])


def test_a_column_that_had_to_be_named_is_remembered(read):
    history = read(table("Date,Bid,Ask", DAYS[:19], CLOSES[:19], [99] * 19), price_column="Bid")
    tonight = table("Date,Bid,Ask", DAYS[19:20], CLOSES[19:20], [99])
    assert contents(read(tonight, after=[history])) == right(NEXT_DAY)


@pytest.fixture
def ingest(workspace, give_empty_database):
    give_empty_database(workspace.paths)

    def run(*texts):
        paths = [workspace.write(f"{number:03}.csv", text) for number, text in enumerate(texts)]
        workspace.command("ingest", *paths, "--symbol", "X")
        return {"X": dict(workspace.sql("SELECT date::VARCHAR, close FROM prices"))}

    return run


def test_the_store_remembers_from_one_night_to_the_next(ingest):
    ingest(written(HISTORY, mark=","))
    assert ingest(written(NEXT_DAY, number="{:.3f}", mark=",")) == right(slice(20))


def test_a_folder_of_a_history_and_months_of_single_days(ingest):
    days, closes = business_days(90), wander(90)
    rows = [f"{day:%d/%m/%Y},{close}\n" for day, close in zip(days, closes, strict=True)]
    files = ["Date,Close\n" + text for text in ["".join(rows[:19]), *rows[19:]]]
    assert ingest(*files) == {"X": by_day(days, closes)}
