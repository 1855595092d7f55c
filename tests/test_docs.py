"""Every ```python block of the README and of the manual runs, and prints what the page shows.

The comment lines right under a statement that prints are its output. As in a doctest, `...` stands
for any text, and line breaks count as spaces. Another CPU may find other last digits, boxes and
points, so pages print rounded values.
"""

import ast
import doctest
import re
from itertools import takewhile
from pathlib import Path

import matplotlib
import pytest

import jitdag as jd

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
AS_DOCTEST = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def wrong_outputs(text, name, capsys):
    """Run a page's blocks, and list the statements whose output is not the one shown."""
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python"), "a block is indented or not closed"
    lines, namespace, wrong = text.split("\n"), {"__name__": "__main__"}, []
    for block in blocks:
        padding = "\n" * text.count("\n", 0, block.start(1))  # so that errors give the page's line
        for statement in ast.parse(padding + block[1], name).body:
            exec(compile(ast.Module([statement], []), name, "exec"), namespace)
            printed = capsys.readouterr().out
            comments = takewhile(lambda line: line.startswith("#"), lines[statement.end_lineno :])
            shown = "".join(line[2:] + "\n" for line in comments)
            if not doctest.OutputChecker().check_output(shown, printed, AS_DOCTEST):
                wrong.append(f"{name}:{statement.lineno} shows {shown!r} and prints {printed!r}")
    return wrong


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_blocks_print_what_is_shown(page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    matplotlib.use("agg")
    before = set(ROOT.iterdir())
    assert wrong_outputs(page.read_text(encoding="utf-8"), str(page), capsys) == []
    assert [path.name for path in set(ROOT.iterdir()) - before if path.name[0] != "."] == []


@pytest.mark.parametrize("code", ["print(1)\n# 2", "print(1)", "1\n# 1"])
def test_a_wrong_or_missing_output_is_noticed(code, capsys):
    assert len(wrong_outputs(f"```python\n{code}\n```", "page", capsys)) == 1


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    missing = [name for name in jd.__all__ if not re.search(rf"`jd\.{name}\b", text)]
    for prefix, kind in (("f", jd.Function), ("p", jd.Problem)):
        missing += [
            name for name in vars(kind) if name[0] != "_" and f"`{prefix}.{name}" not in text
        ]
    assert missing == []


def links(page):
    """The files that a page links to, each with its anchor or an empty one."""
    found = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    return [(page.parent / target if target else page, anchor) for target, anchor in found]


def anchors(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) - {target for target, _ in links(PAGES[0])} == set()
