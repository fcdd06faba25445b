"""Finding out from the journal of changes which symbols need a plan, and from which date.

A forecast depends on no later day, so a fit from before a symbol's first change still holds, and
its fingerprint need not be compared.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from evtcore.models import REVISION, Definition

from ....config import Settings
from ...store import Store, books as book_sql
from ...store.journal import ALL_HISTORY, due, mark_done, pending_causes
from ...store.latest import Span, fit_spans
from ...store.models import definition_ids, stored_definitions

_STEP = "forecast"


@dataclass(frozen=True)
class Request:
    """Which models to bring up to date, for `as_of` between two dates.

    Stale forecasts never stay current. Those outside the request are withdrawn, or with
    `renew_all_stale` recomputed, wherever they lie.
    """

    models: tuple[str, ...]
    start: date | None = None
    end: date | None = None
    force: bool = False
    renew_all_stale: bool = False


class Standard(NamedTuple):
    """The definition by which the fits of a stored one are judged."""

    model: Definition
    redefined: bool  # the settings define the model otherwise now
    renewable: bool  # the settings still name the model, so it can be computed again


@dataclass(frozen=True)
class Survey:
    """The symbols that need a plan, each with the date from which fits are stale or missing."""

    settings: Settings
    request: Request
    standards: dict[int, Standard]
    doubted: dict[str, date]
    reached: set[str]  # those that have a fit from that date on


def survey_symbols(
    store: Store,
    settings: Settings,
    request: Request,
    symbols: Collection[str],
    models: Collection[str] | None = None,
    *,
    as_defined_then: bool = False,
    full_check: bool = False,
) -> Survey:
    """Find the symbols that lack requested forecasts, or whose fits of `models` may be stale.

    `models` defaults to all. One that the settings no longer name, or any with `as_defined_then`,
    is judged by the definition that it was computed with. `full_check` puts every fit in doubt.
    """
    present, standards = definition_ids(store, settings), {}
    for id_, then in stored_definitions(store).items():
        model = then if as_defined_then else settings.known_models.get(then.name, then)
        if models is None or then.name in models:
            redefined = model is not then and id_ != present.get(then.name)
            standards[id_] = Standard(model, redefined, model is not then and then.name in present)
    if request.models:  # what was complete for another request may lack any day of this one
        changed = due(store, _STEP, _basis(present, request), ["prices", "forecasts"], symbols)
    else:
        changed = due(store, _STEP, None, ["prices"], symbols)
    spans, pending = fit_spans(store, symbols, standards), pending_causes(store)
    # A book's forecasts depend on its holdings and their prices, which its own journal lacks.
    books, doubted, reached = set(book_sql.stored_books(store)), {}, set()
    for symbol in symbols:
        own, since = spans.get(symbol, []), changed.get(symbol, date.max)
        if full_check or request.force or symbol in books or _superseded(own, standards):
            since = ALL_HISTORY
        if any(since <= span.last_as_of for span in own):
            reached.add(symbol)
        if (
            full_check
            or symbol in reached
            or (request.models and (since < date.max or symbol in pending))
        ):
            doubted[symbol] = since
    return Survey(settings, request, standards, doubted, reached)


def mark_forecast(
    store: Store, settings: Settings, request: Request, symbols: Collection[str]
) -> None:
    """Record that these symbols have no stale fit, and none missing that the request asks for."""
    mark_done(store, _STEP, _basis(definition_ids(store, settings), request), symbols)


def _basis(ids: Mapping[str, int], request: Request) -> str:
    asked = sorted(ids[name] for name in request.models if name in ids)
    return json.dumps([asked, request.start, request.end], default=str)


def _superseded(spans: list[Span], standards: Mapping[int, Standard]) -> bool:
    """Tell whether the settings or a later revision of the code may have overtaken some fit."""
    return any(
        standards[span.definition_id].redefined
        or (standards[span.definition_id].renewable and span.lowest_revision < REVISION)
        for span in spans
    )
