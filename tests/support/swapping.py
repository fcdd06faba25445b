"""Breaking an estimator or a function on purpose, to see that a check notices."""

import sys
from dataclasses import replace


def swap(monkeypatch, registry, names, plain):
    """Make each named method compute the plain one, whatever its options."""
    function = registry[plain].function
    for name in names:
        impostor = replace(registry[name], function=lambda *data, **options: function(*data))
        monkeypatch.setitem(registry._methods, name, impostor)


def replace_everywhere(monkeypatch, function, replacement):
    """Replace a public function in every module of ours that has imported it."""
    for name, module in list(sys.modules.items()):
        ours = name.startswith(("tailwatch.", "evtcore."))
        if ours and vars(module).get(function.__name__) is function:
            monkeypatch.setattr(module, function.__name__, replacement)


def make_raise(monkeypatch, registry, name):
    """Make a registered method raise ZeroDivisionError."""
    broken = replace(registry[name], function=lambda *data, **options: 1 / 0)
    monkeypatch.setitem(registry._methods, name, broken)
