"""Picking up the new and changed files of [desks], and storing their figures."""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....config import RefusalError, Settings
from ...base.hashing import text_hash
from ...base.outcome import Issue, Outcome
from ...store import Store, desks as sql, prices as price_sql
from ...store.bulk import repeated
from ...store.data_issues import add_issues
from ..prices import expand, last_possible_day
from ..supplied import DeskSeries, SuppliedFile, read_supplied
from ..tables import listed, naming
from ._histories import describe, figures_of, prepare
from ._wording import with_keys

# Scopes of `_price_marks`.
_FILES, _LAYOUTS = "desk file", "desk layout"
# Files that were written closer together than this arrived at once, and go in order of name.
_SAME_DELIVERY_SECONDS = 2.0
_DAYS_TO_NEXT_FORECAST = 7
_DAYS_TO_COMPARE = 20
_NOT_FOR_READING = {
    "path",
    "confirm",
    "challengers",
    "calendar",
    "holidays",
    "stale_after_weekdays",
}


class _Mark(NamedTuple):
    """A file as it was last read. `sequence` is its place in the order of arrival."""

    state: str
    digest: str
    settings_key: str
    sequence: int
    first: str = ""
    last: str = ""


class _File(NamedTuple):
    """A file's figures by desk, and the descriptions of how it was read."""

    origin: str
    mark: _Mark
    figures: dict[str, list[tuple[sql.Figure, np.ndarray]]]
    readings: dict[tuple[str, float], str]


def load_desks(store: Store, root: Path, settings: Settings, run_id: int) -> Outcome:
    """Store what is new in the files of every table under [desks].

    A file that is refused is a failure of every run until it is corrected or taken away.
    """
    outcome = Outcome()
    for source in settings.desks:
        try:
            outcome.include(_Inbox(store, root, settings, run_id, source).load())
        except RefusalError as refusal:
            outcome.failures[f"desks.{source}"] = with_keys(str(refusal), source)
    issues = []
    for desk, days, first, last in sql.restatements(store, run_id):
        which = f"{first} were" if days == 1 else f"{days:,} days from {first} to {last} were"
        message = f"its figures of {which} restated; replaced_desk_figures has the old ones"
        issues.append(Issue("restated_figures", message, desk, last, origin=f"run {run_id}"))
        outcome.counts["desk_days_restated"] += days
    add_issues(store, run_id, issues)
    return outcome


def forget_desks(store: Store, run_id: int, symbols: Collection[str]) -> None:
    """Archive the figures of any desks among some symbols, so that their files are read again."""
    desks = {name: source for name, source in sql.desk_sources(store).items() if name in symbols}
    sql.forget_desks(store, run_id, desks)
    for source in set(desks.values()):
        marks = _marks(store, source)
        _write_marks(store, source, {at: marks[at]._replace(settings_key="") for at in marks})


def _stored(store: Store, scope: str, source: str) -> dict[str, Any]:
    marks = ((*json.loads(key), text) for key, text in price_sql.load_marks(store, scope).items())
    return {name: json.loads(text) for own, name, text in marks if own == source}


def _marks(store: Store, source: str) -> dict[str, _Mark]:
    return {origin: _Mark(*fields) for origin, fields in _stored(store, _FILES, source).items()}


def _write_marks(store: Store, source: str, marks: Mapping[str, Any], scope: str = _FILES) -> None:
    texts = {json.dumps([source, name]): json.dumps(mark) for name, mark in marks.items()}
    price_sql.write_marks(store, scope, texts)


def _in_order_of_arrival(files: Mapping[str, Path]) -> list[str]:
    written = sorted((path.stat().st_mtime, origin) for origin, path in files.items())
    gaps = np.diff([time for time, _ in written], prepend=0.0) > _SAME_DELIVERY_SECONDS
    return [
        origin for _, origin in sorted(zip(gaps.cumsum(), (at for _, at in written), strict=True))
    ]


