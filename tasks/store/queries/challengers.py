"""The SQL of fallback headlines and challengers."""

from collections.abc import Sequence
from typing import Any

from ..bulk import Columns
from ..database import Store


def headline_switches(store: Store, headline: str, fallback: str) -> list[Any]:
    """Return (symbol, day) where the headline has taken over since the last nightly run."""
    return store.rows(
        """
        SELECT symbol, min(first_as_of) FILTER (model = $headline) AS first_day
        FROM _fit_spans JOIN _alert_marks mark USING (symbol)
        WHERE model IN ($headline, $fallback) AND symbol NOT IN (SELECT symbol FROM desk_verdicts)
        GROUP BY symbol, mark.date
        HAVING first_day > mark.date AND min(first_as_of) FILTER (model = $fallback) <= mark.date
        ORDER BY symbol
        """,
        {"headline": headline, "fallback": fallback},
    )


def relative_scores(store: Store, headline: str) -> dict[str, float]:
    """Return each other model's stored quantile loss over the headline's, weighted by days."""
    return dict(
        store.rows(
            """
            WITH scores AS (FROM backtests WHERE test = 'quantile_loss' AND statistic > 0)
            SELECT other.model, sum(other.n * other.statistic / own.statistic) / sum(other.n)
            FROM scores other JOIN scores own USING (symbol, level)
            WHERE own.model = $headline AND other.model <> $headline
            GROUP BY other.model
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
    store: Store, headline: str, challenger: str, symbols: Sequence[str]
) -> Columns:
    """Return two models' summed quantile losses and hits on their common days, by quarter.

    There is a row for each symbol, level and quarter. `record` numbers the pairs of the first two.
    """
    scores = store.execute(
        """
        WITH scored AS (
            SELECT symbol, level, target_date, model = $challenger AS challenges,
                hit::INTEGER AS hit, greatest(loss - var, 0) - (1 - level) * (loss - var) AS score
            FROM outcomes
            WHERE model IN ($headline, $challenger) AND symbol IN (SELECT unnest($symbols))
        )
        SELECT symbol, level, date_trunc('quarter', target_date)::DATE AS quarter,
            dense_rank() OVER (ORDER BY symbol, level) - 1 AS record, count(*) AS days,
            sum(own.score) AS headline, sum(other.score) AS challenger,
            sum(own.hit)::INTEGER AS headline_hits, sum(other.hit)::INTEGER AS challenger_hits
        FROM scored own JOIN scored other USING (symbol, level, target_date)
        WHERE other.challenges AND NOT own.challenges
        GROUP BY symbol, level, quarter
        """,
        {"symbols": list(symbols), "headline": headline, "challenger": challenger},
    )
    return dict(scores.fetchnumpy())
