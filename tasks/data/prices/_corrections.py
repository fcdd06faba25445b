"""The user's corrections, which lie over whatever is delivered.

The store holds the corrected history, and beside it what each correction stands in for. A delivery
is merged with the history as delivered, and the corrections are then laid over the result. So no
delivery can undo one, and taking one out brings the delivered value back.
"""

import datetime
from collections.abc import Mapping

import numpy as np

from ....config.errors import RefusalError
from ...base.outcome import Issue
from ...store.prices import Corrections, PriceRows
from ._delivery import CONFIG, UNITS, Days, Floats, Quoting
from ._merge import CORRECTED, Merged, find
from ._overlay import scaling_near

_SAME = 1e-9  # messages give ten digits
_CONFIRMS = 1e-5  # and tables six


def as_delivered(rows: PriceRows, corrections: Corrections) -> PriceRows:
    """Return a corrected history as it would be with no corrections."""
    delivered = corrections.delivered
    if not len(delivered.dates):
        return rows
    rows = PriceRows.end_to_end(
        [
            rows.take(~find(rows.dates, delivered.dates)[0]),
            delivered.take(~np.isnan(delivered.closes)),
        ]
    )
    return rows.take(np.argsort(rows.dates))


def confirmed_days(corrections: Corrections, basis: str) -> Days:
    """Return the days whose value the user vouches for.

    A value that differs from the delivered one is checked like any other, since it may be mistyped
    or on an earlier scale. A close of zero or less can only be meant.
    """
    values, delivered = corrections.values, corrections.delivered
    meant = (values <= 0) & (basis not in UNITS)
    return delivered.dates[meant | _agree(values, delivered.closes, _CONFIRMS)]


def correct(
    symbol: str,
    quoting: Quoting,
    merged: Merged,
    before: PriceRows,
    standing: Corrections,
    declared: Mapping[datetime.date, float | str],
) -> Corrections:
    """Lay the declared corrections over `merged`, in place, and return those now in force.

    `before` is the history as delivered until now, and `standing` its corrections.
    """
    if not declared and not len(standing.stated):
        return standing
    days = np.array(sorted(declared), "datetime64[D]")
    stated = np.array([np.nan if (v := declared[day.item()]) == "drop" else v for day in days])
    delivered, earlier = _on(days, merged.prices), _on(days, before).closes
    values = _stored(symbol, quoting, days, stated)
    held, at = find(days, standing.delivered.dates)
    as_before = _agree(stated[held], standing.stated[at], 0) | np.isnan(
        np.fmax(stated[held], standing.stated[at])
    )
    held[held] = as_before
    values[held] = standing.values[at[as_before]]

    confirming = _agree(values, earlier, _CONFIRMS)
    scaling = scaling_near(merged, days, values, ignored=days[~confirming])
    follows = held | confirming | _on_old_scale(merged, days, values, scaling.factors)
    follows &= held | ~_agree(values, delivered.closes, _CONFIRMS)
    values = np.where(follows, values * scaling.factors, values)
    # A confirmed close stays confirmed through the vendor's rounding of a rescaled history.
    rescaled = confirming & follows & (scaling.factors != 1)
    slack = np.where(rescaled, np.maximum(2 * scaling.tolerance, 0.01), _SAME)
    values = np.where(_agree(values, delivered.closes, slack), delivered.closes, values)

    overruling = values != delivered.closes
    # The losses beside a day are kept only if its value in force has done no more than rescale.
    was_in_force = earlier.copy()
    found, at = find(days, standing.delivered.dates)
    was_in_force[found] = standing.values[at]
    unmoved = np.where(overruling, held, held | (was_in_force == earlier))
    differed = standing.delivered.dates[standing.values != standing.delivered.closes]
    merged.groups[np.isin(merged.prices.dates, np.setdiff1d(differed, days[unmoved]))] = CORRECTED
    replaced = overruling | np.isin(days, differed)
    merged.keep(~np.isin(merged.prices.dates, days[replaced]))
    quoted = np.where(overruling, values if quoting.basis in UNITS else stated, delivered.quoted)
    rows = PriceRows(days, values, quoted, _fitting_bars(delivered, values))
    added = replaced & ~np.isnan(values)
    groups = np.where(
        unmoved & ((values > 0) | (quoting.basis in UNITS)), scaling.groups, CORRECTED
    )
    merged.add(rows.take(added), groups[added], scaling.tolerance[added])

    now = Corrections(stated, values, delivered)
    merged.issues += _account(symbol, quoting, now, held, standing)
    return now


