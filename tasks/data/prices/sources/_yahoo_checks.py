"""Findings on Yahoo's tables: adjustments that look wrong, and what a repair changed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ._reply import Finding

_NOTABLE = 0.02  # a log move; the usual dividend is smaller, and a mistake in it matters little
_ROUNDING = 1e-5  # Yahoo's prices have seven digits
_DEVIATIONS = 2.0


def _returns(closes: Any) -> Any:
    return np.log(closes[closes > 0]).diff().dropna()


def doubtful_adjustments(table: Any) -> Iterator[Finding]:
    """Yield the days on which the adjusted close moves in a way that the close does not explain.

    On a true ex-date the close falls by about the dividend, and the adjustment takes that fall
    out. So it is doubtful if the adjustment leaves a large rise of its own making, if it runs
    backwards, or if a large dividend's fall is left in.
    """
    if "Adj Close" not in table:
        return
    table = table[(table["Close"] > 0) & (table["Adj Close"] > 0)]
    plain, adjusted = _returns(table["Close"]), _returns(table["Adj Close"])
    step = adjusted - plain
    # The median absolute return, as a normal deviation, is not moved by the days in doubt.
    usual = max(_NOTABLE, _DEVIATIONS * 1.4826 * plain.abs().median())
    made = (step > _NOTABLE) & (adjusted > step / 4) & (adjusted > usual)
    for day in step.index[made | (step < -_NOTABLE)]:
        yield (
            day,
            "unexplained_adjustment",
            f"the adjusted close moved by {np.expm1(adjusted[day]):+.1%} and the close by "
            f"{np.expm1(plain[day]):+.1%}, which no dividend accounts for",
        )
    if "Dividends" in table:
        paid = (table["Dividends"] / table["Close"].shift()).reindex(step.index)
        for day in step.index[(paid > _NOTABLE) & (step < paid / 10) & (adjusted < -_NOTABLE)]:
            yield (
                day,
                "unexplained_adjustment",
                f"the close fell by {-np.expm1(plain[day]):.1%} on a dividend of {paid[day]:.1%}, "
                "and the adjusted close leaves that fall in",
            )


def repairs(sent: Any, repaired: Any) -> Iterator[Finding]:
    """Yield each day whose loss the repair changed. Both arguments are adjusted closes by date."""
    before, after = _returns(sent), _returns(repaired)
    for day in after.index[~((after - before.reindex(after.index)).abs() <= _ROUNDING)]:
        was = f"{-before[day]:.4f}" if day in before.index else "missing"
        yield (
            day,
            "repaired_price",
            f"yfinance's repair changed the loss from {was} to {-after[day]:.4f}",
        )
