"""Options that several commands share."""

from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    """How a table is printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def _date_option(name: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(name, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=text)


Directory = Annotated[Path, typer.Option("--dir", metavar="DIR", help="The workspace folder.")]
OutputFormat = Annotated[Format, typer.Option("--format", help="How to print the table.")]
Start = Annotated[datetime | None, _date_option("--start", "The first as_of date.")]
End = Annotated[datetime | None, _date_option("--end", "The last as_of date.")]
AsOf = Annotated[datetime | None, _date_option("--as-of", "The day (default: the latest).")]
Symbols = Annotated[list[str] | None, typer.Option("--symbol", help="A symbol; may be repeated.")]
Models = Annotated[list[str] | None, typer.Option("--model", help="A model; may be repeated.")]
