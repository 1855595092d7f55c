"""Operations, one family a file. Importing this package registers them all."""

from . import algebraic, fusion, piecewise, products
from .operation import OPERATIONS

__all__ = ["OPERATIONS", "algebraic", "fusion", "piecewise", "products"]
