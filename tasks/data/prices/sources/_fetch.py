"""Deciding what each source still has to give, and fetching just that."""

import datetime
import hashlib
import json
import tempfile
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from pydantic import BaseModel

from .....config import PriceSettings, ReadOptions, Source
from .....config.errors import NeedsOptionError, RefusalError
from ....base.remote import (
    PassingFaultError,
    from_environment,
    hidden,
    open_client,
    secrets_in,
    with_retries,
)
from ...tables import NoRowsError, naming, refuse_if_too_large
from .._delivery import Recall
from .._paths import expand
from ..reading import NoValuesError, Reading, read_prices
from ._database import export_query
from ._http import download
from ._reply import Reply, message_in, quoted, refuse_a_complaint, says_no_data
from ._yahoo import export_history

_Export = Callable[[str, datetime.date, Path], Reply]
_OUTAGE = 3  # symbols in a row whose retries ran out
_NAMED = 5  # symbols or files named in a note that many share
_TO_CHECK = {"http": "`url` and the symbol", "duckdb": "`query`", "yahoo": "the symbol"}
# These keys are always hashed, and any other only when it is not at its default. So adding a key
# leaves the hashes that workspaces have stored as they are.
_SOURCE_KEYS = {"kind", "path", "url", "query", "start"}
_READING_KEYS = {
    "symbol",
    "encoding",
    "delimiter",
    "sheet",
    "skip_rows",
    "header_rows",
    "layout",
    "date_column",
    "price_column",
    "symbol_column",
    "date_order",
    "date_format",
    "timezone",
    "decimal",
    "values",
    "percent",
    "sparse",
    "allow_basis_change",
}


