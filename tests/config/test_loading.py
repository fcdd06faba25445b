import re
from pathlib import Path

import pytest

from tailwatch.config import RefusalError, Settings, default_config, load_settings


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "tailwatch.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path)

    return load


def test_the_default_models(tmp_path):
    settings = load_settings(tmp_path)
    members = settings.active_models["ensemble"].members
    expected = {"ensemble", "garch_evt", "historical", "garch_normal", *(m.name for m in members)}
    expected |= {"range_ensemble", "range_evt"}
    assert set(settings.active_models) == expected and settings.headline == "ensemble"
    assert {"forward_stop", "algorithm_42"} <= {m.threshold.name for m in members if m.threshold}
    assert {member.window.length for member in members} == {1000}


def test_the_file_that_init_writes_changes_nothing_until_uncommented(load):
    assert load(default_config()).model_dump() == Settings().model_dump()
    settings = load(re.sub(r"(?m)^# ", "", default_config()))
    assert "blend" in settings.active_models
    for name, model in Settings().active_models.items():
        assert settings.active_models[name] == model


def test_every_toml_example_in_the_docs_is_valid(load):
    root = Path(__file__).parents[2]
    pages = [root / "README.md", *root.glob("docs/**/*.md")]
    blocks = [b for p in pages for b in re.findall(r"(?s)```toml\n(.*?)```", p.read_text("utf-8"))]
    assert len(blocks) > 3
    for block in blocks:
        # A plugin's example needs its module, and is run with the tests of plugins.
        if not block.startswith("plugins"):
            load(block)


def test_own_models_run_and_inherit_the_window(load):
    settings = load(
        """
        [forecast]
        window = 500
        [models.mine]
        filter = "gjr"
        refit = "weekly"
        estimator = { method = "mlq", distortion = 0.9 }
        [models.pair]
        members = ["mine", "garch_t"]
        weights = [3, 1]
        """
    )
    mine = settings.active_models["mine"]
    assert (mine.window.length, mine.window.refit, mine.filter.volatility) == (500, "weekly", "gjr")
    assert mine.estimator.options["distortion"] == 0.9
    assert settings.active_models["pair"].weights == (3, 1) and "garch_t" in settings.active_models


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[forcast]", r"forcast: unknown key \(did you mean forecast\?\); valid keys: .*models"),
        ("[forecast]\nwindwo = 5", r"forecast.windwo: unknown key .*valid keys: levels, window"),
        ("[forecast]\nwindow = 5", r"forecast.window: .*100"),
        ("[forecast]\nwindow = true", r"forecast.window: must be a valid integer"),
        ("[forecast]\nlevels = [99]", r"forecast.levels: .*write 99% as 0.99"),
        ("[forecast]\nlevels = [0.8]", r"threshold: it keeps .* level 0.8 needs 20.0%"),
        ('[forecast]\nrefit = "hourly"', r"forecast.refit: .*'daily', 'weekly' or 'monthly'"),
        ('[forecast]\nmodels = ["nope"]', r"forecast.models: unknown model 'nope'; valid: ensem"),
        ('[forecast]\nheadline = "ewma"', r"forecast.headline: 'ewma' is not among"),
        ('[models.a]\nestimator = "mel"', r"models.a.estimator: unknown estimator 'mel'; .*mle"),
        ('[models.a]\nestimator = {method = "mle", x = 1}', r"a.estimator: mle has no option 'x'"),
        ('[models.a]\nthreshold = "fs"', r"models.a.threshold: unknown .*forward_stop"),
        ("[models.a]\nthreshold = {k = 5}", r"models.a.threshold.rule: this key is required"),
        ('[models.a]\nfilter = "arch"', r"models.a.filter.volatility: .*'garch', 'gjr'"),
        (
            '[models.a]\nfilter = {dist = "t"}',
            r"a.filter.dist: unknown key.*valid keys: volatility",
        ),
        ('[models.a]\nestimator = "empirical"\nthreshold = "quantile"', r"uses no threshold"),
        ('[models.a]\nmembers = ["b"]', r"models.a.members: 'b' is not a single model; valid"),
        ('[models.a]\nmembers = ["ewma"]\nweights = [1, 2]', r"must be 1 positive numbers"),
        ('[models.a]\nmembers = ["ewma"]\nwindow = 500', r"models.a.window: an ensemble takes"),
        ('[models.a]\nmembers = ["ewma"]\ncombine = "max"', r"unknown combination 'max'; valid"),
        (
            '[sources.a]\nkind = "files"\npath = "x"\nread = {x = 1}',
            r"read.x: unknown key.*decimal",
        ),
        ('[schedule]\ncron = "at night"', r"schedule.cron: write minute, hour"),
        ('[schedule]\ntimezone = "Mars"', r"schedule.timezone: use a time zone"),
        ("[alerts]\nlevel = 0.9", r"alerts.level: must be one of"),
        ("[forecast\n", r"not valid TOML.*line 1"),
        ('[forecast]\nwindow = "500"', r"forecast.window: .*remove the quotes"),
        ('[forecast]\nlevels = ["0.99"]', r"forecast.levels.0: .*remove the quotes"),
        ("[forecast]\nlevels = 0.99", r"forecast.levels: .*in \[brackets\]"),
        ("[health]\nretired = [7203]", r"health.retired.0: .*between quotes"),
        ("[forecast]\nwindow\xa0= 500", r"line 2.*no-break space \(U\+00A0\)"),
        ("[forecast]\nwindow = 500\u200b", r"line 2.*zero width space"),
        ('[forecast]\nrefit = "week\u200bly"', r"forecast.refit: .*zero width space"),
        ("[forecast]\nrefit = “weekly”", r"line 2.*left double quotation mark"),
        ('[forecast]\nrefit = "weekly”\n', r"line 2.*right double quotation mark"),
        ("[forecast]\nrefit = weekly", r"line 2.*between quotes"),
        ("[forecast]\nwindow = 1,000", r"line 2.*Write numbers like"),
        ("[forecast]\nlevels = [99%]", r"line 2.*as a decimal"),
        ("[forecast]\nstart = 14/03/2024", r"line 2.*year first"),
        ("[forecast]\nwindow: 500", r"line 2.*Put = between"),
        ("[ingest]\nsparse = True", r"line 2.*true or false"),
        ('[sources.a]\npath = "C:\\data"', r"line 2.*single quotes"),
        ("```toml\n[forecast]\n```", r"line 1.*Remove the ```"),
    ],
)
def test_a_mistake_is_named_with_its_choices(load, text, message):
    with pytest.raises(RefusalError, match=message):
        load(text)


