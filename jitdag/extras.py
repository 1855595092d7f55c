"""The optional libraries, imported when they are first needed."""

import importlib
from typing import Any

#: The extra that installs a library, where it has another name.
_EXTRA_OF = {"matplotlib": "plot", "distributed": "dask"}


def optional(module: str) -> Any:
    """The module, or an `ImportError` that says how to install it."""
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra = _EXTRA_OF.get(library, library)
        raise ImportError(
            f'this needs {library}: run pip install ".[{extra}]" in a clone of jitdag',
            name=library,
        ) from error
