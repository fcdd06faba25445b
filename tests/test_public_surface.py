"""A program written against a release keeps working. The files in releases/ are never edited."""

import json
from pathlib import Path

import pytest
import surface

from tailwatch.tasks.store import Workspace
from tailwatch.tasks.store.runs import recorded_run

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def accepts_every_call(old, new):
    """Positional parameters keep their places, all keep their defaults, and new ones have one."""
    positional = [each for each in old if " positional" in each]
    added = [each for each in new if each not in old]
    return (
        new[: len(positional)] == positional
        and set(old) <= set(new)
        and all(" var_" in each or not each.endswith(" required") for each in added)
    )


def test_the_rule_for_signatures_tells_additions_from_breaks():
    a, b = "a positional_or_keyword required", "b positional_or_keyword 1"
    assert accepts_every_call([a], [a, b])
    assert not accepts_every_call([a, b], [a])
    assert not accepts_every_call([a, b], [b, a])
    assert not accepts_every_call([a, b], [a, "b positional_or_keyword 2"])
    assert not accepts_every_call([a], [a, "c keyword_only required"])


def test_python_names_and_signatures_stay(released):
    now = surface.python_names()
    assert not released["python"].keys() - now.keys()
    for name, parameters in released["python"].items():
        assert parameters is None or accepts_every_call(parameters, now[name]), name


def lost(old, new):
    """Return the names that are gone or have another default. A required one may gain one."""
    return [name for name in old if name not in new or old[name] not in (new[name], "required")]


def test_commands_and_flags_stay(released):
    now = surface.commands()
    for command, flags in released["commands"].items():
        assert not lost(flags, now[command]), command
        assert "required" not in [now[command][flag] for flag in now[command].keys() - flags.keys()]


def test_config_keys_and_their_defaults_stay(released):
    now = surface.config_keys()
    assert not lost(released["config"], now)


def holds(old, new):
    if isinstance(old, dict):
        return all(key in new and holds(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(holds, old, new))
    return old == new


def test_built_in_models_keep_their_definitions(released):
    now = surface.built_in_models()
    for name, definition in released["models"].items():
        assert holds(definition, now[name]), name


def test_tables_and_views_only_gain_columns_at_the_end(released, tmp_path):
    workspace = Workspace.at(tmp_path)
    with recorded_run(workspace, "ingest"):
        pass
    now = surface.sql_columns(workspace.published)
    assert {name: now[name][: len(old)] for name, old in released["sql"].items()} == released["sql"]
