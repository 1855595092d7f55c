"""The `Interval` array type."""

from . import protocols  # noqa: F401  (fills the table of NumPy's functions)
from .array import Interval, elementwise, trusted
from .bounds import check_bounds, doubles_around

__all__ = ["Interval", "check_bounds", "doubles_around", "elementwise", "trusted"]
