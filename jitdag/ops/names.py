"""What an operation is called by users, by other libraries and in files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Names:
    """The readers, writers and bridges build their tables from these. Spaces separate synonyms."""

    #: The first sentence of the docstring of `jd.<name>`. Without one, there is no such function.
    summary: str = ""
    #: The docstring's example, as `"[3, 5], [4, 12] -> [5.000, 13.000]"`. It runs as a doctest.
    example: str = ""
    #: The arguments in the docstring, if they are not `x` or `x, y`.
    parameters: str = ""
    #: Whether a call may have more than two arguments, which are then taken in pairs.
    variadic: bool = False
    #: The ufuncs of NumPy and `scipy.special` with the same meaning.
    numpy: str = ""
    #: SymPy's class with the same meaning.
    sympy: str = ""
    #: `(sympy, made, *arguments)` to SymPy's expression, if that class is missing or will not do.
    #: `made(kind, *arguments)` is `kind(*arguments)`, unless simplifying would widen the domain.
    to_sympy: Callable[..., Any] | None = None
    #: SymPy's classes that are formulas in this operation, as functions of expressions.
    from_sympy: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    #: Its names in Minibex.
    minibex: str = ""
    #: Its opcode in .nl files.
    nl: int | None = None
    #: What `jd.parse` accepts beside the operation's own name.
    text: str = ""
    #: A command such as `\sin`, or a form with `%s` for each argument. By default, its name upright.
    latex: str = ""


#: Of an operation that only derivatives use.
INTERNAL = Names()
