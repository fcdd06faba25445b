"""Which columns of figures belong together: an outcome, its VaR, and what goes with that VaR."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from ....config.errors import RefusalError
from ...base.text import level_name
from ..tables import Table, listed
from ._headings import (
    ACTUAL,
    HYPOTHETICAL,
    OUTCOMES,
    THEORETICAL,
    Given,
    Heading,
    read_heading,
    read_headings,
)

_KIND_OPTIONS = {"hypothetical": HYPOTHETICAL, "theoretical": THEORETICAL}
_EXTRAS = ("es", "volatility", "pit", "tail_shape")
_USUAL_LEVELS = (0.9, 0.95, 0.975, 0.99, 0.995, 0.999)


@dataclass(frozen=True)
class VarPlan:
    """The columns of one VaR at one level. `desk` and `model` are empty unless headings name them.

    `outcomes` are by kind of P&L, and `forecasts` by role. `var_by_level` is set when the ES does
    not say which of several levels it has. `unread` may hold a kind of P&L that the plan lacks.
    """

    desk: str
    model: str
    level: float
    outcomes: dict[str, Heading]
    forecasts: dict[str, Heading]
    var_by_level: dict[float, Heading] = field(default_factory=dict)
    unread: list[Heading] = field(default_factory=list)


def _best(found: Sequence[Heading], rank: Callable[[Heading], tuple[bool, ...]]) -> Heading | None:
    """Return the heading of the lowest rank, or refuse a tie."""
    ordered = sorted(found, key=rank)
    if len(ordered) > 1 and rank(ordered[0]) == rank(ordered[1]):
        one, other = ordered[:2]
        raise RefusalError(
            f"columns {one.column + 1} and {other.column + 1} could both hold the {one.role}. "
            "Remove or rename one."
        )
    return ordered[0] if ordered else None


class FigureColumns:
    """A table's columns of figures, after the user's choices."""

    def __init__(self, table: Table, given: Given, keys: Sequence[int], as_of: bool) -> None:
        self.names = [table.label(column) for column in range(table.width)]
        self.given, self.as_of = given, as_of
        self.chosen = self._chosen(table, keys)
        ignored = (
            table.columns_called(name, "--ignore-column") for name in given.get("ignore", ())
        )
        self.taken = {*keys, *(each.column for each in self.chosen), *chain(*ignored)}
        found = [each for each in read_headings(table.names) if each.column not in self.taken]
        self.found = [each for each in found if each.role]
        self.unread = [each for each in found if each.kind and not each.role]

    def _chosen(self, table: Table, keys: Sequence[int]) -> list[Heading]:
        chosen = []
        for option in (*OUTCOMES, *_KIND_OPTIONS, "var", *_EXTRAS):
            for name in self.given.get(option, ()):
                same = table.columns_called(name, f"--{option}-column")
                read = read_heading(same[0], table.label(same[0]))
                if option in _KIND_OPTIONS:
                    role = read.role if read.role in OUTCOMES else "outcome"
                    read = replace(read, role=role, kind=_KIND_OPTIONS[option])
                else:
                    named = option in OUTCOMES and read.role and read.kind != THEORETICAL
                    kind = read.kind if named else ""
                    level = read.level if read.level in _USUAL_LEVELS else None
                    read = replace(read, role=option, kind=kind, level=level)
                _best([replace(read, column=column) for column in same], lambda _: ())
                chosen.append(read)
        if len({*keys, *(each.column for each in chosen)}) < len(keys) + len(chosen):
            raise RefusalError(
                "one column is named for two purposes. Check the --…-column options."
            )
        return chosen

    def _of(self, role: str) -> list[Heading]:
        chosen = [each for each in self.chosen if each.role == role]
        return chosen or [each for each in self.found if each.role == role]

    def stated_levels(self) -> list[float]:
        """Return the levels that the VaR columns name."""
        return sorted({each.level for each in self._of("var") if each.level})

    def unused(self, plans: Sequence[VarPlan]) -> list[Heading]:
        """Return the outcomes and forecasts that no plan has."""
        used = {h.column for plan in plans for h in (plan.outcomes | plan.forecasts).values()}
        roles = (*OUTCOMES, "outcome", "var", "es")
        return [h for h in (*self.chosen, *self.found) if h.role in roles and h.column not in used]

    def unaccounted(self, plans: Sequence[VarPlan]) -> list[int]:
        """Return the columns that are not used, not forecasts, and not set aside by the user."""
        used = {h.column for plan in plans for h in (plan.outcomes | plan.forecasts).values()}
        alone = self._tested_alone()
        known = {h.column for h in self.found if h.role in ("var", *_EXTRAS) or (alone and h.kind)}
        return sorted(set(range(len(self.names))) - used - known - self.taken)

    def plans(self, levels: Sequence[float], levels_by_row: bool) -> list[VarPlan]:
        """Return a plan for each desk, model and level that the headings name."""
        desks = self._desks()
        outcomes = {desk: self._outcomes(desk) for desk in desks}
        unnamed = [level for level in levels if level not in self.stated_levels()]
        if len(unnamed) > 1 and not levels_by_row and any(not h.level for h in self._of("var")):
            raise RefusalError(
                f"one VaR column cannot hold both {' and '.join(map(level_name, unnamed[:2]))}. "
                "Put the level in its heading, as in VaR 99%, or give one --level."
            )
        plans = []
        for level in levels:
            found = [
                self._plan(desk, model, level, outcomes[desk], var, len(levels))
                for desk in desks
                for model, var in self._models(desk, level).items()
            ]
            if not found:
                raise self._no_var(level)
            plans += found
        return [replace(plan, var_by_level={}) for plan in plans] if levels_by_row else plans

    def _desks(self) -> list[str]:
        """Return the labels that outcomes and VaRs share, as in FX P&L and FX VaR."""
        labels = [each.label for each in self.found if each.role in OUTCOMES]
        if self.chosen or "" in labels:
            return [""]
        with_var = {each.label for each in self._of("var")}
        return list(dict.fromkeys(label for label in labels if label in with_var)) or [""]

    def _tested_alone(self) -> bool:
        """Whoever picks the actual or the hypothetical P&L by name wants that one alone."""
        plain = any(each.role in OUTCOMES and not each.kind for each in self.chosen)
        return bool(self.given.keys() & set(OUTCOMES)) and not plain

    def _outcomes(self, desk: str) -> dict[str, Heading]:
        roles = (*OUTCOMES, "outcome")
        outcomes = {each.kind: each for each in self.chosen if each.role in roles}
        others = () if self._tested_alone() else ("", ACTUAL, HYPOTHETICAL)
        for kind in (*others, THEORETICAL):
            found = [
                each
                for each in self.found
                if each.role in roles
                and each.kind == kind
                and (each.label == desk or (kind and not desk))
                and not (each.role == "outcome" and kind == ACTUAL and "" in outcomes)
            ]
            if kind not in outcomes and (
                best := _best(found, lambda h: (bool(h.label), h.vague, h.role != "loss"))
            ):
                outcomes[kind] = best
        if not outcomes.keys() - {THEORETICAL}:
            raise RefusalError(
                f"there is no column called loss or return among: {listed(self.names, 20)}. "
                "Name it with --loss-column or --return-column."
            )
        if "" in outcomes and HYPOTHETICAL in outcomes:
            unnamed = outcomes.pop("")
            outcomes = {ACTUAL: unnamed} | outcomes
        sign = next((each.role for each in outcomes.values() if each.role in OUTCOMES), "return")
        return {
            kind: replace(each, role=sign) if each.role == "outcome" else each
            for kind, each in outcomes.items()
        }

    def _models(self, desk: str, level: float) -> dict[str, Heading]:
        found = [each for each in self._of("var") if each.level in (level, None)]
        if "var" in self.given:
            several = len({each.label for each in self._of("var")}) > 1
            return {each.label or each.text if several or found[1:] else "": each for each in found}
        labels = list(dict.fromkeys(each.label for each in found))
        if desk or "" in labels:
            labels = [desk] if desk in labels else []

        def rank(each: Heading) -> tuple[bool, ...]:
            late = each.previous == self.as_of
            return (each.horizon or 1) > 1, late, each.level is None, not each.horizon, each.vague

        best = {label: _best([h for h in found if h.label == label], rank) for label in labels}
        return {"" if desk else label: each for label, each in best.items() if each}

    def _plan(
        self,
        desk: str,
        model: str,
        level: float,
        outcomes: dict[str, Heading],
        var: Heading,
        levels: int,
    ) -> VarPlan:
        forecasts = {"var": var}
        lone = len({each.label for each in self._of("var")}) == 1
        for role in _EXTRAS:
            candidates = self._of(role)
            found = [
                each
                for each in candidates
                if each.level in (level, None)
                and (each.horizon or 1) == (var.horizon or 1)
                and (
                    each.label == var.label
                    or (not each.label and (lone or not (desk or model)))
                    or (role in self.given and not model)
                )
            ]
            if role in self.given and levels == 1 and candidates[0].level not in (level, None):
                raise RefusalError(
                    f"{candidates[0].text} is not at the level of the VaR, {level_name(level)}. "
                    f"Change --level or --{role}-column."
                )
            best = _best(found, lambda h: (h.previous != var.previous, h.level is None, h.vague))
            forecasts |= {role: best} if best else {}
        rivals = {h.level: h for h in self._of("var") if h.level and h.label == var.label}
        es, trusted = forecasts.get("es"), "es" in self.given and levels == 1
        doubtful = es and not es.level and len(rivals) > 1 and not trusted
        kinds = {kind or ACTUAL for kind in outcomes}
        unread = [] if self._tested_alone() else [h for h in self.unread if h.kind not in kinds]
        return VarPlan(desk, model, level, outcomes, forecasts, rivals if doubtful else {}, unread)

    def _no_var(self, level: float) -> RefusalError:
        stated = " or ".join(f"--level {each:g}" for each in self.stated_levels())
        return RefusalError(
            f"there is no column called var or var_{level:g} among: {listed(self.names, 20)}. "
            + (f"Give {stated}, or name it" if stated else "Name it")
            + " with --var-column."
        )
