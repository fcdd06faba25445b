"""SQL for `data_issues`: what happened to a delivery, and what holds of a stored history."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..base.outcome import Issue
from .bulk import as_table, transposed
from .database import Store

_TYPES = {
    "symbol": "VARCHAR",
    "date": "DATE",
    "kind": "VARCHAR",
    "detail": "VARCHAR",
    "origin": "VARCHAR",
    "last_date": "DATE",
    "days": "INTEGER",
}


def _identity(issue: Issue) -> tuple[Any, ...]:
    """Return its symbol, date, kind and detail."""
    detail = f"{issue.message}. {issue.remedy}" if issue.remedy else issue.message
    return issue.symbol, issue.date, issue.code, detail


@contextmanager
def _found(store: Store, issues: Sequence[Issue]) -> Iterator[None]:
    """Offer issues as the table `_found`, with their order as `place`."""
    typed = ", ".join(f"{name}::VARCHAR::{kind} AS {name}" for name, kind in _TYPES.items())
    rows = (
        (*_identity(each), each.origin, each.last_date, each.days, at)
        for at, each in enumerate(issues)
    )
    columns = transposed([*_TYPES, "place"], rows)
    with as_table(store, "incoming", columns):
        store.execute(f"CREATE OR REPLACE TEMP TABLE _found AS SELECT place, {typed} FROM incoming")
    yield
    store.execute("DROP TABLE temp._found")


def add_issues(store: Store, run_id: int, issues: Sequence[Issue]) -> None:
    """Record what happened to deliveries, except what is on record."""
    issues = list({_identity(issue): issue for issue in issues}.values())
    if not issues:
        return
    with _found(store, issues):
        store.execute(
            """
            INSERT INTO data_issues BY NAME
            SELECT ? AS run_id, symbol, date, kind, detail, origin, last_date, days
            FROM _found ANTI JOIN data_issues AS known
                ON known.symbol IS NOT DISTINCT FROM _found.symbol
                AND known.date IS NOT DISTINCT FROM _found.date
                AND known.kind = _found.kind AND known.detail = _found.detail
                AND known.resolved_run_id IS NULL
            ORDER BY place
            """,
            [run_id],
        )


def resolve_rewritten_days(store: Store, run_id: int) -> None:
    """Resolve what a source had found about the losses that this run has written anew."""
    store.execute(
        """
        UPDATE data_issues SET resolved_run_id = $run_id
        WHERE kind IN ('unexplained_adjustment', 'repaired_price')
            AND resolved_run_id IS NULL AND run_id < $run_id
            AND (symbol, date) IN (SELECT symbol, date FROM losses WHERE run_id = $run_id)
        """,
        {"run_id": run_id},
    )


def set_findings(store: Store, run_id: int, symbols: Sequence[str], found: Sequence[Issue]) -> None:
    """Make `found` the open findings about the stored history of `symbols`.

    One that has grown is updated in place, and one that no longer holds is marked as resolved.
    """
    if not symbols:
        return
    # The first release recorded a non-positive price with the file that gave it.
    is_open = (
        "(data_issues.origin IS NULL OR data_issues.kind = 'non_positive_price') "
        "AND data_issues.resolved_run_id IS NULL"
    )
    same = (
        "data_issues.symbol = _found.symbol AND data_issues.date = _found.date "
        "AND data_issues.kind = _found.kind"
    )
    grown = "_found.last_date > coalesce(data_issues.last_date, data_issues.date)"
    with _found(store, found):
        store.execute(
            f"UPDATE data_issues SET resolved_run_id = ? WHERE {is_open} "
            "AND symbol IN (SELECT unnest(?)) "
            f"AND NOT EXISTS (SELECT 1 FROM _found WHERE {same})",
            [run_id, list(symbols)],
        )
        store.execute(
            f"""
            UPDATE data_issues SET detail = _found.detail, last_date = _found.last_date,
                days = _found.days, run_id = if({grown}, ?, run_id)
            FROM _found WHERE {is_open} AND {same} AND (
                data_issues.detail <> _found.detail
                OR data_issues.last_date IS DISTINCT FROM _found.last_date
            )
            """,
            [run_id],
        )
        store.execute(
            "INSERT INTO data_issues BY NAME "
            "SELECT ? AS run_id, symbol, date, kind, detail, last_date, days "
            f"FROM _found WHERE NOT EXISTS (SELECT 1 FROM data_issues WHERE {is_open} AND {same}) "
            "ORDER BY place",
            [run_id],
        )


def issues_by_kind(store: Store, run_id: int) -> list[Any]:
    """Return for each kind of issue in a run: kind, count, and its newest symbol, date, detail."""
    return store.rows(
        """
        SELECT kind, count(*) OVER (PARTITION BY kind), symbol, date, detail
        FROM data_issues WHERE run_id = ? AND resolved_run_id IS NULL
        QUALIFY row_number() OVER (PARTITION BY kind ORDER BY date DESC, symbol, detail) = 1
        ORDER BY kind
        """,
        [run_id],
    )
