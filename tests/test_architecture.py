import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["evtcore", "config", "tasks", "flows"]


def imports(path):
    """Yield the top-level name of each import, and whether it was relative."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name.split(".")[0], False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield [*base, *(node.module or node.names[0].name).split(".")][0], node.level > 0


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    banned = {"tailwatch", *LAYERS[LAYERS.index(layer) + 1 :]}
    if layer in ("evtcore", "config"):
        banned |= {"prefect", "duckdb", "matplotlib", "jinja2"}
    for path in (ROOT / layer).rglob("*.py"):
        for name, relative in imports(path):
            assert name not in banned, f"{path} imports {name}"
            assert relative or name not in LAYERS[1:], f"{path} would load a second copy of {name}"


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ("" if layer == "evtcore" else "tailwatch.") + ".".join(path.parent.relative_to(ROOT).parts)
        for layer in LAYERS
        for path in (ROOT / layer).rglob("*.py")
    }
    assert set(listed) == found


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import evtcore", {"prefect", "duckdb", "matplotlib", "tailwatch"}),
        ("import tailwatch.flows.cli._app", {"prefect", "duckdb", "numpy", "pydantic"}),
    ],
)
def test_light_imports_stay_light(tmp_path, code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert not absent & set(loaded.split())
