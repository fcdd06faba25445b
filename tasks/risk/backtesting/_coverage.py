"""The nightly part of backtesting: coverage tests, rolling windows and the checkpoint."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from evtcore import LossSeries
from evtcore.backtests import (
    REGULATORY_TESTS,
    count_hits,
    missing_flags,
    run_count_tests,
    tail_probability,
)

from ....config import SUPPLIED
from ...store import backtests as sql
from ...store.bulk import Columns, rows_of
from ...store.losses import read_losses
from ...store.missing_days import read_missing_days
from ...store.models import definition_names, uncheckable_definitions
from ...store.rolling import RollingHits, replace_rolling_hits, set_rolling_window
from ..steps import Chunk, Step
from ._scope import results_key

PER_CALENDAR_DAY = (
    'weekends = "distribute" gives VaR per calendar day, which cannot be backtested against '
    "trading-day losses"
)
# While a model has no more scored days than this, each one moves its tests and is cheap to score.
_YOUNG_DAYS = 100


def period_of(tried: np.ndarray) -> slice:
    """Return the days from the first to the last that are flagged."""
    return slice(tried.argmax(), len(tried) - tried[::-1].argmax()) if tried.any() else slice(0)


def unpriced_positions(series: LossSeries, missing_days: np.ndarray) -> np.ndarray:
    """Return the position of the loss that spans each trading day without a usable price."""
    if not (len(series) and len(missing_days)):
        return np.empty(0, np.int64)
    return np.searchsorted(series.dates, missing_days[missing_days > series.start_dates[0]])


class _Record(NamedTuple):
    """One model at one level. `scored` holds positions of losses, and `hit` a flag for each."""

    model: str
    level: float
    checkable: bool
    scored: np.ndarray
    hit: np.ndarray
    missing: np.ndarray
    days_not_forecast: int


class CoverageTests(Step):
    """Counts each model's hits in the store, so that no worker is needed."""

    name, title, reads = sql.COVERAGE, "Counting hits", ("prices", "forecasts")

    def settings_key(self) -> str:
        """Return the key of all backtests."""
        return results_key(self.settings)

    def due(self) -> dict[str, date]:
        """Add the symbols with other missing days, which a calendar can show without any price."""
        set_rolling_window(self.store, self.settings.backtest.rolling_window)
        changed, checkpoints = super().due(), sql.read_checkpoints(self.store)
        others = [name for name in self.symbols if name in checkpoints and name not in changed]
        for symbol, days in read_missing_days(self.store, others).items():
            if _checksum(days) != checkpoints[symbol].missing_days:
                changed[symbol] = date.max
        return changed

    def prepare(self, batch: Mapping[str, date], workers: int) -> list[Chunk]:
        """Replace the symbols' coverage tests and checkpoints, and their changed rolling hits."""
        store, symbols, window = self.store, list(batch), self.settings.backtest.rolling_window
        losses, missing = read_losses(store, symbols), read_missing_days(store, symbols)
        records = dict(self._records(losses, missing))
        rolling, checkpoints = {}, {}
        for symbol, own in records.items():
            dates, headline = losses[symbol].dates, self.symbols[symbol].headline
            rolling[symbol] = _rolling_hits(own, dates, window, batch[symbol])
            checkpoints[symbol] = sql.Checkpoint(
                _checkpoint_day(own, dates, headline),
                headline,
                _checksum(missing[symbol]),
                zlib.crc32(repr([record[:3] for record in own]).encode()),
            )
        with store.transaction():
            sql.delete_results(store, symbols, coverage=True)
            sql.add_results(store, "backtests", self._own(_results(records, losses)), self.run_id)
            replace_rolling_hits(store, rolling)
            sql.write_checkpoints(store, checkpoints)
        self.outcome.counts["symbols_backtested"] += len(symbols)
        return []

    def _own(self, rows: Columns) -> Columns:
        """Leave out the rules on a desk's supplied VaR, which look at both of its P&Ls."""
        if not rows or not any(each.kind == "desk" for each in self.symbols.values()):
            return rows
        rules = np.array([test in REGULATORY_TESTS for test in rows["test"]])
        return rows_of(rows, ~(rules & (rows["model"] == SUPPLIED)))

    def _records(
        self, losses: Mapping[str, LossSeries], missing: Mapping[str, np.ndarray]
    ) -> Iterator[tuple[str, list[_Record]]]:
        names, uncheckable = definition_names(self.store), uncheckable_definitions(self.store)
        levels = self.settings.forecast.levels
        days = {symbol: series.start_dates for symbol, series in losses.items()}
        for symbol, definitions in sql.read_hits(self.store, days):
            unpriced, records = unpriced_positions(losses[symbol], missing[symbol]), []
            for id_, (made, failed, hits, made_at) in definitions.items():
                period, checkable = period_of(made | failed), id_ not in uncheckable
                # A model that failed on every day still gets its rows, with all days missing.
                for level in made_at or hits or levels:
                    own, hit = made_at.get(level, made), hits.get(level, np.zeros_like(made))
                    scored, lacking = np.flatnonzero(own & checkable), int((~own[period]).sum())
                    flags = missing_flags(own, period if checkable else slice(0), unpriced)
                    records.append(
                        _Record(names[id_], level, checkable, scored, hit[scored], flags, lacking)
                    )
            yield symbol, records


