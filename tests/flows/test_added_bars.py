from tailwatch.config import ReadOptions, load_settings
from tailwatch.flows import backfill
from tailwatch.tasks.data.ingest import ingest_files
from tailwatch.tasks.store import Workspace


def test_loading_a_file_again_with_its_bars_renews_only_the_range_models(workspace, closes):
    workspace.load(X=closes[:310])
    assert backfill(workspace.root).counts["fits"]
    others = "FROM forecasts WHERE model NOT LIKE 'range%' ORDER BY ALL"
    before = workspace.sql(others)
    file = workspace.root / "X.csv"
    table = closes[:310].rename_axis("date").to_frame("close")
    table.assign(high=table.close + 3, low=table.close - 2).to_csv(file)
    settings = load_settings(workspace.root)
    loaded = ingest_files(Workspace.at(workspace.root), settings, [str(file)], ReadOptions())
    assert loaded.counts == {"bars added": 310}
    assert backfill(workspace.root).counts["fits_replaced"] == 2 * 60
    assert workspace.sql(others) == before
