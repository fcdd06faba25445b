"""What `diagnose` found, and its tables for a terminal or a file."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ._subject import Subject


class Table(NamedTuple):
    """Rows to print."""

    title: str
    columns: list[str]
    rows: list[list[Any]]


@dataclass(frozen=True)
class Diagnosis:
    """The page, its subject, and a row per estimator on the residuals of the model `focus`."""

    page: Path
    subject: Subject
    focus: str
    estimators: list[dict[str, Any]]

    def in_full(self) -> Table:
        """Return every estimator at every level, unrounded."""
        key = {"symbol": self.subject.symbol, "model": self.focus, "as_of": self.subject.as_of}
        rows = [key | row for row in self.estimators]
        return Table("", list(rows[0]), [list(row.values()) for row in rows])

    def for_reading(self) -> list[Table]:
        """Return the members and the estimators at the highest level, which fits a terminal."""
        subject, level = self.subject, self.subject.levels[-1]
        members = Table(
            f"{subject.symbol} at the close of {subject.as_of}, level {level}",
            ["model", "var", "es", "note"],
            [
                [name, self._shown(made.var[0, -1]), self._shown(made.es[0, -1]), made.reasons[0]]
                for name, made in subject.forecasts.items()
            ],
        )
        estimators = Table(
            f"Every estimator on the residuals of {self.focus}",
            ["estimator", "rule", "k", "xi", "sigma", "var", "es", "ad_p", "cvm_p", "status"],
            [
                [
                    *(row[name] for name in ("estimator", "rule", "k")),
                    *(_rounded(row[name]) for name in ("xi", "sigma")),
                    *(self._shown(row[f"{name}_{level}"]) for name in ("var", "es")),
                    *(_rounded(row[name]) for name in ("anderson_darling_p", "cramer_von_mises_p")),
                    row["status"],
                ]
                for row in self.estimators
            ],
        )
        return [members, estimators]

    def _shown(self, loss: float | None) -> str | None:
        return None if loss is None or math.isnan(loss) else format(loss, self.subject.loss_format)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