def _checksum(days: np.ndarray) -> int:
    return zlib.crc32(days.astype("<i8").tobytes())


def _results(records: Mapping[str, Sequence[_Record]], losses: Mapping[str, LossSeries]) -> Columns:
    """Return the coverage tests as columns of `backtests`."""
    every = [(symbol, record) for symbol, own in records.items() for record in own]
    if not every:
        return {}
    counts = [
        count_hits(tail_probability(record.level), record.hit, record.missing)
        for _, record in every
    ]
    results = run_count_tests(counts)
    results["reason"][[not record.checkable for _, record in every]] = PER_CALENDAR_DAY
    spans = np.full((len(every), 2), np.datetime64("NaT", "s"))
    for span, (symbol, record) in zip(spans, every, strict=True):
        if len(record.scored):
            span[:] = losses[symbol].dates[record.scored[[0, -1]]]
    shared = {
        "symbol": np.array([symbol for symbol, _ in every], object),
        "model": np.array([record.model for _, record in every], object),
        "level": np.array([record.level for _, record in every]),
        "missing": np.array([record.days_not_forecast for _, record in every]),
        "first_date": spans[:, 0],
        "last_date": spans[:, 1],
    }
    tests = results["test"].shape[1]
    return {name: column.repeat(tests) for name, column in shared.items()} | {
        name: column.ravel() for name, column in results.items()
    }


def _rolling_hits(
    records: Sequence[_Record], dates: np.ndarray, window: int, since: date
) -> RollingHits:
    """Return the hits in each record's last `window` scored days, for the days from a date on."""
    start = int(dates.searchsorted(np.datetime64(since)))
    counts = np.full((len(records), len(dates) - start), -1, np.int16)
    for row, record in zip(counts, records, strict=True):
        first = max(int(record.scored.searchsorted(start)), window - 1)
        so_far = np.append(0, record.hit[first - window + 1 :].cumsum())
        row[record.scored[first:] - start] = so_far[window:] - so_far[:-window]
    return RollingHits(since, dates[start:], [record[:2] for record in records], counts)


def _checkpoint_day(records: Sequence[_Record], dates: np.ndarray, headline: str) -> date:
    """Return the last target date that the full backtests are to cover.

    That is the latest of a month's last day, once a later loss shows it to be the last; a hit of
    the headline at its highest level; and any of a model's first _YOUNG_DAYS scored days. While
    nothing has been scored it is the newest day.
    """
    if not (scored := [record for record in records if len(record.scored)]):
        return dates[-1].item() if len(dates) else date.min
    days = [dates.searchsorted(dates[-1].astype("datetime64[M]")) - 1]
    days += [record.scored[:_YOUNG_DAYS][-1] for record in scored]
    if own := [record for record in scored if record.model == headline]:
        highest = max(own, key=lambda record: record.level)
        days += list(highest.scored[highest.hit][-1:])
    return date.fromisoformat(str(dates[max(days)]))
