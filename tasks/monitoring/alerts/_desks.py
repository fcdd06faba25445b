"""The alerts of desks, which rest on both P&Ls and on the whole verdict."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from ....config import SUPPLIED, Settings
from ...base.text import in_money, level_name
from ...store import Store
from ...store.alerts import Alert
from ...store.desks import DeskException, DeskVerdict, read_verdicts
from ...store.queries.desks import unchecked_exceptions, verdicts_last_checked

_VERDICTS = ("green", "inconclusive", "yellow", "red")
# After a long file arrives, a message for each of its days would bury tonight's.
_MOST_DAYS = 5


def desk_alerts(store: Store, settings: Settings, run_id: int) -> Iterator[Alert]:
    """Yield the new breaches, the new missing days, and the verdicts that have become worse."""
    if not (verdicts := read_verdicts(store)):
        return
    found = unchecked_exceptions(store, settings.alert_level)
    for (desk, level, missing), own in groupby(found, lambda it: (it.symbol, it.level, it.missing)):
        days = [list(each) for _, each in groupby(own, lambda it: it.date)]
        events = [(day[0].date, exception_in_words(day)) for day in days[-_MOST_DAYS:]]
        if older := days[:-_MOST_DAYS]:
            which = "missing days" if missing else "losses above VaR"
            span = f"from {older[0][0].date} to {older[-1][0].date}"
            events.insert(
                0, (older[-1][0].date, f"{len(older)} {which} {span}; desk_exceptions has them")
            )
        for day, event in events:
            message = f"{desk}: {event} ({level_name(level)} {SUPPLIED})"
            yield Alert(
                "stale_data" if missing else "breach", message, run_id, desk, SUPPLIED, level, day
            )
    for desk, before in verdicts_last_checked(store).items():
        if (now := verdicts.get(desk)) and (change := _worsening(before, now)):
            message = f"{desk}: {change} on {now.last_date}: {now.reason}"
            yield Alert("zone", message, run_id, desk, SUPPLIED, now.level, now.last_date)


def exception_in_words(day: Sequence[DeskException]) -> str:
    """Describe the breaches of one day and level, or else its missing figures."""
    first = day[0]
    if first.missing:
        lacking = [f"{each.pnl} P&L".strip() for each in day if each.loss is None]
        lacking += ["VaR"] * (first.var is None)
        return f"{first.date} has no {' or '.join(lacking)}, and so counts as an exception"
    losses = (f"{each.pnl} loss of {in_money(each.loss)}".strip() for each in day)
    var = in_money(first.var)
    return f"the {' and the '.join(losses)} on {first.date} exceeded VaR of {var}"


def _worsening(before: DeskVerdict, now: DeskVerdict) -> str | None:
    if _VERDICTS.index(now.verdict) > _VERDICTS.index(before.verdict):
        return f"went from {before.verdict} to {now.verdict}"
    # Either can happen to a desk whose colour another rule has set already.
    if now.frtb_desk == "reject" != before.frtb_desk:
        return "went over its desk limit"
    if _VERDICTS.index(now.attribution or "green") > _VERDICTS.index(before.attribution or "green"):
        return f"its P&L attribution became {now.attribution}"
    return None
