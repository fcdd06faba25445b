from tailwatch.config import Settings
from tailwatch.tasks.data.ingest import store_series
from tailwatch.tasks.data.symbols import FALLBACK_MODEL
from tailwatch.tasks.risk import backtesting
from tailwatch.tasks.store import Workspace, open_working
from tailwatch.tasks.store.runs import recorded_run


def test_a_short_series_has_its_leading_model_simulated(tmp_path, sp500_closes):
    workspace, settings = (
        Workspace.at(tmp_path),
        Settings(forecast={"models": ["ensemble", FALLBACK_MODEL]}),
    )
    lengths = {"LONG": 1200, "SHORT": settings.active_models[FALLBACK_MODEL].losses_needed + 10}
    series = {
        name: (sp500_closes.index[:days].to_numpy(), sp500_closes.to_numpy()[:days])
        for name, days in lengths.items()
    }
    with recorded_run(workspace, "ingest") as run, open_working(workspace) as store:
        store_series(store, settings, run.run_id, series, "test")
        scope = backtesting.Scope.routine(settings)
        jobs = backtesting.prepare_backtests(store, settings, list(lengths), scope)
    assert [job.scope.simulated for job in jobs] == [("ensemble",), ("ensemble", FALLBACK_MODEL)]
