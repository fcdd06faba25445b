"""The record of model definitions."""

import json
from collections.abc import Collection, Mapping

from evtcore.models import Definition, from_description

from ...config import Settings
from .database import Store

_COMPUTED = "SELECT definition_id, model, definition FROM models WHERE computed"


def definition_ids(store: Store, settings: Settings) -> dict[str, int]:
    """Return the stored id of each known model's present definition, where it has one."""
    known, ids = settings.known_models, {}
    for id_, name, text in store.rows(_COMPUTED):
        stored = json.loads(text)
        if (
            name in known
            # The levels belong to the definition: the lowest limits the threshold search.
            and stored["levels"] == settings.forecast.levels
            and from_description(name, stored).identity() == known[name].identity()
        ):
            ids[name] = id_
    return ids


def definition_names(store: Store) -> dict[int, str]:
    """Return the model name of every stored definition."""
    return dict(store.rows("SELECT definition_id, model FROM models"))


def stored_definitions(store: Store) -> dict[int, Definition]:
    """Return every definition that has been computed, by id."""
    rows = store.rows(_COMPUTED)
    return {id_: from_description(name, json.loads(text)) for id_, name, text in rows}


def forecast_models(store: Store) -> list[str]:
    """Return the names of the models that have current fits."""
    return [name for (name,) in store.rows("SELECT DISTINCT model FROM _fit_spans ORDER BY model")]


def uncheckable_definitions(store: Store) -> set[int]:
    """Return the definitions whose forecasts cannot be scored on trading-day losses."""
    return {row[0] for row in store.rows("SELECT definition_id FROM models WHERE NOT backtestable")}


def register_models(
    store: Store, settings: Settings, names: Collection[str], run_id: int
) -> Mapping[str, int]:
    """Record the definitions of the named and the active models, and mark which are in force."""
    with store.transaction():
        ids = definition_ids(store, settings)
        for name in dict.fromkeys([*settings.active_models, *names]):
            if name not in ids:
                model = settings.known_models[name]
                ids[name] = store.value("SELECT coalesce(max(definition_id), 0) + 1 FROM models")
                described = {**model.describe(), "levels": settings.forecast.levels}
                text = json.dumps(described, sort_keys=True)
                store.execute(
                    "INSERT INTO models (definition_id, model, definition, backtestable, "
                    "window_length, run_id, active, headline) "
                    "VALUES (?, ?, ?, ?, ?, ?, false, false)",
                    [ids[name], name, text, model.backtestable, model.window_length, run_id],
                )
        store.execute(
            "UPDATE models SET active = list_contains(?, definition_id), "
            "headline = definition_id = ? WHERE computed",
            [[ids[name] for name in settings.active_models], ids[settings.headline]],
        )
    return ids
