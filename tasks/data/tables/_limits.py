"""Refusing input that is too large, before the work of reading it.

A load needs at most 160 bytes for a close, or 280 with its bar, on top of 450 MB for the program.
JSON and workbooks are held whole, so their size counts several times over.
"""

from ....config import Limits
from ....config.errors import RefusalError


def refuse_if_too_large(size: int, limits: Limits) -> None:
    """Refuse a file of `size` bytes if that is past the limit."""
    if size > limits.file_megabytes * 1e6:
        raise RefusalError(
            f"it holds {size / 1e6:,.1f} MB, and the limit is {limits.file_megabytes:g} MB. "
            "Split it, or raise limits.file_megabytes."
        )


def refuse_if_too_wide(width: int, limits: Limits) -> None:
    """Refuse a table of `width` columns if that is past the limit."""
    if width > limits.columns:
        raise RefusalError(
            f"it has {width:,} columns, and the limit is {limits.columns:,}. "
            "Split it, or raise limits.columns."
        )


def refuse_if_too_much_memory(size: float, what: str, limits: Limits) -> None:
    """Refuse if `what`, such as "its 9,000 prices", would take too many bytes of memory."""
    if size > limits.memory_megabytes * 1e6:
        raise RefusalError(
            f"{what} would need about {size / 1e6:,.0f} MB of memory, and the limit is "
            f"{limits.memory_megabytes:,g} MB. Load it in parts, or raise limits.memory_megabytes."
        )
