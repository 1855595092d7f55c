"""`help()` is enough to use a call: each has its arguments, its result and an example that runs."""

import doctest
import inspect
import re
from functools import cached_property

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jitdag as jd

#: Methods that other modules of the package call, and users do not.
INTERNAL = {
    jd.Interval: {"apply", "lift", "as_constant"},
    jd.ManySolutions: {"tally"},
    jd.ManyOptima: {"tally"},
}
#: These are values: their methods are the graph's own, or those that NumPy looks for.
OPAQUE = (jd.Expr, jd.Constraint, jd.Quantified)


def public_objects():
    found = {f"plot.{name}": getattr(jd.plot, name) for name in jd.plot.__all__}
    found |= {name: getattr(jd, name) for name in jd.__all__ if callable(getattr(jd, name))}
    for kind in [
        value for value in found.values() if inspect.isclass(value) and value not in OPAQUE
    ]:
        for base in (base for base in kind.__mro__ if base.__module__.startswith("jitdag")):
            for name, member in vars(base).items():
                if (name[0] == "_" and name != "__call__") or name in INTERNAL.get(kind, ()):
                    continue
                if callable(member) or isinstance(member, property | cached_property):
                    found[f"{base.__name__}.{name}"] = getattr(base, name)
    return found


PUBLIC = public_objects()


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(\n\n\w+\n-+\n|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_help(name, monkeypatch, tmp_path):
    value = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__ or "")
    assert text, "it has no docstring"
    if not callable(value):
        return
    if not inspect.isclass(value) or value in (jd.Function, jd.Problem, jd.Interval):
        signature = inspect.signature(value)
        heads = re.findall(r"^\S[^:\n]*", section(text, "Parameters"), re.MULTILINE)
        assert set(re.findall(r"\w+", " ".join(heads))) == set(signature.parameters) - {"self"}
        assert section(text, "Returns") or signature.return_annotation in (None, "None")
    if name.endswith("to_frame"):
        pytest.importorskip("pandas")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    examples = section(text, "Examples")
    test = doctest.DocTestParser().get_doctest(examples, {"jd": jd, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    plt.close("all")
    assert attempted and not failed


def test_results_of_every_kind_are_exported():
    def descendants(kind):
        return {cls for child in kind.__subclasses__() for cls in (child, *descendants(child))}

    ours = {cls for cls in descendants(jd.Result) if cls.kind and cls.__module__[:6] == "jitdag"}
    assert len(ours) >= 6 and ours <= {getattr(jd, name) for name in jd.__all__}
