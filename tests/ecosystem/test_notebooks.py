"""The notebooks run from top to bottom, and are stored with clean outputs."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum(any("image" in kind for kind in o.get("data", ())) for o in outputs(notebook))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws_what_is_stored(path, monkeypatch, tmp_path):
    stored, fresh = (nbformat.read(path, 4) for _ in range(2))
    assert path.stat().st_size < 400_000
    assert not [o for o in outputs(stored) if "ename" in o or o.get("name") == "stderr"]
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(fresh, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(fresh) == pictures(stored) > 0
