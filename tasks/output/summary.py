"""The tables that end a run, arranged for reading, for the terminal and for Prefect alike."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...config import Settings
from ..base.text import in_unit, level_name, share_of_limit
from ..risk.headline import leading_models
from ..store import Store
from ..store.queries import books as briefing
from ..store.queries.forecasts import Table, outlook

_SYMBOLS_WITH_EVERY_MODEL = 10
_MOST_CAVEATS = 15

_Row = dict[str, Any]


class Section(NamedTuple):
    """A titled table of plain values."""

    title: str
    columns: list[str]
    rows: list[list[Any]]


def percent(value: float | None) -> str | None:
    """Show a share as a percentage."""
    return None if value is None else f"{value:.2%}"


def rounded(value: float | None) -> float | None:
    """Keep three significant digits."""
    return None if value is None else float(f"{value:.3g}")


def full_outlook(
    store: Store, settings: Settings, symbols: Sequence[str], models: Sequence[str]
) -> Table:
    """Return the newest forecasts, marking those that stand in for the headline."""
    table, leaders = outlook(store, symbols, models), leading_models(store, settings)
    rows = [(*row, settings.headline != row[1] == leaders.get(row[0])) for row in table.rows]
    return Table([*table.columns, "stand_in"], rows)


def sections(
    store: Store, settings: Settings, symbols: Sequence[str] = (), models: Sequence[str] = ()
) -> list[Section]:
    """Return the tables that have rows, books first. No symbols or models means the usual ones."""
    models = models or _main_models(settings)
    table = full_outlook(store, settings, symbols, models)
    rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    lead, top = models[0], settings.forecast.levels[-1]
    is_headline = lead == settings.headline
    leading = [row for row in rows if row["model"] == lead or (is_headline and row["stand_in"])]
    many = len({row["symbol"] for row in rows}) > _SYMBOLS_WITH_EVERY_MODEL
    shown = [row for row in leading if row["level"] == top or not many]
    caveats = {row["symbol"]: row["caveat"] for row in leading if row["caveat"]}
    found = [
        _books(store, lead, is_headline, [row for row in shown if row["currency"]]),
        _limits(store, symbols),
        _next_day(lead, [row for row in shown if not row["currency"]]),
        _horizons(store, settings, lead, [row for row in leading if row["level"] == top]),
        Section(
            f"Caveats ({len(caveats)}; see latest_forecasts.caveat)",
            ["symbol", "caveat"],
            [list(each) for each in caveats.items()][:_MOST_CAVEATS],
        ),
        _backtests(store, top, [row for row in (leading if many else rows) if row["level"] == top]),
    ]
    return [section for section in found if section.rows]


def _main_models(settings: Settings) -> list[str]:
    active = settings.active_models
    members = {each.name for model in active.values() for each in getattr(model, "members", ())}
    named = {settings.headline, settings.benchmark, *(settings.forecast.models or ())}
    return [name for name in active if name in named or name not in members]


def _amount(row: _Row, value: float | None) -> str | None:
    return None if value is None else in_unit(value, row["unit"], row["currency"])


def _model(row: _Row) -> str:
    return f"{row['model']} (stand-in)" if row["stand_in"] else str(row["model"])


def _section(title: str, lines: Sequence[Mapping[str, Any]], *optional: str) -> Section:
    """Make a table of lines that share their keys, without the `optional` ones that are empty."""
    columns = [
        name
        for name in (lines[0] if lines else ())
        if name not in optional or any(line[name] is not None for line in lines)
    ]
    return Section(title, columns, [[line[name] for name in columns] for line in lines])


def _named(rows: Sequence[_Row], heading: str = "symbol") -> Iterator[tuple[_Row, _Row]]:
    """Yield each row with the first cells of its line, which name the model if any stands in."""
    any_stand_in = any(row["stand_in"] for row in rows)
    for row in rows:
        yield row, {heading: row["symbol"]} | ({"model": _model(row)} if any_stand_in else {})


def _books(store: Store, lead: str, is_headline: bool, rows: Sequence[_Row]) -> Section:
    days = briefing.newest_book_days(store)
    changes = {(book, level): rest for book, level, _, *rest in briefing.var_changes(store)}
    largest: dict[tuple[str, float], tuple[str, float]] = {}
    for book, level, symbol, _, part, *_ in briefing.contributions(store):
        if part > largest.get((book, level), ("", 0.0))[1]:
            largest[book, level] = symbol, part
    lines = []
    for row, line in _named(rows, "book"):
        key, day = (row["symbol"], row["level"]), days[row["symbol"]]
        # The parts are those of the headline's forecast from the newest close, and of no other.
        explained = is_headline and row["as_of"] == day.as_of
        moves = [
            "+" * (each > 0) + str(_amount(row, each)) if explained and key in changes else None
            for each in changes.get(key, (0.0, 0.0))
        ]
        symbol, part = largest.get(key, ("", 0.0))
        has_parts = explained and symbol and row["var"] > 0
        line |= {
            "as of": row["as_of"],
            "level": level_name(row["level"]),
            "VaR": _amount(row, row["var"]),
            "ES": _amount(row, row["es"]),
            "from markets": moves[0],
            "from trades": moves[1],
            "largest part": f"{symbol} {part / row['var']:.0%}" if has_parts else None,
            "proxied": f"{day.proxied_share:.1%}" if day.proxied_share else None,
            "fit": row["status"],
        }
        lines.append(line)
    title = f"Books: next day's VaR and ES ({lead}), and the change in VaR since the day before"
    return _section(title, lines, "proxied")


def _limits(store: Store, symbols: Sequence[str]) -> Section:
    lines = []
    for limit in briefing.current_limits(store):
        if symbols and limit.book not in symbols:
            continue
        money = {"unit": "money", "currency": limit.currency}
        checked = "EXCEEDED" if limit.exceeded else "within"
        lines.append(
            {
                "book": limit.book,
                "limit": limit.name,
                "days": limit.horizon,
                "level": level_name(limit.level),
                "VaR": _amount(money, limit.var),
                "allowed": _amount(money, limit.allowed),
                "used": None if limit.used is None else share_of_limit(limit.used),
                "state": f"NOT CHECKED: {limit.note}" if limit.used is None else checked,
            }
        )
    return _section("Limits", lines)


def _next_day(lead: str, rows: Sequence[_Row]) -> Section:
    lines = [
        line
        | {
            "as of": row["as_of"],
            "level": level_name(row["level"]),
            "VaR": _amount(row, row["var"]),
            "ES": _amount(row, row["es"]),
            "VaR money": None if row["var_money"] is None else f"{row['var_money']:,.2f}",
            "ES money": None if row["es_money"] is None else f"{row['es_money']:,.2f}",
            "fit": row["status"],
        }
        for row, line in _named(rows)
    ]
    own_units = " in % or else in the series' own unit" * any(row["unit"] != "log" for row in rows)
    title = f"Next day's VaR and ES ({lead}), as log-losses{own_units}"
    return _section(title, lines, "VaR money", "ES money")


def _horizons(store: Store, settings: Settings, lead: str, rows: Sequence[_Row]) -> Section:
    top, leaders = settings.forecast.levels[-1], {row["symbol"]: row["model"] for row in rows}
    ahead = briefing.horizon_outlook(store, leaders, settings.forecast.horizons, [top])
    lines = [
        line
        | {
            "as of": each.as_of,
            "days": each.horizon,
            "VaR": _amount(row, each.var),
            "ES": _amount(row, each.es),
            "method": each.method,
            "fit": row["status"] if each.status == "ok" else each.status,
            "periods": each.periods,
            "hits": each.hits,
            "Kupiec p": rounded(each.p_value),
            "verdict": each.verdict,
        }
        for row, line in _named(sorted(rows, key=lambda row: not row["currency"]))
        for each in ahead.get(row["symbol"], ())
    ]
    title = (
        f"VaR and ES over several days at {level_name(top)} ({lead}), "
        "in the units above, tested on periods that do not overlap"
    )
    return _section(title, lines)


def _zone(zone: str | None, missing: int = 0, counting_them: str | None = None) -> str | None:
    if not (zone and missing):
        return zone
    days = f"{missing} missing day{'s' * (missing > 1)}"
    return f"{counting_them}, counting {days}" if counting_them else f"{zone}, with {days}"


def _backtests(store: Store, level: float, rows: Sequence[_Row]) -> Section:
    gaps = briefing.zones_with_gaps(store)
    lines = [
        {
            "symbol": row["symbol"],
            "model": _model(row),
            "VaR": _amount(row, row["var"]),
            "days": row["n"],
            "hits": row["hits"],
            "rate": percent(row["failure_rate"]),
            "Kupiec p": rounded(row["kupiec_exact_p_value"]),
            "verdict": row["kupiec"],
            "zone": _zone(row["zone"], *gaps.get((row["symbol"], row["model"], level), ())),
        }
        for row in rows
    ]
    title = f"Backtests at {level_name(level)} (exact p-values; the zone covers the last 250 days)"
    return _section(title, lines)
