"""The quality of a window's data: its defects, their repair, and the caveats on its forecast."""

from ._caveats import HUGE_MOVE as HUGE_MOVE, caveats as caveats
from ._defects import JUMP_SIZE as JUMP_SIZE, find_defects as find_defects
from ._repair import Defects as Defects
