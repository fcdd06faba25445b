"""Forecasting: find what is missing or stale, compute it, and store it."""

import lazy_loader

# __init__.pyi lists the names. Each loads on first use, which keeps an idle night quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
