"""What a built wheel holds."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def test_the_wheel_holds_every_module_and_needs_no_extra(tmp_path):
    pytest.importorskip("setuptools", minversion="70.1")  # builds wheels by itself, with no network
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(
        ROOT / "jitdag", tmp_path / "jitdag", ignore=shutil.ignore_patterns("__pycache__")
    )
    sources = {
        p.relative_to(tmp_path).as_posix() for p in (tmp_path / "jitdag").rglob("*") if p.is_file()
    }
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    (file,) = (tmp_path / "dist").glob("*-py3-none-any.whl")
    with zipfile.ZipFile(file) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == sources
        texts = {
            Path(n).name: wheel.read(n).decode() for n in wheel.namelist() if ".dist-info/" in n
        }
    assert {"jitdag/py.typed", "jitdag/__main__.py"} <= sources
    assert "jitdag = jitdag.cli" in texts["entry_points.txt"]
    needed = [line for line in texts["METADATA"].splitlines() if line.startswith("Requires-Dist")]
    plain = " ".join(line for line in needed if "extra ==" not in line)
    assert "numba" in plain and not any(name in plain for name in ("matplotlib", "sympy", "dask"))
