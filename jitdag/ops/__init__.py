"""Operations, one family a file. Importing this package registers them all."""

import importlib
import pkgutil

from .operation import OPERATIONS, operations_in

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["OPERATIONS", "operations_in"]
