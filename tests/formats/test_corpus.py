"""The public models, against the counts that IBEX and SCIP recorded for them."""

import csv
import json

import numpy as np
import pytest

import jitdag as jd
from jitdag.cli import main

REFUSED = {
    "function": "functions alone",
    "invalid": r"line \d+, column \d+: expected",
    "own_precedence.mbx": "ambiguous",
    "unsupported/external_function.nl": "external",
    "unsupported/complementarity.nl": "complementarity",
    "unsupported/logical.nl": "logical constraints",
}


@pytest.mark.parametrize(
    "table",
    [
        "minibex/solve/reference",
        "minibex/optimize/reference",
        "minibex/syntax/index",
        "nl/reference",
    ],
)
def test_every_model_is_bounded_or_refused_with_the_reason(data_dir, capsys, table):
    table = data_dir / f"{table}.csv"
    records = list(csv.DictReader(table.read_text().splitlines()))
    assert len(records) > 40
    for record in records:
        path = table.parent / record["file"]
        if reason := REFUSED.get(record["file"]) or REFUSED.get(record.get("kind")):
            with pytest.raises(jd.InputError, match=reason):
                jd.read(path)
            continue
        problem = jd.read(path)
        unbounded = np.isinf(problem.bounds.width).sum()
        found = {
            "variables": len(problem.variables),
            "constraints": len(problem.constraints),
            "equalities": sum(c.is_equality for c in problem.constraints),
            "objective": int(problem.objective is not None),
            "integers": len(problem.integers),
            "unbounded_vars": unbounded,
            "sense": "none" if problem.objective is None else "max" if problem.maximizes else "min",
        }
        shared = found.keys() & record.keys()
        assert {key: str(found[key]) for key in shared} == {key: record[key] for key in shared}, (
            path
        )

        assert main(["bound", str(path), "--json"]) == 0
        printed = json.loads(capsys.readouterr().out)
        assert len(printed["functions"]) == found["constraints"] + found["objective"]
        if record.get("status") == "finished" or record.get("scip_status") == "optimal":
            optimum = record.get("upper") or record.get("scip_objective")
            assert not printed["infeasible"] or record.get("certified") == "0", path
            if optimum and found["objective"]:
                lo, hi = map(float, printed["functions"][0]["range"])
                assert lo - 1e-5 <= float(optimum) <= hi + 1e-5, path


@pytest.mark.parametrize("pair", [("st_miqp5", "st_miqp5_text"), ("flay02m_binary", "flay02m")])
def test_binary_and_text_twins_agree(data_dir, pair):
    values = []
    for name in pair:
        problem = jd.read(data_dir / "nl" / f"{name}.nl")
        exprs = [problem.objective, *(c.expr for c in problem.constraints)]
        values.append(
            jd.Function(exprs, problem.variables)(1.0 + np.arange(len(problem.variables)))
        )
    assert values[0] == pytest.approx(values[1], rel=1e-12)
