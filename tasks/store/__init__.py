"""The DuckDB store. All SQL and all transactions live in this folder.

The Python names here are internal. The public interface is the SQL schema.
"""

import lazy_loader

# __init__.pyi lists the names. Each loads on first use, so that `tailwatch sql` does not wait for
# the numerical libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