class _Inbox:
    """The files of one table under [desks]."""

    def __init__(
        self, store: Store, root: Path, settings: Settings, run_id: int, source: str
    ) -> None:
        self._store, self._root, self._run_id, self._source = store, root, run_id, source
        self._desk, self._limits = settings.desks[source], settings.limits
        self._marks, self._layouts = _marks(store, source), _stored(store, _LAYOUTS, source)
        sources = sql.desk_sources(store)
        # The desks of a table that has been renamed go to the one that now delivers them.
        free = {name for name, own in sources.items() if own == source or own not in settings.desks}
        self._names = {name.casefold(): name for name in free}
        self._own = {name for name, own in sources.items() if own == source}
        self._taken = {*price_sql.series_kinds(store), *settings.books, *settings.portfolios} - free
        self._outcome = Outcome()

    def load(self) -> Outcome:
        """Read the files that are due, and store them in their order of arrival."""
        due, read, refused = dict(self._due()), dict[str, _File](), {}
        # A file whose dates could be read in two ways may be settled by one that follows it.
        for is_last in (False, True):
            for origin, (path, mark) in due.items():
                if origin not in read:
                    try:
                        file = self._read(origin, path, mark)
                        if origin not in self._marks:
                            _refuse_another_desk(file, read.values(), self._source)
                        read[origin] = file
                    except RefusalError as refusal:
                        if is_last:
                            cause = str(refusal).removeprefix(f"{path}: ")
                            refused[origin] = with_keys(cause, self._source)
        self._outcome.failures |= refused
        sequences = {at: mark.sequence for at, mark in self._marks.items()}
        sequences |= {at: file.mark.sequence for at, file in read.items()}
        for group in _without_overlaps(sorted(read.values(), key=lambda it: it.mark.sequence)):
            self._save(group, sequences)
        return self._outcome

    def _due(self) -> Iterator[tuple[str, tuple[Path, _Mark]]]:
        """Yield the files whose contents, or the settings for reading them, have changed."""
        root, marks = self._root, self._marks
        files = {
            (path.relative_to(root) if path.is_relative_to(root) else path).as_posix(): path
            for path in expand(self._desk.path, root)
        }
        if not (files or self._own):
            raise RefusalError(f"{self._desk.path}: no file matches. Check its `path`.")
        key = str(text_hash(self._desk.model_dump_json(exclude=_NOT_FOR_READING)))
        sequence, touched = (
            max((mark.sequence for mark in marks.values()), default=0),
            dict[str, _Mark](),
        )
        # So a file that is moved to an archive folder, or copied, restates nothing.
        by_digest = {mark.digest: mark for mark in marks.values()}
        with naming(self._desk.path):
            for origin in _in_order_of_arrival(files):
                status, known = files[origin].stat(), marks.get(origin)
                state = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
                if not (known and known.state == state):
                    try:
                        with naming(origin), files[origin].open("rb") as file:
                            digest = hashlib.file_digest(file, "sha256").hexdigest()
                    except RefusalError as refusal:
                        self._outcome.failures[origin] = str(refusal)
                        continue
                    sequence += 1
                    same = known if known and known.digest == digest else by_digest.get(digest)
                    known = (
                        same._replace(state=state) if same else _Mark(state, digest, "", sequence)
                    )
                    touched |= {origin: known} if same else {}
                if known.settings_key != key:
                    yield origin, (files[origin], known._replace(settings_key=key))
        _write_marks(self._store, self._source, touched)

    def _as_remembered(self, path: Path) -> SuppliedFile:
        """Read a file with the date order and decimal mark of earlier ones with its headings."""
        desk = self._desk

        def read(dialect: Mapping[str, str]) -> SuppliedFile:
            options = desk.read_options
            unset = {key: each for key, each in dialect.items() if getattr(options, key) == "auto"}
            options, as_of = options.model_copy(update=unset), desk.var_dated == "as-of"
            return read_supplied(
                path, desk.level or None, desk.columns, options, self._limits, as_of, desk.columns
            )

        for dialect in {json.dumps(each): each for each in self._layouts.values()}.values():
            try:
                file = read(dialect)
            except RefusalError:
                continue
            if self._layouts.get(json.dumps(file.headings)) == dialect:
                return file
        return read({})

    def _read(self, origin: str, path: Path, mark: _Mark) -> _File:
        file = self._as_remembered(path)
        with naming(str(path)):
            desks = self._by_desk(file.series)
            every = [series for own in desks.values() for series in own]
            _refuse_future(every)
            prepare(deepcopy(every), self._desk)  # what it refuses must not reach the store
            figures = {desk: list(figures_of(own)) for desk, own in desks.items()}
        layout = json.dumps(file.headings)
        if layout not in self._layouts:
            notes = (each.message for each in (*file.issues, *every[0].issues) if not each.severity)
            self._outcome.note(
                "reading", [with_keys(f"{origin}: {n}", self._source) for n in notes]
            )
        self._layouts[layout] = self._layouts.get(layout, {}) | file.dialect
        first = str(min(series.dates[0] for series in every))
        last = str(max(series.dates[-1] for series in every))
        readings = {(desk, s.level): describe(s, file) for desk, own in desks.items() for s in own}
        return _File(origin, mark._replace(first=first, last=last), figures, readings)

    def _by_desk(self, every: Sequence[DeskSeries]) -> dict[str, list[DeskSeries]]:
        """Return the series of the firm's own model, under the name that each desk is stored by."""
        desks, wanted = {}, self._desk.model
        for label, found in groupby(sorted(every, key=lambda it: it.desk), lambda it: it.desk):
            name = self._names.get((label or self._source).casefold(), label or self._source)
            if name in self._taken:
                raise RefusalError(
                    f"{name} is already the name of another symbol, or of a desk in another table. "
                    "Rename one of them, or put all of a desk's files under one table."
                )
            own = list(found)
            models = list(dict.fromkeys(series.model for series in own))
            if wanted and models != [""]:
                own = [series for series in own if series.model.casefold() == wanted.casefold()]
            if not own or (len(models) > 1 and not wanted):
                raise RefusalError(
                    f"{name} has VaR from {listed(models)}. Say which is the firm's own, as in "
                    f"model = {json.dumps(models[0])} under [desks.{self._source}]."
                )
            desks[self._names.setdefault(name.casefold(), name)] = own
        return desks

    def _save(self, files: Sequence[_File], sequences: Mapping[str, int]) -> None:
        store, keys = self._store, {}
        for text in {text for file in files for text in file.readings.values()}:
            keys[text] = int(text_hash(text) >> np.uint64(1))
        parts = [
            (
                desk,
                file.origin,
                keys.get(file.readings.get((desk, figure.level or 0), ""), 0),
                figure,
                fills,
            )
            for file in files
            for desk, own in file.figures.items()
            for figure, fills in own
        ]
        desks, origins, readings, figures, fills = zip(*parts, strict=True)
        sizes = [len(each) for each in fills]
        columns = {
            "symbol": repeated(desks, sizes),
            "date": np.concatenate([each.dates for each in figures]).astype("datetime64[s]"),
            "figure": repeated([each.name for each in figures], sizes),
            "level": np.repeat([each.level or np.nan for each in figures], sizes),
            "value": np.concatenate([each.values for each in figures]),
            "origin": repeated(origins, sizes),
            "reading": np.repeat(readings, sizes),
            "fills": np.concatenate(fills),
        }
        covers = [cover for file in files for cover in self._covers(file)]
        new = dict.fromkeys(
            set(desks) - self._own, price_sql.Series("desk", None, self._source, "money")
        )
        with store.transaction():
            price_sql.write_series(store, self._run_id, new)
            sql.add_readings(store, {key: text for text, key in keys.items()})
            added = sql.merge_figures(store, self._run_id, columns, covers, sequences)
            _write_marks(store, self._source, {file.origin: file.mark for file in files})
            _write_marks(store, self._source, self._layouts, _LAYOUTS)
        self._own |= new.keys()
        self._outcome.counts.update(desk_files_read=len(files), desk_days_added=added)

    def _covers(self, file: _File) -> Iterator[sql.FileCover]:
        """Yield each desk's span in a file, which includes any days that were cut from its end."""
        now, before = file.mark, self._marks.get(file.origin)
        last = max(now.last, before.last) if before and before.first == now.first else now.last
        span = date.fromisoformat(now.first), date.fromisoformat(last)
        reread = bool(before and before.digest == now.digest)
        for desk, figures in file.figures.items():
            days = max(len(figure.dates) for figure, _ in figures)
            yield sql.FileCover(file.origin, desk, now.sequence, *span, days, reread)


