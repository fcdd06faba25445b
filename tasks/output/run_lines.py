"""A run's counts, notes and failures in words. It imports little, as every command loads it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..base.outcome import Outcome
from ..monitoring.codes import BETTER_MODEL, LIMIT_EXCEEDED, SWITCH_TO_HEADLINE

_LEADING_CODES = (LIMIT_EXCEEDED, BETTER_MODEL, SWITCH_TO_HEADLINE)


def ordered_notes(outcome: Outcome) -> list[str]:
    """Return the notes, beginning with those that a long list of others must not push out."""
    issues = sorted(outcome.issues, key=lambda issue: issue.code not in _LEADING_CODES)
    return replace(outcome, issues=issues).notes


def run_lines(
    run_id: int,
    counts: Mapping[str, int],
    notes: Sequence[str],
    failures: Mapping[str, str],
    most: int,
) -> list[str]:
    """Return a line of counts, then at most `most` notes and as many failures."""
    lines = [f"Run {run_id}: {Outcome(counts=Counter(counts)).counted or 'nothing to do'}."]
    for group in (notes, [f"FAILED {name}: {cause}" for name, cause in failures.items()]):
        lines += group[:most]
        if len(group) > most:
            lines.append(f"... and {len(group) - most} more, in runs.summary")
    return lines
