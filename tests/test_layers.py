"""Imports run one way, inside functions too."""

import ast
import graphlib
from pathlib import Path

import jitdag

LAYERS = [
    "errors extras",
    "engine",
    "ops",
    "graph",
    "interval",
    "boxes chunks elementary parameters",
    "calculus",
    "exact_box",
    "contract quantifiers",
    "estimate lp",
    "relax function",
    "presolve",
    "problem",
    "search",
    "formats",
    "questions",
    "plot",
    "__init__",
    "cli",
    "__main__",
]
#: `Function.tight_range` is a search, and searches are built on `Function`. It imports when called.
UPWARD = [(("function",), ("questions", "tight_range"))]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
ROOT = Path(jitdag.__file__).parent
FILES = {file.relative_to(ROOT).with_suffix("").parts: file for file in ROOT.rglob("*.py")}


def imports_of(module):
    """The modules of the package that one imports. Each is a tuple of names, as in `FILES`."""
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            paths = [tuple(alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = ("jitdag", *module)[: -node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            paths = [(*base, alias.name) for alias in node.names]
        else:
            continue
        for path in (path[1:] for path in paths if path[0] == "jitdag"):
            options = path, (*path, "__init__"), path[:-1], (*path[:-1], "__init__")
            yield next(option for option in options if option in FILES)


IMPORTS = {module: set(imports_of(module)) for module in FILES}


def test_no_module_imports_from_a_layer_above_it():
    assert {module[0] for module in FILES} <= set(LEVEL)
    pairs = [(module, other) for module in FILES for other in IMPORTS[module]]
    assert [(a, b) for a, b in pairs if LEVEL[a[0]] < LEVEL[b[0]]] == UPWARD


def test_there_is_no_cycle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(FILES)
    assert ("engine", "sweep") in IMPORTS["function",]
