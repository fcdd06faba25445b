"""A firm's own VaR and P&L: picking up the files of [desks], and each desk's stored history."""

from ._histories import DeskHistory, read_histories
from ._loading import forget_desks, load_desks
from ._wording import with_keys

__all__ = ["DeskHistory", "forget_desks", "load_desks", "read_histories", "with_keys"]
