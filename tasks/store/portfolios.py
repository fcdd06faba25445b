"""What is recorded about portfolios and shorts, beyond their losses."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from .bulk import insert
from .database import Store
from .latest import rebuild_summaries


def add_replaced_portfolios(store: Store, run_id: int, definitions: Mapping[str, Any]) -> None:
    """Keep the definitions that no longer apply from this run on."""
    texts = [json.dumps(each, sort_keys=True, ensure_ascii=False) for each in definitions.values()]
    columns = {"symbol": list(definitions), "definition": texts}
    insert(store, "replaced_portfolios", columns, replaced_by_run_id=run_id)


def replaced_portfolios(store: Store, symbol: str) -> list[tuple[int, Any]]:
    """Return each earlier definition, or None for an unknown one, after the run that ended it."""
    rows = store.rows(
        "SELECT replaced_by_run_id, definition FROM replaced_portfolios WHERE symbol = ? "
        "ORDER BY replaced_by_run_id, rowid",
        [symbol],
    )
    return [(run_id, text and json.loads(text)) for run_id, text in rows]


def carry_member_findings(store: Store, members: Mapping[str, Collection[str]]) -> None:
    """Flag the fits of portfolios, shorts and books that rest on an open finding in a member.

    A finding can be made or resolved after the day it concerns, so this revises older fits too.
    A bad price counts while the window holds it, and a stale stretch until a month after it. A
    book's member counts on the days when it is held.
    """
    pairs = [(symbol, member) for symbol, names in members.items() for member in names]
    if not pairs:
        return
    own_reason = """nullif(if(
        member_findings IS NULL, reason, rtrim(left(reason, -length(member_findings)), '; ')
    ), '')"""
    update = f"""
        UPDATE fits SET member_findings = findings,
            reason = nullif(concat_ws('; ', own_reason, findings), ''),
            status = CASE
                WHEN status IN ('fallback', 'failed') THEN status
                WHEN own_reason IS NULL AND findings IS NULL THEN 'ok' ELSE 'flagged'
            END
        FROM (
            WITH found AS (
                SELECT held.symbol, date, coalesce(last_date, date) AS last_date, member, kind
                FROM (SELECT unnest($symbols) AS symbol, unnest($members) AS member) held
                JOIN data_issues ON data_issues.symbol = held.member
                WHERE resolved_run_id IS NULL AND kind IN (
                    'non_positive_price', 'spike', 'likely_split', 'stale_run', 'mostly_unchanged'
                )
            ), days AS (
                SELECT symbol, definition_id, as_of, reason, member_findings, window_length
                FROM fits JOIN models USING (definition_id)
                WHERE symbol IN (SELECT unnest($symbols))
                    AND (symbol IN (SELECT symbol FROM found) OR member_findings IS NOT NULL)
            ), newest AS (
                SELECT symbol, definition_id, as_of, format(
                    'member {{}}: {{}} on {{}}', member,
                    replace(replace(kind, 'non_', 'non-'), '_', ' '), max(date)::VARCHAR
                ) AS finding
                FROM days JOIN found USING (symbol)
                WHERE as_of >= date AND as_of - last_date <= if(
                    kind IN ('stale_run', 'mostly_unchanged'), 31, 1.5 * window_length
                )
                    AND (
                        symbol NOT IN (SELECT book FROM book_days) OR EXISTS (
                            FROM exposures WHERE book = days.symbol
                                AND exposures.as_of = days.as_of AND exposures.symbol = member
                        )
                    )
                GROUP BY symbol, definition_id, as_of, member, kind
            )
            SELECT symbol, definition_id, as_of, {own_reason} AS own_reason, findings
            FROM days LEFT JOIN (
                SELECT symbol, definition_id, as_of,
                    array_to_string(list(finding ORDER BY finding)[:5], '; ') AS findings
                FROM newest GROUP BY symbol, definition_id, as_of
            ) USING (symbol, definition_id, as_of)
            WHERE findings IS DISTINCT FROM member_findings
        ) due
        WHERE fits.symbol = due.symbol AND fits.definition_id = due.definition_id
            AND fits.as_of = due.as_of
    """
    held = {"symbols": [symbol for symbol, _ in pairs], "members": [member for _, member in pairs]}
    with store.transaction():
        if store.value(update, held):
            rebuild_summaries(store, members)