def _refuse_future(every: Sequence[DeskSeries]) -> None:
    for series in every:
        has_pnl = ~np.isnan(list(series.outcomes.values())).all(axis=0)
        latest = np.datetime64(last_possible_day()) + _DAYS_TO_NEXT_FORECAST * ~has_pnl
        for row in np.flatnonzero(series.dates > latest)[:1]:
            raise RefusalError(
                f"{series.place(row)}: {series.dates[row]} has not come. Correct it."
            )


def _refuse_another_desk(file: _File, others: Iterable[_File], desk: str) -> None:
    """Refuse a file without a desk column that disagrees with another on most of their days."""

    def pnl(each: _File) -> sql.Figure:
        return next(figure for figure, _ in each.figures[desk] if figure.level is None)

    if desk not in file.figures or len(pnl(file).dates) < _DAYS_TO_COMPARE:
        return
    for other in (each for each in others if desk in each.figures):
        _, own, their = np.intersect1d(pnl(file).dates, pnl(other).dates, return_indices=True)
        differing = np.abs(pnl(file).values[own] - pnl(other).values[their]) > 0.0
        if len(own) >= _DAYS_TO_COMPARE and differing.mean() > 0.5:
            raise RefusalError(
                f"it gives another P&L than {other.origin} on {differing.sum():,} days, as if for "
                "another desk. Give each desk a table under [desks], or add a desk column. If it "
                "does restate that file, take that one away."
            )


def _without_overlaps(files: Sequence[_File]) -> Iterator[list[_File]]:
    """Group consecutive files that cannot give one desk's day twice, and so are stored at once."""
    group: list[_File] = []
    spans: dict[str, tuple[str, str]] = {}
    for file in files:
        first, last = file.mark.first, file.mark.last
        if any(spans[d][0] <= last and first <= spans[d][1] for d in spans.keys() & file.figures):
            yield group
            group, spans = [], {}
        group.append(file)
        for desk in file.figures:
            earliest, latest = spans.get(desk, (first, last))
            spans[desk] = min(earliest, first), max(latest, last)
    if group:
        yield group
