"""The Prefect flows `nightly`, `backfill` and `backtest`, and the command line."""

import lazy_loader

from ._runtime.environment import prepare_environment

# __init__.pyi lists the names. Each loads on first use, so that a command which needs no flow
# does not import Prefect.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

prepare_environment()