def test_choices_may_be_in_any_letter_case_but_names_keep_theirs(load):
    text = """
        [forecast]
        refit = "<weekly>"
        [models.Mine]
        filter = { volatility = "<gjr>", distribution = "<t>" }
        threshold = "<forward_stop>"
        estimator = "<lme>"
        [alerts]
        kinds = ["<breach>"]
        [sources.inbox]
        kind = "<files>"
        path = "Prices"
        read = { date_order = "<dmy>", symbol = "Auto" }
        """
    plain = load(re.sub("[<>]", "", text))
    loud = load(re.sub("<(.*?)>", lambda word: word[1].upper(), text))
    assert list(loud.active_models.items()) == list(plain.active_models.items())
    assert (loud.alerts, loud.sources) == (plain.alerts, plain.sources)
    assert (loud.forecast.refit, loud.sources["inbox"].read.symbol) == ("weekly", "Auto")


def test_a_refusal_does_not_repeat_a_secret(load):
    with pytest.raises(RefusalError, match=r"alerts\.webhook") as refusal:
        load('[alerts]\nwebhook = "hooks.example.com/s3cret"')
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(load, encoding):
    assert load("[forecast]\r\nwindow = 750\r\n", encoding).forecast.window == 750


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("[forecast]\nwindow = 1000000000000", "forecast.window"),
        ("[models.m]\nshortest_window = 1000000000000", "models.m.shortest_window"),
        (
            f'[models.m]\nmembers = ["garch_t", "historical"]\n'
            f'combine = {{ method = "learned", lookback = {10**25} }}',
            "models.m.combine",
        ),
        ("[execution]\nworkers = 100000", "execution.workers"),
        ("[alerts]\ntimeout_seconds = 1e12", "alerts.timeout_seconds"),
        ("[symbols.A]\nmultiplier = 1e308", "symbols.A.multiplier"),
        ("[symbols.A]\ncorrections = { 2020-01-02 = 1e-308 }", "symbols.A.corrections"),
        ('[books.b]\nholdings = "h.csv"\nlimits = [{ var = 1e-308 }]', "books.b.limits"),
    ],
)
def test_a_number_that_would_overflow_is_refused_by_its_key(load, text, key):
    with pytest.raises(RefusalError, match=rf"{key}.*(at most|between|less than or equal)"):
        load(text)


def test_large_sums_of_money_may_be_written_as_whole_numbers(load):
    settings = load("[positions]\nA = { value = 50_000_000_000_000 }")
    assert settings.positions["A"].value == 5e13
