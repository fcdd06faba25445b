"""The full backtests: every test and comparison, run by a worker on a symbol's whole history."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from evtcore import LossSeries
from evtcore.backtests import COUNT_TESTS, REGULATORY_TESTS, ModelForecasts, score_models
from evtcore.horizons import end_to_end

from ....config import SUPPLIED, Settings
from ...base.outcome import Outcome
from ...data.portfolios import earlier_losses
from ...data.symbols import Symbol, read_realised_losses
from ...store import Store, backtests as sql, horizons as horizon_sql
from ...store.bulk import Columns, concatenated, rows_of
from ...store.journal import ALL_HISTORY, forget_progress
from ...store.missing_days import read_missing_days
from ...store.models import definition_names, uncheckable_definitions
from ..forecasting import check_forecasts
from ..steps import Chunk, Step
from ._coverage import PER_CALENDAR_DAY, CoverageTests, period_of, unpriced_positions
from ._scope import Scope, results_key

# Scoring this many days takes about as long as forecasting one.
_DAYS_SCORED_PER_FORECAST = 32
_ONE_PNL = "only on the P&L in `losses`; desk_exceptions has both"


def one_day_steps(
    store: Store, settings: Settings, run_id: int, symbols: Mapping[str, Symbol], scope: Scope
) -> list[Step]:
    """Return the steps that backtest the one-day forecasts, in order."""
    outdated = {}
    if scope.on_request and not scope.as_issued:
        outdated = {
            plan.symbol: f"not backtested, since its forecasts no longer hold "
            f"({plan.stale[0].reason}). Recompute them with `tailwatch run`, or score them as "
            "they are with --as-issued."
            for plan in check_forecasts(store, settings, symbols, as_defined_then=True)
            if plan.stale
        }
    context = (
        store,
        settings,
        run_id,
        {name: symbols[name] for name in symbols if name not in outdated},
    )
    full = (RequestedBacktests if scope.narrowed else FullBacktests)(*context, scope)
    full.outcome.failures |= outdated
    return [full] if scope.narrowed else [CoverageTests(*context), full]


def horizon_steps(
    store: Store, settings: Settings, run_id: int, symbols: Mapping[str, Symbol]
) -> list[Step]:
    """Return the steps that backtest the horizons, in order."""
    forecast = horizon_sql.symbols_with_horizons(store)
    context = store, settings, run_id, {name: symbols[name] for name in symbols if name in forecast}
    return [HorizonLosses(*context), HorizonBacktests(*context, Scope.routine(settings))]


class _Backtests(Step):
    """What the steps that score share. Each reads whole histories, whenever the change was."""

    title, table = "Backtesting", "backtests"

    def __init__(
        self,
        store: Store,
        settings: Settings,
        run_id: int,
        symbols: Mapping[str, Symbol],
        scope: Scope,
    ) -> None:
        super().__init__(store, settings, run_id, symbols)
        self.scope = scope

    def settings_key(self) -> str | None:
        """Return the key of all backtests."""
        return results_key(self.settings)

    def save(self, rows: Columns) -> None:
        """Add results to the step's table."""
        sql.add_results(self.store, self.table, rows, self.run_id)

    def _chunks(self, last_dates: Mapping[str, date], horizon: int = 1) -> Iterator[Chunk]:
        """Yield the work of scoring each symbol up to a target date."""
        store, scope, symbols = self.store, self.scope, list(last_dates)
        names, uncheckable = definition_names(store), uncheckable_definitions(store)
        missing = read_missing_days(store, symbols) if horizon == 1 else {}
        for symbol, series, forecasts, fits in sql.read_for_backtests(
            store, symbols, horizon, scope.as_issued
        ):
            if scope.as_issued:
                earlier = earlier_losses(store, symbol)
                series, forecasts, fits = _as_then_held(series, forecasts, fits, earlier)
            kept = series.dates <= np.datetime64(last_dates[symbol])
            kept &= series.start_dates >= np.datetime64(scope.start or date.min)
            kept &= series.start_dates <= np.datetime64(scope.end or date.max)
            series = series.take(kept)
            work = _Work(
                symbol,
                horizon,
                scope.for_symbol(self.symbols[symbol], self.settings),
                series,
                unpriced_positions(series, missing.get(symbol, series.dates[:0])),
                forecasts,
                fits,
                names,
                uncheckable,
                self.settings.forecast.levels,
            )
            yield Chunk(symbol, len(series) // _DAYS_SCORED_PER_FORECAST, work.compute)


class FullBacktests(_Backtests):
    """The tests that need more than counts, up to each symbol's checkpoint or else on request."""

    name, reads = sql.FULL, ("prices", "forecasts")

    def due(self) -> dict[str, date]:
        """Return the symbols with a new checkpoint, or a change in the days that were tested."""
        if self.scope.confidence_sets:  # these are not among the routine results
            return dict.fromkeys(self.symbols, ALL_HISTORY)
        changed, checkpoints = super().due(), sql.read_checkpoints(self.store)
        reached, due = sql.last_dates(self.store), {}
        for symbol in self.symbols:
            counted, tested = reached.get(symbol, (date.min, date.min))
            behind = self.scope.on_request and tested < counted
            if behind or changed.get(symbol, date.max) <= max(checkpoints[symbol].day, tested):
                due[symbol] = ALL_HISTORY
        return due

    def prepare(self, batch: Mapping[str, date], workers: int) -> list[Chunk]:
        """Delete the results that are to be replaced, and return the work."""
        with self.store.transaction():
            sql.delete_results(self.store, list(batch), coverage=False)
            forget_progress(self.store, self.name, batch)
        self.outcome.counts["symbols_given_every_test"] += len(batch)
        if self.scope.on_request:
            return list(self._chunks(dict.fromkeys(batch, date.max)))
        checkpoints = sql.read_checkpoints(self.store)
        return list(self._chunks({symbol: checkpoints[symbol].day for symbol in batch}))

    def save(self, rows: Columns) -> None:
        """Add all but the coverage tests, which have a step of their own."""
        super().save(
            rows_of(rows, np.array([test not in COUNT_TESTS for test in rows["test"]], bool))
        )


class RequestedBacktests(_Backtests):
    """Every test for a narrower question. The results are kept under the run's number."""

    name, reads, table = "requested backtests", (), "requested_backtests"

    def settings_key(self) -> None:
        """Record no progress, since each request is answered anew."""

    def prepare(self, batch: Mapping[str, date], workers: int) -> list[Chunk]:
        """Return the work."""
        self.outcome.counts.update(
            symbols_backtested=len(batch), symbols_given_every_test=len(batch)
        )
        return list(self._chunks(dict.fromkeys(batch, date.max)))


class HorizonLosses(Step):
    """Stores the losses over each horizon, and marks periods that are laid end to end."""

    name, title = horizon_sql.LOSSES, "Adding up losses"
    # A book's period ends on prices of what it has since sold, which are among its inputs.
    reads = ("prices", "inputs")

    def settings_key(self) -> str:
        """Return the horizons."""
        return str(self.settings.forecast.horizons)

    def prepare(self, batch: Mapping[str, date], workers: int) -> list[Chunk]:
        """Replace the periods that have changed. That is quicker here than on a worker."""
        store, since, periods = self.store, min(batch.values()), {}
        symbols = [self.symbols[name] for name in batch]
        ends = horizon_sql.last_tested_ends(store, since)
        for symbol, horizons in read_realised_losses(store, self.settings, symbols, since):
            parts = []
            for horizon, losses in horizons.items():
                own = rows_of(losses._asdict(), losses.target_date >= np.datetime64(since))
                tested = own["as_of"] >= np.datetime64(ends.get((symbol, horizon), date.min))
                tested[tested] = end_to_end(own["as_of"][tested], own["target_date"][tested])
                parts.append(own | {"horizon": np.full(len(tested), horizon), "tested": tested})
            periods[symbol] = concatenated(parts)
        with store.transaction():
            changed = horizon_sql.set_horizon_losses(store, periods, since)
            forget_progress(store, horizon_sql.BACKTESTS, changed)
        return []


class HorizonBacktests(_Backtests):
    """The one-day tests on periods in the place of days, less the supervisors' rules."""

    name, title, reads = horizon_sql.BACKTESTS, "Backtesting horizons", ("horizons",)
    table = "horizon_backtests"

    def due(self) -> dict[str, date]:
        """Return the symbols for which a tested period, or the forecast of one, has changed."""
        changed = super().due()
        last = horizon_sql.last_tested_days(self.store) if changed else {}
        return {name: ALL_HISTORY for name in changed if changed[name] <= last.get(name, date.min)}

    def prepare(self, batch: Mapping[str, date], workers: int) -> list[Chunk]:
        """Delete the results that are to be replaced, and return the work."""
        horizon_sql.delete_horizon_backtests(self.store, list(batch))
        whole, horizons = dict.fromkeys(batch, date.max), self.settings.forecast.horizons
        return [chunk for horizon in horizons for chunk in self._chunks(whole, horizon)]


@dataclass(frozen=True)
class _Work:
    """One symbol's losses over a horizon, and its forecasts and fits as columns in any order."""

    symbol: str
    horizon: int
    scope: Scope
    series: LossSeries
    unpriced: np.ndarray
    forecasts: Columns
    fits: Columns
    names: Mapping[int, str]
    uncheckable: set[int]
    levels: Sequence[float]

    def compute(self, outcome: Outcome) -> Columns:
        """Return rows of `backtests`, with `horizon` if that is more than a day."""
        rows = sql.as_columns(list(self._rows()))
        if self.horizon > 1:
            del rows["missing_in_window"]
            rows["horizon"] = np.full(len(rows["test"]), self.horizon)
        return rows

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        scope, dates = self.scope, self.series.dates
        forecasts: dict[float, dict[str, ModelForecasts]] = {}
        not_forecast, unchecked = {}, {self.names[id_] for id_ in self.uncheckable & self._fitted}
        for name, level, own in self._by_model():
            not_forecast[name, level] = own.days_not_forecast
            if name in unchecked:
                own = ModelForecasts(np.full(len(dates), np.nan), period=slice(0))
            forecasts.setdefault(level, {})[name] = own
        for name, level, result, span, missing in score_models(
            self.series.losses,
            forecasts,
            benchmark=scope.benchmark,
            tested=scope.scored,
            compared=set(scope.compared) - unchecked,
            simulated=scope.simulated,
            confidence_sets=scope.confidence_sets,
            regulatory=self.horizon == 1,
            unpriced=self.unpriced,
        ):
            shown = result._replace(reason=PER_CALENDAR_DAY) if name in unchecked else result
            if name == SUPPLIED and result.test in REGULATORY_TESTS:
                shown = result._replace(reason="; ".join(filter(None, (result.reason, _ONE_PNL))))
            first, last = (dates[day].item() for day in span) if span else (None, None)
            yield self.symbol, name, level, *shown, not_forecast[name, level], first, last, missing

    @property
    def _fitted(self) -> set[int]:
        return set(np.unique(self.fits["definition_id"]).tolist())

    def _by_model(self) -> Iterator[tuple[str, float, ModelForecasts]]:
        for id_ in sorted(self._fitted):
            fits = rows_of(self.fits, self.fits["definition_id"] == id_)
            forecasts = rows_of(self.forecasts, self.forecasts["definition_id"] == id_)
            volatility, tried = self._aligned(fits, "volatility", "day")
            period = period_of(~np.isnan(tried))
            # A model that failed on every day still gets its rows, with all days missing.
            for level in np.unique(forecasts["level"]).tolist() or self.levels:
                own = rows_of(forecasts, forecasts["level"] == level)
                var, es, shape = self._aligned(own, "var", "es", "tail_shape")
                yield (
                    self.names[id_],
                    level,
                    ModelForecasts(var, es, volatility, shape, None, period),
                )

    def _aligned(self, rows: Columns, *names: str) -> np.ndarray:
        """Lay columns beside the losses that start on their `day`, with NaN where they lack one."""
        days = self.series.start_dates.astype(np.int32)
        position = np.searchsorted(days, rows["day"])
        found = position < len(days)
        found[found] = days[position[found]] == rows["day"][found]
        aligned = np.full((len(names), len(days)), np.nan)
        aligned[:, position[found]] = [rows[name][found] for name in names]
        return aligned


def _as_then_held(
    series: LossSeries, forecasts: Columns, fits: Columns, earlier: Sequence[tuple[int, LossSeries]]
) -> tuple[LossSeries, Columns, Columns]:
    """Give each day the loss of the portfolio that its first forecast was made for.

    A model that forecast the day only later, for other weights, goes without it.
    """
    if not earlier or not len(fits["day"]):
        return series, forecasts, fits
    ends, versions = [end for end, _ in earlier], [*(each for _, each in earlier), series]
    days, place = np.unique(fits["day"], return_inverse=True)
    held = np.full(len(days), len(ends))
    np.minimum.at(held, place, np.searchsorted(ends, fits["run_id"], side="right"))

    def made_for_it(columns: Columns) -> Columns:
        own = np.searchsorted(ends, columns["run_id"], side="right")
        return rows_of(columns, own == held[np.searchsorted(days, columns["day"])])

    parts = [
        version.take(np.isin(version.start_dates.astype(np.int64), days[held == number]))
        for number, version in enumerate(versions)
    ]
    dates, losses, starts = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("dates", "losses", "start_dates")
    )
    joined = LossSeries(dates, losses, starts, series.unit).take(np.argsort(starts))
    return joined, made_for_it(forecasts), made_for_it(fits)
