"""Each test's verdict in plain words."""

from evtcore.backtests import BACKTESTS

_NUMBER, _TIMING, _SIZE, _RULES = (
    "How often VaR was breached",
    "When it was breached",
    "By how much",
    "Regulatory, last 250 days",
)

# test: (group, name, what a pass means, what a rejection means)
_WORDS = {
    "kupiec": (
        _NUMBER,
        "Kupiec",
        "The number of breaches fits the level.",
        "There are too {many_or_few} breaches.",
    ),
    "binomial": (_NUMBER, "Binomial", "No sign that VaR is too low.", "VaR is too low."),
    "christoffersen_conditional_coverage": (
        _NUMBER,
        "Conditional coverage",
        "Their number and day-to-day pattern fit.",
        "Their number or day-to-day pattern is wrong.",
    ),
    "haas_mixed": (
        _NUMBER,
        "Haas, mixed",
        "Their number and spacing fit.",
        "Their number or spacing is wrong.",
    ),
    "christoffersen_independence": (
        _TIMING,
        "Christoffersen",
        "No sign that one breach brings another.",
        "A breach changes the next day's odds.",
    ),
    "haas_independence": (
        _TIMING,
        "Haas",
        "No sign that the waits are too short or long.",
        "The waits are too short or too long.",
    ),
    "weibull_duration": (
        _TIMING,
        "Weibull duration",
        "No sign of spells of breaches.",
        "Breaches come in spells, or too evenly.",
    ),
    "dynamic_quantile": (
        _TIMING,
        "Dynamic quantile",
        "No sign that breaches can be foreseen.",
        "Breaches can partly be foreseen.",
    ),
    "du_escanciano_conditional": (
        _TIMING,
        "Du-Escanciano, conditional",
        "No sign that deep breaches cluster.",
        "Deep breaches cluster.",
    ),
    "time_until_first_failure": (
        _TIMING,
        "First failure",
        "The first came after a plausible wait.",
        "The first came too early or too late.",
    ),
    "mcneil_frey": (
        _SIZE,
        "McNeil-Frey",
        "No sign that breaches exceed ES on average.",
        "Breaches exceed ES on average.",
    ),
    "acerbi_szekely_z1": (
        _SIZE,
        "Acerbi-Székely Z1",
        "No sign that ES is too low, given VaR.",
        "ES is too low for the breaches that came.",
    ),
    "acerbi_szekely_z2": (
        _SIZE,
        "Acerbi-Székely Z2",
        "No sign that total tail losses exceed ES.",
        "Breaches are too many or too large for ES.",
    ),
    "acerbi_szekely_quantile": (
        _SIZE,
        "Acerbi-Székely, quantile",
        "No sign that the worst days imply a larger ES.",
        "The worst days imply a larger ES.",
    ),
    "acerbi_szekely_min_bias_absolute": (
        _SIZE,
        "Minimally biased, absolute",
        "No sign that ES is too low on average.",
        "ES is too low on average.",
    ),
    "acerbi_szekely_min_bias_relative": (
        _SIZE,
        "Minimally biased, relative",
        "No sign that ES is too low in proportion.",
        "ES is too low in proportion to its size.",
    ),
    "du_escanciano_unconditional": (
        _SIZE,
        "Du-Escanciano",
        "No sign that the tail weighs more or less.",
        "The tail weighs more or less than forecast.",
    ),
    "berkowitz_tail": (
        _SIZE,
        "Berkowitz",
        "No sign that the tail has another shape.",
        "The tail does not have the forecast shape.",
    ),
    "nolde_ziegel_simple": (
        _SIZE,
        "Nolde-Ziegel",
        "No sign that VaR or ES is off on average.",
        "VaR or ES is off on average.",
    ),
    "nolde_ziegel_general": (
        _SIZE,
        "Nolde-Ziegel, general",
        "No sign that ES is too high or too low.",
        "ES is too high or too low.",
    ),
    "traffic_light": (_RULES, "Traffic light", "{hits} in {n} days.", ""),
    "basel_multiplier": (_RULES, "Basel 1996", "The capital multiplier is {statistic}.", ""),
    "frtb_multiplier": (_RULES, "FRTB", "The capital multiplier is {statistic}.", ""),
    "frtb_desk": (
        _RULES,
        "FRTB desk",
        "Within the limit with {hits}.",
        "Over the limit with {hits}.",
    ),
    "ucits_overshootings": (
        _RULES,
        "UCITS fund",
        "Nothing to report with {hits}.",
        "A fund must report its {hits}.",
    ),
}


def describe_tests() -> list[dict[str, str]]:
    """Return the words for every test that gives a verdict; the page fills in the braces.

    A test with no words of its own is shown with its summary from the registry.
    """
    others = {
        test.name: ("Other tests", test.name, test.summary, test.summary)
        for test in BACKTESTS
        if test.name not in _WORDS and test.name != "failure_rate"
    }
    keys = ("test", "group", "name", "pass", "reject")
    return [dict(zip(keys, (test, *w), strict=True)) for test, w in (_WORDS | others).items()]
