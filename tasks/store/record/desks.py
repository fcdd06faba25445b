"""What the exception log lacks or must correct for desks, whose exceptions have a table."""

from typing import NamedTuple

from ....config import SUPPLIED
from ..database import Store
from ..desks import RESTATED, WATCHED, DeskException
from .exceptions import BREACH, Recheck
from .notes import EntryKey

MISSING_DAY = "missing day"
_KIND = f"if(missing, '{MISSING_DAY}', '{BREACH}')"


class Unlogged(NamedTuple):
    """An exception without an entry. It is `from_history` if its desk has never been reported."""

    exception: DeskException
    from_history: bool


def unlogged_exceptions(store: Store, level: float) -> list[Unlogged]:
    """Return each desk's exceptions at its alert level that have no entry, in order of day."""
    rows = store.rows(
        f"""
        SELECT found.* EXCLUDE (run_id), symbol NOT IN (SELECT symbol FROM reported)
        FROM desk_exceptions found SEMI JOIN {WATCHED} USING (symbol, level)
        WHERE NOT EXISTS (
            FROM exception_entries
            WHERE symbol = found.symbol AND date = found.date AND kind = {_KIND}
        )
        ORDER BY symbol, date, missing, pnl
        """,
        {"level": level},
    )
    return [Unlogged(DeskException(*row[:-1]), row[-1]) for row in rows]


def recheck_exceptions(store: Store) -> list[Recheck]:
    """Return the desks' entries that no longer agree with their exceptions, with the figures now.

    A breach has the worse of the day's losses. A missing day has 1 against a bound of 0 while it is
    missing, and otherwise no loss.
    """
    rows = store.rows(
        f"""
        WITH now AS (
            SELECT symbol, date, level, {_KIND} AS kind, true AS stands, max(loss) AS loss,
                max(var) AS var
            FROM desk_exceptions GROUP BY ALL
        ), changed AS (
            SELECT symbol, date, kind, name, horizon, level, state <> 'undone' AS stood,
                coalesce(restated_loss, entry.loss) AS earlier,
                coalesce(stands, false) AS stands_now, now.loss, now.var,
                coalesce(restated_var, entry.var) AS earlier_var
            FROM exceptions entry SEMI JOIN desk_verdicts USING (symbol)
            LEFT JOIN now USING (symbol, date, level, kind)
            WHERE stood <> stands_now OR (stands AND kind = '{BREACH}' AND now.loss <> earlier)
        ), tested AS (
            SELECT symbol, target_date AS date, level, var AS var_now FROM outcomes
            WHERE model = '{SUPPLIED}' AND symbol IN (SELECT symbol FROM changed)
        ), stated AS (
            SELECT symbol, date, max(value) AS worst FROM desk_figures
            SEMI JOIN changed USING (symbol, date)
            WHERE figure IN ('loss', 'actual loss', 'hypothetical loss') GROUP BY ALL
        )
        SELECT symbol, date, kind, name, horizon, level, stood, earlier,
            CASE
                WHEN kind <> '{BREACH}' THEN if(stands_now, 1, NULL)
                WHEN stands_now THEN loss
                WHEN worst <= var_now THEN worst
            END,
            if(kind = '{BREACH}', coalesce(var, var_now, earlier_var), 0)
        FROM changed LEFT JOIN tested USING (symbol, date, level)
        LEFT JOIN stated USING (symbol, date)
        ORDER BY ALL
        """
    )
    return [Recheck._make((EntryKey(*row[:6]), *row[6:], RESTATED)) for row in rows]
