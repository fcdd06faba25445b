"""Putting a series' signs into our convention, in which a loss and a VaR are positive."""

import numpy as np

from evtcore import Booleans, Floats

from ....config.errors import RefusalError
from ._series import Series


def _mostly(condition: Booleans, values: Floats) -> bool:
    return bool(2 * np.count_nonzero(condition) > np.count_nonzero(np.abs(values) > 0.0))


def correlation(one: Floats, other: Floats) -> float:
    """Return the correlation on the days that have both, or 0 if there is none."""
    both = ~np.isnan(one + other)
    if not both.any():
        return 0.0
    one, other = one[both] - one[both].mean(), other[both] - other[both].mean()
    return float(one @ other / (np.sqrt((one @ one) * (other @ other)) or 1.0))


def as_losses(series: Series) -> None:
    """Change the signs that need it, with a note for each, or refuse figures that cannot be."""
    values, plan = series.forecasts, series.plan
    headings = {role: each.text for role, each in plan.forecasts.items()}
    returns = {kind: each.text for kind, each in plan.outcomes.items() if each.role == "return"}
    for kind in returns:
        series.outcomes[kind] = 0.0 - series.outcomes[kind]
    if returns:
        series.notes.append(f"losses are {', '.join(returns.values())} with the sign reversed")
    outcome = plan.outcomes[kind_of_pit(series)]
    from_returns = outcome.role == "return"
    for role in ("var", "es"):
        if role in values and _mostly(values[role] < 0.0, values[role]):
            if not from_returns:
                raise RefusalError(
                    f"the signs look reversed: {headings[role]} is mostly negative, but beside "
                    f"losses it should be positive. If {outcome.text} holds returns, give "
                    f"--return-column {outcome.text}; otherwise negate {headings[role]}."
                )
            values[role] = 0.0 - values[role]
            series.notes.append(
                f"{headings[role]} is negative, as returns are, so its sign was reversed"
            )
    if "es" in values and _mostly(values["es"] < values["var"], values["es"]):
        line = series.lines[np.argmax(values["es"] < values["var"])]
        raise RefusalError(
            f"{headings['es']} is smaller than {headings['var']} on most days, first on line "
            f"{line}, but ES is never below VaR. Check the columns, their levels and their units."
        )
    for role, rule, bad in (
        ("pit", "between 0 and 1", lambda column: (column < 0.0) | (column > 1.0)),
        ("volatility", "positive", lambda column: column <= 0.0),
    ):
        if role in values and (wrong := bad(values[role])).any():
            raise RefusalError(
                f"line {series.lines[wrong.argmax()]}: {headings[role]} must be {rule}, not "
                f"{values[role][wrong.argmax()]:g}. Correct it or leave it empty."
            )
    if "pit" in values and not np.isnan(values["pit"]).all():
        direction = correlation(values["pit"], series.outcomes[kind_of_pit(series)])
        if direction < 0.0 or (direction == 0.0 and from_returns):
            values["pit"] = 1.0 - values["pit"]
            series.notes.append(
                f"{headings['pit']} is small on large losses, so it was read as the return's rank"
                + ("" if from_returns else f"; check the sign of {outcome.text}")
            )


def kind_of_pit(series: Series) -> str:
    """Return the kind of P&L that the pit follows most closely; without a pit, the first."""
    outcomes, var = series.backtested, series.forecasts["var"]
    if "pit" not in series.forecasts or len(outcomes) == 1:
        return next(iter(outcomes))
    pit = series.forecasts["pit"]

    def disorder(kind: str) -> float:
        """Return how far the pit wanders when the days are sorted by loss over VaR."""
        moves = outcomes[kind] / np.where(var == 0.0, np.nan, var)
        known = ~np.isnan(moves + pit)
        steps = np.abs(np.diff(pit[known][np.argsort(moves[known])]))
        return float(steps.mean()) if len(steps) else np.inf

    return min(outcomes, key=disorder)