def _agree(values: Floats, others: Floats, tolerance: Floats | float) -> np.ndarray:
    return np.abs(values - others) <= tolerance * np.abs(others)


def _on(days: Days, rows: PriceRows) -> PriceRows:
    """Return the rows of exactly these days, with NaN where there is none."""
    absent = days[~find(days, rows.dates)[0]]
    nothing = np.full(len(absent), np.nan)
    parts = [rows.take(find(days, rows.dates)[1]), PriceRows(absent, nothing, nothing)]
    rows = PriceRows.end_to_end(parts)
    return rows.take(np.argsort(rows.dates))


def _stored(symbol: str, quoting: Quoting, days: Days, stated: Floats) -> Floats:
    if quoting.simple_returns and (ruined := stated <= -1).any():
        raise RefusalError(
            f"the correction of {symbol} for {days[ruined.argmax()]} is a return of -100% or "
            "worse. Write it as a decimal, such as -0.03 for -3%."
        )
    return quoting.stored(stated)


def _on_old_scale(merged: Merged, days: Days, values: Floats, factors: Floats) -> np.ndarray:
    """Tell which new corrections were written before a rescaling that arrives with them."""
    if not merged.factors:
        return np.zeros(len(days), dtype=bool)
    rows = merged.prices.take((merged.groups != CORRECTED) & ~np.isin(merged.prices.dates, days))
    if not len(rows.dates):
        return np.zeros(len(days), dtype=bool)
    near = rows.closes[np.minimum(np.searchsorted(rows.dates, days), len(rows.dates) - 1)]
    with np.errstate(divide="ignore"):
        distances = np.log(np.abs(values) / near)
    return np.asarray(np.abs(distances + np.log(factors)) < np.abs(distances))


def _fitting_bars(delivered: PriceRows, values: Floats) -> Floats | None:
    """Keep a bar that holds the corrected close, unless the wrong close set its high or low."""
    if delivered.bars is None:
        return None
    _, high, low = delivered.bars.T
    fits = (
        (low <= values) & (values <= high) & (delivered.closes != high) & (delivered.closes != low)
    )
    return np.where((fits | (values == delivered.closes))[:, None], delivered.bars, np.nan)


def _account(
    symbol: str, quoting: Quoting, now: Corrections, held: np.ndarray, standing: Corrections
) -> list[Issue]:
    """Return an issue for each correction that is new, and each that was taken out."""
    issues = []
    for row in np.flatnonzero(~held):
        value, delivered = now.values[row], now.delivered.closes[row]
        if np.isnan(delivered):
            detail = "" if np.isnan(value) else f"{quoting.named(value)} was added"
        elif value == delivered:
            detail = f"{quoting.named(delivered)} was confirmed"
        else:
            fate = "was dropped" if np.isnan(value) else f"became {quoting.written(value)}"
            detail = f"{quoting.named(delivered)} {fate}"
        if detail:
            day = now.delivered.dates[row].item()
            issues.append(Issue("correction", detail, symbol, day, origin=CONFIG))
    detail = "the correction was taken out, so the day is as delivered"
    withdrawn = np.setdiff1d(standing.delivered.dates, now.delivered.dates)
    return issues + [
        Issue("correction", detail, symbol, day.item(), origin=CONFIG) for day in withdrawn
    ]
