"""The commands for configuring a workspace: init and methods."""

from pathlib import Path
from typing import Any

from ...config.errors import RefusalError
from ._options import Directory, Format, OutputFormat
from ._output import print_table, say


def init(directory: Directory = Path()) -> None:
    """Write a commented tailwatch.toml."""
    from ...config import CONFIG_NAME, default_config

    path = directory.expanduser() / CONFIG_NAME
    if path.exists():
        raise RefusalError(f"{path} exists already. Edit it, or move it away to start afresh.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(default_config(), encoding="utf-8")
    except OSError as error:
        raise RefusalError(f"cannot write {path}: {error.strerror}") from None
    say(f"Wrote {path}. Next: `tailwatch ingest FILE`, then `tailwatch run`.")


def _in_words(described: dict[str, Any]) -> str:
    if "members" in described:
        names = ", ".join(member["name"] for member in described["members"])
        return f"{described['combine']['method']} of {names}"
    parts = [f"{described['filter']['volatility']} ({described['filter']['distribution']})"]
    if described["filter"]["volatility"] == "none":
        parts = ["no filter"]
    if described["threshold"]:
        parts.append(described["threshold"]["rule"])
    return ", ".join([*parts, described["estimator"]["method"]])


def methods(directory: Directory = Path(), output: OutputFormat = Format.TABLE) -> None:
    """List what can be configured: models, filters, threshold rules, estimators and backtests."""
    import json
    from typing import get_args

    from evtcore.backtests import BACKTESTS
    from evtcore.filters import _spec
    from evtcore.models import COMBINERS, FAMILIES
    from evtcore.thresholds import THRESHOLD_RULES

    from ...config import load_settings

    settings = load_settings(directory)
    rows = [
        (
            "model",
            name,
            "runs" if name in settings.active_models else "",
            _in_words(model.describe()),
        )
        for name, model in settings.known_models.items()
    ]
    choices = {
        "volatility": _spec.Volatility,
        "distribution": _spec.Distribution,
        "mean": _spec.Mean,
    }
    rows += [
        (f"filter {key}", name, "decay=0.94" if name == "ewma" else "", _spec.SUMMARIES[name])
        for key, names in choices.items()
        for name in get_args(names)
    ]
    registries: list[tuple[str, Any]] = [("threshold", THRESHOLD_RULES)]
    registries += [("estimator", family) for family in FAMILIES]
    registries += [("combine", COMBINERS), ("backtest", BACKTESTS)]
    for kind, registry in registries:
        for method in registry:
            options = " ".join(f"{k}={json.dumps(v)}" for k, v in method.resolve().items())
            source = f" ({method.source})" if method.source else ""
            rows.append((kind, method.name, options, method.summary + source))
    if output is not Format.TABLE:
        print_table(["kind", "name", "options", "summary"], rows, output)
        return
    for kind in dict.fromkeys(row[0] for row in rows):
        own = [
            (row[1], row[3] + (f"  [{row[2]}]" if row[2] else "")) for row in rows if row[0] == kind
        ]
        print_table(["name", "summary  [default options]"], own, title=kind.capitalize())