@dataclass(frozen=True)
class Fetched:
    """One file or request. Once it is stored, `mark` is kept under `key` for the next run."""

    key: str = ""
    mark: str | None = None
    reading: Reading | None = None
    failure: str | None = None
    notes: tuple[str, ...] = ()
    traceback: str | None = None
    needs_option: bool = False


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
    return parts + [Fetched(notes=(note,)) for note in fetcher.shared_notes()]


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
        self.secrets = secrets_in(self.source.url or "", self.source.headers)
        self.definition = definition_of(self.source, self.options)
        self._noted: dict[str, dict[str, None]] = defaultdict(dict)

    def failed(self, error: Exception, origin: str = "") -> Fetched:
        cause, trace = str(error), None
        if isinstance(error, MemoryError):
            cause = "there was too little memory to read it. Ask for fewer days or symbols."
        elif not isinstance(error, RefusalError):
            cause = f"{type(error).__name__}: {cause}"
            trace = hidden("".join(traceback.format_exception(error)), self.secrets)
        if origin and not cause.startswith(f"{origin}:"):
            cause = f"{origin}: {cause}"
        needs_option = isinstance(error, NeedsOptionError)
        return Fetched(
            failure=hidden(cause, self.secrets), traceback=trace, needs_option=needs_option
        )

    def _note(self, subject: str, notes: Iterable[str]) -> None:
        for note in notes:
            self._noted[hidden(note, self.secrets)][subject] = None

    def shared_notes(self) -> Iterator[str]:
        """Yield each note once, with the symbols or files that it is about."""
        for note, subjects in self._noted.items():
            names = ", ".join(list(subjects)[:_NAMED])
            names += f" and {len(subjects) - _NAMED:,} more" * (len(subjects) > _NAMED)
            yield f"source {self.name}{f' ({names})' if names else ''}: {note}"

    def files(self) -> Iterator[Fetched]:
        pattern = from_environment(self.source.path or "")
        is_new = not any(json.loads(key)[0] == self.name for key in self.marks)
        has_given = not is_new
        for path in expand(pattern, self.root):
            origin = str(path.relative_to(self.root) if path.is_relative_to(self.root) else path)
            key = json.dumps([self.name, origin])
            try:
                with naming(origin):
                    refuse_if_too_large(path.stat().st_size, self.limits)
                    with path.open("rb") as file:
                        mark = (
                            f"{self.definition} {hashlib.file_digest(file, 'sha256').hexdigest()}"
                        )
                if self.marks.get(key) != mark and (reading := self._read(path, origin)):
                    has_given = True
                    self._note(origin, reading.notes if is_new else ())
                    yield Fetched(key, mark, reading)
            except Exception as error:
                has_given = True  # its own failure says more than that nothing came
                yield self.failed(error, origin)
        if has_given:
            return
        # An inbox may be empty for months. One that fills with files which give nothing is wrong.
        place = self.root / Path(pattern).expanduser()
        folder = next(each for each in (place, *place.parents) if each.is_dir())
        if any(each.is_file() and not each.name.startswith(".") for each in folder.iterdir()):
            raise RefusalError(
                f"{self.source.path} has never given a price: no file there matches and has rows. "
                "Check `path`."
            )
        self._note("", [f"no file has arrived in {self.source.path} yet"])

    def requests(self) -> Iterator[Fetched]:
        with ExitStack() as stack:
            target = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "reply"
            export = self._exporter(stack)
            # The furthest behind go first, so that a daily quota does not always cut the same off.
            symbols = sorted(
                dict.fromkeys(self.source.symbols or [""]),
                key=lambda symbol: self._last_received(symbol) or datetime.date.min,
            )
            outage = 0
            for count, symbol in enumerate(symbols, 1):
                origin = f"source {self.name}" + (f" ({symbol})" if symbol else "")
                try:
                    yield self._request(export, symbol, origin, target)
                    outage = 0
                except Exception as error:
                    yield self.failed(error, origin)
                    outage = outage + 1 if isinstance(error, PassingFaultError) else 0
                    is_limited, left = getattr(error, "stops_requests", False), len(symbols) - count
                    if left and (is_limited or outage == _OUTAGE):
                        why = "wants no more requests" if is_limited else "seems down"
                        yield Fetched(failure=f"The source {why}; {left} more were not tried.")
                        return

    def _exporter(self, stack: ExitStack) -> _Export:
        if self.source.kind == "duckdb":
            return partial(export_query, self.source, self.root)
        if self.source.kind == "yahoo":
            return partial(export_history, self.source)
        client = stack.enter_context(open_client(self.source.timeout_seconds))
        return partial(download, client, self.source, self.limits)

    def _last_received(self, symbol: str) -> datetime.date | None:
        """Return the newest day that came for a symbol under the present settings, if any did."""
        definition, _, last = self.marks.get(json.dumps([self.name, symbol]), "").partition(" ")
        return datetime.date.fromisoformat(last) if definition == self.definition else None

    def _request(self, export: _Export, symbol: str, origin: str, target: Path) -> Fetched:
        last = self._last_received(symbol)
        start = self._since(last)

        def fetch(start: datetime.date) -> Reading | None:
            reply = with_retries(self.source, partial(export, symbol, start, target))
            self._note(symbol, reply.notes)
            return self._read_reply(reply, target, origin, symbol) if reply.has_content else None

        reading = fetch(start)
        if reading and self._takes_a_start():
            # A symbol that is new to the reply, or back after a pause, needs its earlier days too.
            held = [self.newest.get(each.symbol) for each in reading.deliveries if len(each.dates)]
            if behind := [self._since(day) for day in held if day is None or day < start]:
                reading = fetch(min(behind)) if min(behind) < start else reading
        days = [d.dates[-1].item() for d in reading.deliveries if len(d.dates)] if reading else []
        if not days and last is None:
            message = "" if reading else self._message(target)
            said = f"; the reply is {quoted(message)}" if message else ""
            raise RefusalError(
                f"it has never delivered a price{said}. Check {_TO_CHECK[self.source.kind]}."
            )
        if reading is None or not days:
            return Fetched(reading=reading)
        if last is None and self.source.kind != "yahoo":
            self._note(symbol, reading.notes)
        mark = f"{self.definition} {min(max(days), datetime.date.today())}"
        return Fetched(json.dumps([self.name, symbol]), mark, reading)

    def _message(self, target: Path) -> str:
        return message_in(target, self.secrets) if self.source.kind == "http" else ""

    def _read_reply(self, reply: Reply, target: Path, origin: str, symbol: str) -> Reading | None:
        """Read a reply's prices. If it has none, what it says instead may be the cause."""
        try:
            reading = self._read(target, origin, symbol or None, self.name)
        except RefusalError:
            refuse_a_complaint(self._message(target))
            if not says_no_data(self._message(target)):
                raise
            reading = None
        if reading is None:
            message = self._message(target)
            refuse_a_complaint(message)
            if says_no_data(message) and self._last_received(symbol):
                self._note(symbol, [f"the server answered {quoted(message)}"])
            return None
        for each in reading.deliveries:
            each.issues.extend(replace(i, symbol=each.symbol, origin=origin) for i in reply.issues)
        return reading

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
        self, path: Path, origin: str, symbol: str | None = None, default: str | None = None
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
                issues[:] = [replace(i, message=hidden(i.message, self.secrets)) for i in issues]
        reading.refused = {name: hidden(why, self.secrets) for name, why in reading.refused.items()}
        return reading


def definition_of(source: Source, options: ReadOptions) -> str:
    """Return the hash, which keys such as the time-out and the list of symbols do not affect."""
    asked = source.model_dump_json(include=_SOURCE_KEYS | _changed(source) & {"repair"})
    reading = options.model_dump_json(include=_READING_KEYS | _changed(options))
    return hashlib.sha256((asked + reading).encode()).hexdigest()[:16]


def _changed(section: BaseModel) -> set[str]:
    return set(section.model_dump(exclude_defaults=True))
