"""The reader of tables on something other than prices."""

import gzip
import json
import random

import numpy as np
import pytest
from price_files import business_days, table, xls

from tailwatch.tasks.data.tables import open_table, parse_dates, parse_numbers

DAYS = business_days(3)
COLUMNS = {"date": DAYS, "desk": ["A", "Zürich", "A"], "loss": [-0.5, 0.25, 2], "var": [1.5, 1, 3]}
ROWS = [list(row) for row in zip(*COLUMNS.values(), strict=True)]
CSV = table(",".join(COLUMNS), *COLUMNS.values()).encode()
FILES = {
    "csv": CSV,
    "gzip": gzip.compress(CSV),
    "json": json.dumps(
        [dict(zip(COLUMNS, row, strict=True)) for row in ROWS], default=str
    ).encode(),
    "xls": xls([list(COLUMNS), *ROWS]),
}


@pytest.mark.parametrize("form", FILES)
def test_any_columns_in_any_order(tmp_path, form):
    (tmp_path / "f").write_bytes(FILES[form])
    with open_table(tmp_path / "f") as found:
        [desk], [loss], [var] = (found.columns_called(name, "") for name in ("Desk", "loss", "VaR"))
        cells = found.read([found.date_column, desk], [var, loss])
    assert parse_dates(cells.text[0]).days.tolist() == DAYS
    assert [cells.text[1][row] for row in range(3)] == COLUMNS["desk"]
    assert parse_numbers(cells.numbers).values.T.tolist() == [COLUMNS["var"], COLUMNS["loss"]]


@pytest.mark.parametrize("signs", [[""], ["", "-", "+"]])
@pytest.mark.parametrize("mark", ".,")
def test_numbers_of_any_length_are_the_nearest_floats(tmp_path, signs, mark):
    rng = random.Random(1)

    def digits(least):
        return "".join(rng.choices("0123456789", k=rng.randint(least, 20)))

    cells = [f"{rng.choice(signs)}{digits(1)}.{digits(0)}".rstrip(".") for _ in range(12_000)]
    written = [cell.replace(".", mark) for cell in cells]
    (tmp_path / "f").write_text(table("date;x", DAYS[:1] * len(cells), written, separator=";"))
    with open_table(tmp_path / "f") as found:
        values = parse_numbers(found.read([0], [1]).numbers).values[:, 0]
    np.testing.assert_array_equal(values, list(map(float, cells)))
