"""Deciding what each source still has to give, and fetching just that."""

import datetime
import hashlib
import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ....config import PriceSettings
from ....config.errors import RefusalError
from ...tables import NoRowsError, naming, refuse_if_too_large
from .._delivery import Recall
from .._paths import expand
from ..reading import NoValuesError, Reading, read_prices
from ._database import export_query
from ._faults import PassingFaultError, with_retries
from ._secrets import from_environment, hidden, secrets_of
from ._yahoo import export_history

_Export = Callable[[str, datetime.date, Path], bool]
_OUTAGE = 3  # symbols in a row whose retries ran out


@dataclass(frozen=True)
class Fetched:
    """One file or request. Once it is stored, `mark` is kept under `key` for the next run."""

    key: str = ""
    mark: str | None = None
    reading: Reading | None = None
    failure: str | None = None
    notes: tuple[str, ...] = ()
    traceback: str | None = None


def fetch_source(
    name: str,
    settings: PriceSettings,
    root: Path,
    marks: Mapping[str, str],
    newest: Mapping[str, datetime.date],
    recall: Recall | None = None,
) -> list[Fetched]:
    """Return what is new at a source. Failures are returned, not raised.

    `marks` are those of earlier runs, and `newest` is each symbol's last stored date.
    """
    fetcher = _Fetcher(name, settings, root, marks, newest, recall)
    parts: list[Fetched] = []
    try:
        parts.extend(fetcher.files() if fetcher.source.kind == "files" else fetcher.requests())
    except Exception as error:  # whatever one source does, the others must still be fetched
        parts.append(fetcher.failed(error))
    return parts


class _Fetcher:
    def __init__(
        self,
        name: str,
        settings: PriceSettings,
        root: Path,
        marks: Mapping[str, str],
        newest: Mapping[str, datetime.date],
        recall: Recall | None,
    ) -> None:
        self.recall = recall
        self.name, self.root, self.marks, self.newest = name, root, marks, newest
        self.source, self.limits = settings.sources[name], settings.limits
        self.options = settings.ingest.overridden_by(self.source.read)
        self.secrets = secrets_of(self.source)
        # Changing what is asked for, or how it is read, starts the source afresh.
        asked = self.source.model_dump_json(include={"kind", "path", "url", "query", "start"})
        definition = asked + self.options.model_dump_json()
        self.definition = hashlib.sha256(definition.encode()).hexdigest()[:16]

    def failed(self, error: Exception, origin: str = "") -> Fetched:
        cause = str(error)
        if not isinstance(error, RefusalError):
            cause = f"{origin}{': ' * bool(origin)}{type(error).__name__}: {cause}"
        return Fetched(failure=hidden(cause, self.secrets))

    def files(self) -> Iterator[Fetched]:
        for path in expand(from_environment(self.source.path or ""), self.root):
            origin = str(path.relative_to(self.root) if path.is_relative_to(self.root) else path)
            key = json.dumps([self.name, origin])
            try:
                with naming(origin):
                    refuse_if_too_large(path.stat().st_size, self.limits)
                    with path.open("rb") as file:
                        mark = (
                            f"{self.definition} {hashlib.file_digest(file, 'sha256').hexdigest()}"
                        )
                if self.marks.get(key) != mark:
                    yield Fetched(key, mark, self._read(path, origin, None, None))
            except Exception as error:
                yield self.failed(error, origin)

    def requests(self) -> Iterator[Fetched]:
        with ExitStack() as stack:
            target = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "reply"
            export = self._exporter(stack)
            symbols, outage = list(dict.fromkeys(self.source.symbols)) or [""], 0
            for index, symbol in enumerate(symbols):
                if outage == _OUTAGE:
                    left = len(symbols) - index
                    yield Fetched(failure=f"The source seems down; {left} more were not tried.")
                    return
                origin = f"source {self.name}" + (f" ({symbol})" if symbol else "")
                try:
                    yield self._request(export, symbol, origin, target)
                    outage = 0
                except Exception as error:
                    outage = outage + 1 if isinstance(error, PassingFaultError) else 0
                    yield self.failed(error, origin)

    def _exporter(self, stack: ExitStack) -> _Export:
        if self.source.kind == "duckdb":
            return partial(export_query, self.source, self.root)
        if self.source.kind == "yahoo":
            return partial(export_history, self.source)
        from ._http import download, open_client

        return partial(
            download, stack.enter_context(open_client(self.source)), self.source, self.limits
        )

    def _request(self, export: _Export, symbol: str, origin: str, target: Path) -> Fetched:
        key = json.dumps([self.name, symbol])
        definition, _, last = self.marks.get(key, "").partition(" ")
        fetched_before = definition == self.definition
        start = self._since(datetime.date.fromisoformat(last) if fetched_before else None)

        def fetch(start: datetime.date) -> Reading | None:
            with naming(origin):
                if not with_retries(self.source, partial(export, symbol, start, target)):
                    return None
            return self._read(target, origin, symbol or None, self.name)

        reading = fetch(start)
        if reading and self._takes_a_start():
            # A symbol that is new to the reply, or back after a pause, needs its earlier days too.
            held = [self.newest.get(each.symbol) for each in reading.deliveries if len(each.dates)]
            if behind := [self._since(day) for day in held if day is None or day < start]:
                reading = fetch(min(behind)) if min(behind) < start else reading
        days = [d.dates[-1].item() for d in reading.deliveries if len(d.dates)] if reading else []
        if not days:
            if not fetched_before and self.source.kind == "yahoo":
                raise RefusalError(f"{origin}: Yahoo has no prices. Check the symbol.")
            return Fetched(reading=reading)
        return Fetched(key, f"{self.definition} {min(max(days), datetime.date.today())}", reading)

    def _since(self, last: datetime.date | None) -> datetime.date:
        if last is None:
            return self.source.start
        return max(self.source.start, last - datetime.timedelta(days=self.source.overlap_days))

    def _takes_a_start(self) -> bool:
        source = self.source
        return (
            source.kind == "yahoo"
            or "{start" in (source.url or "")
            or "$start" in (source.query or "")
        )

    def _read(
        self, path: Path, origin: str, symbol: str | None, default: str | None
    ) -> Reading | None:
        # We write Yahoo's file ourselves, so the user's dialect does not apply to it.
        options = self.options
        if self.source.kind == "yahoo":
            options = type(options)(allow_basis_change=options.allow_basis_change)
        if symbol:
            options = options.model_copy(update={"symbol": symbol})
        try:
            reading = read_prices(path, options, self.limits, origin, default, self.recall)
        except (NoRowsError, NoValuesError):
            return None
        for issues in (reading.issues, *(each.issues for each in reading.deliveries)):
            if self.secrets:
                issues[:] = [i._replace(detail=hidden(i.detail, self.secrets)) for i in issues]
        reading.refused = {name: hidden(why, self.secrets) for name, why in reading.refused.items()}
        return reading
