"""Putting a file's signs into our convention, and noticing when it seems to follow another."""

import numpy as np

from evtcore import Booleans, Floats
from evtcore.backtests import ForecastRecord

from ...config.errors import RefusalError
from ._read import ForecastFile

_FEWEST_DAYS_TO_JUDGE = 20
_SUSPECT_RATIO = 10.0


def _mostly(condition: Booleans, values: Floats) -> bool:
    return bool(2 * np.count_nonzero(condition) > np.count_nonzero(~np.isnan(values)))


def _correlation(one: Floats, other: Floats) -> float:
    one, other = one - one.mean(), other - other.mean()
    return float(one @ other / (np.sqrt((one @ one) * (other @ other)) or 1.0))


def as_losses(file: ForecastFile) -> tuple[dict[str, Floats], list[str]]:
    """Return the columns as fields of a ForecastRecord, and a note for each change of sign."""
    values, headings, notes = dict(file.values), file.headings, []
    from_returns = "return" in values
    if from_returns:
        values["loss"] = -values.pop("return")
        notes.append(f"losses are {headings['return']} with the sign reversed")
    for role in ("var", "es"):
        if role in values and _mostly(values[role] < 0.0, values[role]):
            if not from_returns:
                raise RefusalError(
                    f"the signs look reversed: {headings[role]} is mostly negative, but beside "
                    f"losses it should be positive. If {headings['loss']} holds returns, give "
                    f"--return-column {headings['loss']}; otherwise negate {headings[role]}."
                )
            values[role] = -values[role]
            notes.append(f"{headings[role]} is negative, as returns are, so its sign was reversed")
    if "es" in values and _mostly(values["es"] < values["var"], values["es"]):
        line = file.lines[np.argmax(values["es"] < values["var"])]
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
                f"line {file.lines[wrong.argmax()]}: {headings[role]} must be {rule}, not "
                f"{values[role][wrong.argmax()]:g}. Correct it or leave it empty."
            )
    if "pit" in values and (both := ~np.isnan(values["pit"] + values["loss"])).any():
        direction = _correlation(values["pit"][both], values["loss"][both])
        if direction < 0.0 or (direction == 0.0 and from_returns):
            values["pit"] = 1.0 - values["pit"]
            notes.append(
                f"{headings['pit']} is small on large losses, so it was read as the return's rank"
                + ("" if from_returns else f"; check the sign of {headings['loss']}")
            )
    return values, notes


def doubts(record: ForecastRecord) -> list[str]:
    """Say what suggests that the numbers are not what the tests take them for."""
    loss, var, found = record.loss, record.var, []
    if record.pit is not None:
        differing = ((record.pit > record.level) != (loss > var)) & ~np.isnan(record.pit)
        if differing.any():
            found.append(
                f"pit and VaR disagree about a hit on {differing.sum()} days; check --level"
            )
    if record.days < _FEWEST_DAYS_TO_JUDGE:
        return found
    large, typical_var = np.quantile(np.abs(loss), 0.9), np.median(var)
    if large > 0.0 and not 1.0 / _SUSPECT_RATIO < typical_var / large < _SUSPECT_RATIO:
        found.append(
            f"the units look mismatched: VaR is typically {typical_var:.3g}, and a large move "
            f"{large:.3g}; is one in percent or money and the other not?"
        )
    if (var <= 0.0).any():
        found.append(f"VaR is zero or negative on {np.count_nonzero(var <= 0.0)} days")
        return found
    change, moves = np.diff(np.log(var)), loss / var
    # A forecast may follow the previous day's loss, but cannot know the size of its own.
    same_day = _correlation(np.abs(moves[1:]), change)
    if same_day > max(0.3, 5.0 / np.sqrt(record.days)):
        found.append(
            "VaR rises on the very day of a large move, so each row seems to hold the forecast "
            "for the next day; put each forecast on the row of the loss that it forecast"
        )
    response = (moves[:-1] - moves.mean()) * change
    if response.sum() < -4.0 * np.sqrt(response @ response):
        found.append(
            "the signs may be reversed: VaR rises more after gains than after losses, which is "
            "usual only for a short position; check that losses and returns are not mixed up"
        )
    return found
