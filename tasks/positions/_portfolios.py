"""Portfolios and shorts: further symbols whose losses follow from those of others.

The loss is -ln(1 + profit / value), where the profit is the day's weighted sum of the members'
simple returns. So `value * (1 - exp(-loss))` is the money lost, as for any long position.
"""

import json
from collections.abc import Mapping
from functools import reduce

import numpy as np

from evtcore import LossSeries

from ...config import Portfolio, PriceSettings
from ...config.errors import RefusalError
from .._outcome import Outcome
from ..prices import DERIVED, Changes, Days
from ..store import Store, prices as sql, read_losses


def _closing_days(rows: LossSeries) -> Days:
    return (
        rows.dates
        if np.isnat(rows.previous_dates[0])
        else np.append(rows.previous_dates[0], rows.dates)
    )


def combined_losses(portfolio: Portfolio, members: Mapping[str, LossSeries]) -> LossSeries:
    """Return a portfolio's losses between the dates on which every member has a close."""
    # Sorted, so that the order of the keys in the config cannot change the last bit.
    names = sorted(members)
    days = reduce(
        lambda shared, more: np.intersect1d(shared, more, assume_unique=True),
        (_closing_days(members[name]) for name in names),
    )
    if portfolio.start:
        days = days[days >= np.datetime64(portfolio.start)]
    if len(days) < 2:
        raise RefusalError("its members share fewer than two dates. Load prices that overlap.")
    profit = np.zeros(len(days) - 1)
    for name in names:
        rows = members[name]
        edges = np.searchsorted(rows.dates, days, side="right")
        # From losses and not prices, so that splits and rescalings are already taken out.
        between = np.add.reduceat(rows.losses[: edges[-1]], edges[:-1])
        profit += portfolio.weights[name] * np.expm1(-between)
    # Rounding can leave a speck of a position that a doubling price has wiped out.
    if (ruined := np.flatnonzero(profit <= -1 + 1e-12)).size:
        day = days[ruined[-1] + 1]
        raise RefusalError(
            f"on {day} it lost {-profit[ruined[-1]]:.0%} of its value, which has no log-loss. "
            f"Check that day's prices; if they are right, set start = {day}, or lower the weights "
            "of a portfolio."
        )
    return LossSeries(days[1:], 0.0 - np.log1p(profit), days[:-1])


def _definitions(settings: PriceSettings) -> dict[str, tuple[str, Portfolio]]:
    shorts = {
        f"{name}:short": ("short", Portfolio(weights={name: -1.0}, start=position.start))
        for name, position in settings.positions.items()
        if position.side == "short"
    }
    return {name: ("portfolio", each) for name, each in settings.portfolios.items()} | shorts


def _series_row(basis: str, portfolio: Portfolio) -> sql.Series:
    definition = portfolio.model_dump(mode="json", exclude_none=True)
    return sql.Series(basis, origin=json.dumps(definition, sort_keys=True, ensure_ascii=False))


def redefined_portfolios(store: Store, settings: PriceSettings) -> list[str]:
    """Return the stored portfolios and shorts that the settings no longer define that way."""
    rows = {name: _series_row(*each) for name, each in _definitions(settings).items()}
    series = sql.load_series(store)
    return [name for name, row in series.items() if row.basis in DERIVED and row != rows.get(name)]


def refresh_portfolios(store: Store, settings: PriceSettings, run_id: int) -> Outcome:
    """Bring portfolios, shorts and `positions` in line with the settings and the stored losses.

    One that cannot be built is left with no losses, rather than with those of an older definition.
    """
    result, plan = Outcome(), Changes()
    series, definitions = sql.load_series(store), _definitions(settings)
    loaded = {name for name, row in series.items() if row.basis not in DERIVED}
    derived = sorted((series.keys() | definitions.keys()) - loaded)
    members = {name for _, each in definitions.values() for name in each.weights} & loaded
    stored = read_losses(store, [*derived, *sorted(members)])
    built = {name: stored[name] for name in members}

    def build(name: str, path: tuple[str, ...]) -> LossSeries:
        if name in path:
            raise RefusalError(f"{name} contains itself. Take it out of its own weights.")
        if name not in built and name in definitions:
            portfolio = definitions[name][1]
            parts = {member: build(member, (*path, name)) for member in portfolio.weights}
            built[name] = combined_losses(portfolio, parts)
        if name not in built or not len(built[name].dates):
            raise RefusalError(f"{name} has no prices. Load them, or correct the name.")
        return built[name]

    for name in definitions:
        try:
            if name in loaded:
                raise RefusalError("a symbol with prices has the same name. Rename it.")
            build(name, ())
        except RefusalError as refusal:
            result.failures[name] = f"the {definitions[name][0]} cannot be built: {refusal}"
    for name in derived:
        plan.change_losses(name, stored[name], built.get(name, LossSeries.empty()))
        row = _series_row(*definitions[name]) if name in built else None
        if row != series.get(name):
            plan.series[name] = row
    plan.write(store, run_id)

    held = []
    for name, position in settings.positions.items():
        symbol = f"{name}:short" if position.side == "short" else name
        if symbol not in loaded and symbol not in definitions:
            result.failures[name] = "the position has no prices. Load them, or correct the name."
        elif position.value and symbol not in result.failures:
            held.append((symbol, position.value, position.side))
    sql.set_positions(store, held)
    result.notes += [
        f"[symbols] names {name}, which has no prices of its own; its settings were not used"
        for name in settings.symbols
        if name not in loaded
    ]
    return result
