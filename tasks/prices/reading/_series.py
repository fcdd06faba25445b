"""Stage 5: one symbol's parsed rows to a daily series, or a refusal."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....config import ReadOptions
from ....config.errors import RefusalError
from .._delivery import Days, Delivery, Floats, clean_series

_LONGEST_DAILY_GAP = 4  # days, over a long weekend
_LONGEST_SYMBOL = 200


def daily_series(
    symbol: str,
    days: Days,
    seconds: NDArray[np.int32],
    values: Floats,
    origin: str,
    basis: str,
    options: ReadOptions,
) -> Delivery:
    """Check that rows, in file order, are a daily series of what was declared, and clean them."""
    if len(symbol) > _LONGEST_SYMBOL or not (symbol.isprintable() and symbol.strip()):
        raise RefusalError(
            f"{symbol[:40]!r} cannot be a symbol. Check --symbol-column and --encoding."
        )
    if (days[1:] < days[:-1]).sum() > (days[1:] > days[:-1]).sum():
        # In a file that runs newest first, the upper of two rows for a day is the later.
        days, seconds, values = days[::-1], seconds[::-1], values[::-1]
    if seconds.any():
        order = np.lexsort((seconds, days))
        days, seconds, values = days[order], seconds[order], values[order]
        intraday = (days[1:] == days[:-1]) & (seconds[1:] != seconds[:-1])
        if intraday.sum() > max(1, len(days) // 20):
            raise RefusalError(
                f"{symbol} is not daily: it has several times of day on "
                f"{days[intraday.argmax()]}. Export daily closes."
            )
    known = values[np.isfinite(values)]
    if basis == "returns":
        values = _losses(symbol, days, values, known, options)
    elif basis == "pnl":
        values = 0.0 - values
    elif basis != "levels" and (known < 0).sum() > max(1, len(known) // 4):
        raise RefusalError(
            f"{(known < 0).mean():.0%} of the values of {symbol} are negative, so they are not "
            "prices. If they are returns, give --values log_returns or --values simple_returns."
        )
    delivery = clean_series(symbol, days, values, origin, basis)
    if not options.sparse:
        _refuse_if_not_daily(symbol, delivery.dates)
    return replace(delivery, allow_basis_change=options.allow_basis_change)


def _refuse_if_not_daily(symbol: str, days: Days) -> None:
    gaps = np.diff(days).astype(np.int64)
    # Three or four scattered days are a correction, unless they are evenly spaced.
    if len(gaps) < 2 or (len(gaps) < 4 and np.ptp(gaps) > 4):
        return
    gap = np.median(gaps) if len(gaps) >= 4 else gaps.min()
    if gap > _LONGEST_DAILY_GAP:
        spacing = "weekly" if 6 <= gap <= 8 else "monthly" if 27 <= gap <= 33 else "sparser"
        raise RefusalError(
            f"{symbol} is not daily but {spacing}: its dates are typically {gap:.0f} days apart. "
            "Export daily closes, or give --sparse if these are single days of a daily series."
        )


def _losses(symbol: str, days: Days, values: Floats, known: Floats, options: ReadOptions) -> Floats:
    if len(known) >= 20 and (known > 0).all():
        raise RefusalError(
            f"no value of {symbol} is negative, so they are not returns. "
            "Drop --values, or change --price-column."
        )
    moves = np.abs(known[known != 0])
    if len(moves) >= 5 and np.quantile(moves, 0.75) > 0.15:
        raise RefusalError(
            f"the returns of {symbol} are typically {np.median(moves):.3g}, too large for daily "
            "decimals. If they are percentages, give --percent."
        )
    if options.values == "log_returns":
        return 0.0 - values
    if (ruined := values <= -1).any():
        raise RefusalError(
            f"the return of {symbol} on {days[ruined.argmax()]} is -100% or worse, which has no "
            "log-loss. Correct or remove it; if returns are percentages, give --percent."
        )
    return 0.0 - np.log1p(np.ascontiguousarray(values))
