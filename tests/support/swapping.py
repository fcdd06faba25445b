"""Breaking an estimator on purpose, to see that a check notices."""

from dataclasses import replace


def swap(monkeypatch, registry, names, plain):
    """Make each named method compute the plain one, whatever its options."""
    function = registry[plain].function
    for name in names:
        impostor = replace(registry[name], function=lambda *data, **options: function(*data))
        monkeypatch.setitem(registry._methods, name, impostor)
