import pytest


@pytest.mark.slow
def test_loading_a_file_again_with_its_bars_renews_only_the_range_models(workspace, closes):
    workspace.load(X=closes[:310])
    assert workspace.backfill().counts["fits"]
    others = "FROM forecasts WHERE model NOT LIKE 'range%' ORDER BY ALL"
    before = workspace.sql(others)
    file = workspace.root / "X.csv"
    table = closes[:310].rename_axis("date").to_frame("close")
    table.assign(high=table.close + 3, low=table.close - 2).to_csv(file)
    assert "Stored: 310 bars added." in workspace.command("ingest", file).stderr
    assert workspace.backfill().counts["fits_replaced"] == 2 * 60
    assert workspace.sql(others) == before
