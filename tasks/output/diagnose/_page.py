"""Writing the page that explains one forecast."""

import math
from collections.abc import Callable
from datetime import date
from functools import partial

from ....config import RefusalError, Settings
from ...base.files import replacing
from ...base.pages import template
from ...base.text import file_stem
from ...store import Workspace
from ._comparison import REPLICATIONS, compare_estimators
from ._diagnosis import Diagnosis
from ._evidence import filter_windows
from ._range import range_section
from ._sections import build_up, filter_section, tail_section
from ._subject import load_subject


def diagnose(
    workspace: Workspace,
    settings: Settings,
    symbol: str,
    model: str | None = None,
    as_of: date | None = None,
) -> Diagnosis:
    """Explain a forecast in one offline HTML page under reports/. The database is only read."""
    subject = load_subject(workspace, settings, symbol, model, as_of)
    windows = filter_windows(subject)
    # The tail is examined for the first member whose filter worked.
    filtered = next((window for window in windows if len(window.residuals)), windows[0])
    focus = filtered.models[0]
    alternatives = compare_estimators(subject, focus, filtered)
    estimators = [alternative.record(subject.levels) for alternative in alternatives]
    has_tail = len(filtered.residuals) > 0
    html = template(
        __package__, loss=partial(_formatted, form=subject.loss_format), **_FILTERS
    ).render(
        subject=subject,
        build=build_up(subject),
        ranges=[found for window in windows if (found := range_section(subject, window))],
        filters=[filter_section(window) for window in windows],
        focus=focus,
        tail=tail_section(subject, filtered, focus, alternatives) if has_tail else None,
        estimators=estimators,
        replications=REPLICATIONS,
        shared_reason=filtered.reason,
    )
    name = f"diagnose-{file_stem(symbol)}-{file_stem(subject.model.name)}-{subject.as_of}.html"
    page = workspace.reports / name
    try:
        with replacing(page) as temporary:
            temporary.write_text(html, encoding="utf-8")
    except OSError as error:
        raise RefusalError(
            f"cannot write {page}: {error.strerror}. Make reports/ a folder that you can write to."
        ) from None
    return Diagnosis(page, subject, focus.name, estimators)


def _formatted(value: float | None, form: str) -> str:
    if value is None:
        return "–"
    return "∞" if math.isinf(value) else format(value, form).replace("-", "−")


_FILTERS: dict[str, Callable[..., str]] = {
    "shown": _formatted,
    "level": lambda value: f"{100 * value:g}%",
}
