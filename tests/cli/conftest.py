import json
from fractions import Fraction
from types import SimpleNamespace

import pytest

import jitdag as jd
from jitdag.cli import main


@pytest.fixture
def jitdag(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder. JSON is read with exact numbers."""
    monkeypatch.chdir(tmp_path)
    threads = jd.get_num_threads()

    def run(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert found == status, err
        if "--json" in arguments and status != 2:
            return json.loads(out, parse_float=Fraction, parse_constant=pytest.fail)
        return SimpleNamespace(out=out, err=err)

    yield run
    jd.set_num_threads(threads)
