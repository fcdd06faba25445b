"""A series' values as its user writes them, and the config lines that deal with a finding."""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ._delivery import Days, Floats

_NOUNS = {"levels": "level", "returns": "return", "pnl": "profit"}
_LISTED = 4


class Quoting(NamedTuple):
    """How a symbol's files state what is stored: returns and profits are stored as losses."""

    basis: str
    simple_returns: bool = False

    @property
    def noun(self) -> str:
        """The word for one of its values."""
        return _NOUNS.get(self.basis, "close")

    @property
    def stored_as_losses(self) -> bool:
        """Whether its values are losses, and so are absent from `prices`."""
        return self.basis in ("returns", "pnl")

    def stored(self, written: Floats) -> Floats:
        """Return values as they are stored."""
        if not self.stored_as_losses:
            return written.copy()
        return 0.0 - (np.log1p(written) if self.simple_returns else written)

    def written(self, stored: float) -> str:
        """Return a stored value as a correction would state it."""
        value = 0.0 - stored if self.stored_as_losses else stored
        return f"{np.expm1(value) if self.simple_returns else value:.10g}"

    def named(self, stored: float) -> str:
        """Return a stored value in words, such as "the close of 172.4"."""
        return f"the {self.noun} of {self.written(stored)}"


def config_line(symbol: str, key: str, days: Days, values: Iterable[str]) -> str:
    """Return the line of tailwatch.toml that gives values for some days, and where it goes."""
    pairs = [f"{day} = {value}" for day, value in zip(days[:_LISTED], values, strict=False)]
    more = " and so on" if len(days) > _LISTED else ""
    name = (
        symbol
        if re.fullmatch(r"[\w-]+", symbol, re.ASCII)
        else json.dumps(symbol, ensure_ascii=False)
    )
    return f"`{key} = {{ {', '.join(pairs)} }}`{more} under [symbols.{name}]"


def drop_line(symbol: str, days: Days) -> str:
    """Return the config line that leaves some days out."""
    return config_line(symbol, "corrections", days, ['"drop"'] * len(days))


def confirm_or_correct(
    symbol: str, quoting: Quoting, days: Days, values: Floats, if_so: str
) -> str:
    """Return the sentences that say to confirm values `if_so`, and otherwise to correct them."""
    line = config_line(symbol, "corrections", days, map(quoting.written, values))
    return (
        f'If {if_so}, confirm it with {line}. If not, put the right {quoting.noun} or "drop" there'
    )
