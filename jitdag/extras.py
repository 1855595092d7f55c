"""The optional libraries, imported when they are first needed."""

import importlib
from typing import Any

_EXTRA_OF = {"matplotlib": "plot", "sympy": "sympy", "dask": "dask", "distributed": "dask"}


def optional(module: str) -> Any:
    """The module, or an `ImportError` that says how to install it."""
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'this needs {library}: run pip install ".[{_EXTRA_OF[library]}]" in a clone of jitdag',
            name=library,
        ) from error
