"""`tailwatch holdings`."""

import math
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...config.errors import RefusalError
from ._options import (
    DateFormat,
    DateOrder,
    DecimalMark,
    Delimiter,
    Directory,
    Encoding,
    Format,
    OutputFormat,
    Sheet,
    SkipRows,
    open_workspace,
    option,
    read_options,
)
from ._output import print_table, say

if TYPE_CHECKING:
    from ...config import Book

_Date = Annotated[
    datetime | None,
    typer.Option(
        formats=["%Y-%m-%d"],
        metavar="YYYY-MM-DD",
        help="The date of a file that has none, or the one date to show.",
    ),
]


def holdings(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A holdings file.")],
    date: _Date = None,
    book: Annotated[
        str | None, option("BOOK", "A name under [books], or a fund or account in the file.")
    ] = None,
    setting: Annotated[
        list[str] | None, option("LINE", "A line as under [books.NAME], to try; may be repeated.")
    ] = None,
    date_order: DateOrder = None,
    date_format: DateFormat = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    sheet: Sheet = None,
    skip_rows: SkipRows = None,
    directory: Directory = Path(),
    output: OutputFormat = Format.TABLE,
) -> None:
    """Show how a holdings file would be read, and its checks. Nothing is stored."""
    from ...tasks.data.holdings import account_of, try_holdings_file
    from ...tasks.store import open_published

    workspace, settings = open_workspace(directory)
    own = [
        name
        for name, each in settings.books.items()
        if (workspace.root / str(each.holdings)).resolve() == file.resolve()
    ]
    name = book or (own[0] if len(own) == 1 else "NAME")
    known = settings.books[name].model_dump(exclude_unset=True) if name in settings.books else {}
    changes: dict[str, Any] = {"read": read_options(context.params).model_dump(exclude_unset=True)}
    changes |= {"date": date.date()} if date else {}
    chosen = _book({"holdings": str(file)} | known, changes, setting or [])
    with open_published(workspace) if workspace.published.exists() else nullcontext() as store:
        read = try_holdings_file(store, workspace.root, settings, file, name, chosen)
    rows = read.shown(date and date.date())
    for line in account_of(read, name, chosen.confirmed):
        say(line)
    cells = [
        [None if isinstance(it, float) and math.isnan(it) else it for it in row] for row in rows
    ]
    print_table(["date", "symbol", "quantity", "value", "currency"], cells, output)
    if any(each.urgent and each.date not in chosen.confirmed for each in read.issues):
        raise typer.Exit(1)


def _book(table: dict[str, Any], changes: dict[str, Any], lines: list[str]) -> "Book":
    import tomllib

    from pydantic import ValidationError

    from ...config import Book

    try:
        for more in (tomllib.loads("\n".join(lines)), changes):
            for key, value in more.items():
                table[key] = table.get(key, {}) | value if isinstance(value, dict) else value
        return Book.model_validate(table)
    except (tomllib.TOMLDecodeError, TypeError) as error:
        raise RefusalError(f"--setting is not a line of TOML: {error}.") from None
    except ValidationError as invalid:
        error_ = invalid.errors()[0]
        key = ".".join(map(str, error_["loc"]))
        raise RefusalError(f"--setting {key}: {error_['msg']}.") from None
