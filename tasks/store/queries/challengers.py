"""The SQL of stand-ins and challengers."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from ..bulk import insert, repeated
from ..database import Store
from ..journal import due, mark_done

_SCORES = ("symbol", "level", "quarter", "days", "own", "rival", "own_hits", "rival_hits")


def hand_overs(store: Store, headline: str, stand_in: str) -> list[Any]:
    """Return (symbol, day) where the headline has taken over since the last nightly run."""
    return store.rows(
        """
        SELECT symbol, min(first_as_of) FILTER (model = $headline) AS first_day
        FROM _fit_spans JOIN _alert_marks mark USING (symbol)
        WHERE model IN ($headline, $stand_in)
        GROUP BY symbol, mark.date
        HAVING first_day > mark.date AND min(first_as_of) FILTER (model = $stand_in) <= mark.date
        ORDER BY symbol
        """,
        {"headline": headline, "stand_in": stand_in},
    )


def relative_scores(store: Store, headline: str) -> dict[str, float]:
    """Return each other model's stored quantile loss over the headline's, weighted by days."""
    return dict(
        store.rows(
            """
            WITH scores AS (FROM backtests WHERE test = 'quantile_loss' AND statistic > 0)
            SELECT rival.model, sum(rival.n * rival.statistic / own.statistic) / sum(rival.n)
            FROM scores rival JOIN scores own USING (symbol, level)
            WHERE own.model = $headline AND rival.model <> $headline
            GROUP BY rival.model
            """,
            {"headline": headline},
        )
    )


def longest_records(store: Store, model: str, most: int) -> list[str]:
    """Return the symbols that a model has forecast on the most days."""
    rows = store.rows(
        "SELECT symbol FROM _fit_spans WHERE model = ? AND forecast_as_of IS NOT NULL "
        # Among equals, a hash keeps the choice from being one family of names.
        "ORDER BY days DESC, md5(symbol) LIMIT ?",
        [model, most],
    )
    return [symbol for (symbol,) in rows]


def quarterly_scores(
    store: Store, headline: str, rival: str, symbols: Sequence[str], keep: bool = False
) -> dict[str, np.ndarray]:
    """Return two models' summed quantile losses and hits on their common days, by quarter.

    There is a row for each symbol, level and quarter. `record` numbers the pairs of the first two.
    Only the quarters that have changed since the scores were last kept are worked out, and a
    writer can `keep` them in turn.
    """
    step, parts = f"compare {rival}", []
    changed = due(store, step, headline, ["prices", "forecasts"], symbols)
    starts = {
        symbol: since.replace(month=since.month - (since.month - 1) % 3, day=1)
        for symbol, since in changed.items()
    }
    for start in set(starts.values()):
        own = sorted(symbol for symbol in starts if starts[symbol] == start)
        parts.append(_scores_from(store, headline, rival, own, start))
    new = {name: np.concatenate([part[name] for part in parts]) for name in _SCORES if parts}
    outdated = """
        challenger = $rival AND symbol IN (SELECT unnest($changed::VARCHAR[]))
        AND quarter >= ($starts::DATE[])[list_position($changed::VARCHAR[], symbol)]
    """
    known = {"rival": rival, "changed": list(starts), "starts": list(starts.values())}
    kept = store.execute(
        f"SELECT {', '.join(_SCORES)} FROM _quarterly_scores WHERE challenger = $rival "
        f"AND symbol IN (SELECT unnest($symbols::VARCHAR[])) AND NOT coalesce({outdated}, false)",
        {**known, "symbols": list(symbols)},
    ).fetchnumpy()
    if keep and new:
        with store.transaction():
            store.execute(f"DELETE FROM _quarterly_scores WHERE {outdated}", known)
            challenger = repeated([rival], [len(new["symbol"])])
            insert(store, "_quarterly_scores", {**new, "challenger": challenger})
            mark_done(store, step, headline, changed)
    rows = {name: np.concatenate([kept[name], new[name]]) for name in new} or dict(kept)
    names, levels = (np.unique(rows[key], return_inverse=True)[1] for key in ("symbol", "level"))
    pairs = names * (levels.max(initial=0) + 1) + levels
    return {**rows, "record": np.unique(pairs, return_inverse=True)[1]}


def _scores_from(
    store: Store, headline: str, rival: str, symbols: Sequence[str], start: date
) -> dict[str, np.ndarray]:
    chosen = {"symbols": list(symbols), "start": start}
    # As a constant, the first `as_of` lets DuckDB skip the forecasts of earlier years.
    first_as_of = store.value(
        "SELECT min(previous_date) FROM losses "
        "WHERE date >= $start AND symbol IN (SELECT unnest($symbols))",
        chosen,
    )
    return dict(
        store.execute(
            """
            WITH scored AS (
                SELECT symbol, level, target_date, model = $rival AS is_rival, hit::INTEGER AS hit,
                    greatest(loss - var, 0) - (1 - level) * (loss - var) AS score
                FROM outcomes
                WHERE model IN ($headline, $rival) AND symbol IN (SELECT unnest($symbols))
                    AND as_of >= $first_as_of AND target_date >= $start
            )
            SELECT symbol, level, date_trunc('quarter', target_date)::DATE AS quarter,
                count(*)::INTEGER AS days, sum(own.score) AS own, sum(rival.score) AS rival,
                sum(own.hit)::INTEGER AS own_hits, sum(rival.hit)::INTEGER AS rival_hits
            FROM scored own JOIN scored rival USING (symbol, level, target_date)
            WHERE rival.is_rival AND NOT own.is_rival
            GROUP BY symbol, level, quarter
            """,
            {**chosen, "headline": headline, "rival": rival, "first_as_of": first_as_of or start},
        ).fetchnumpy()
    )
