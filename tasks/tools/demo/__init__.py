"""The demonstration: the real series that `arch` ships, and a small book that trades them."""

from ._prices import shipped_prices
from ._workspace import load_demo_prices

__all__ = ["load_demo_prices", "shipped_prices"]
