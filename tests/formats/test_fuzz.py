"""Mutated files give a model or one `InputError` with a place. JITDAG_TEST_SCALE runs more."""

import io
import os
import random
import re

import numpy as np
import pytest

import jitdag as jd
from jitdag.formats.box_reader import read_boxes

from .samples import EXAMPLES, EXPRESSIONS, MINIBEX, every_segment

ROUNDS = int(500 * float(os.environ.get("JITDAG_TEST_SCALE", 1)))
WORDS = """0 -1 2 1e308 1e-400 1e400 99999999999999999999 0.5 oo inf nan pi
    ( ) [ ] < > , ; : ' ^ * / - = " # /* // end for in sum diff mid
    sqrt ln x n M [2,1] [-oo,oo] (1/0) ² ٣ é o64 o54 o35 o58 o4 V r b 5"""
SPLICES = [word.encode() for word in WORDS.split()] + [b"\0", b"\xff", b"\n", b"\xff\xff\xff\x7f"]


def mutants(samples, seed):
    rng = random.Random(seed)
    split = [re.findall(rb"(?s)[\w.]+|.", sample) for sample in samples]
    for _ in range(ROUNDS):
        pieces = list(rng.choice(split))
        for _ in range(rng.choice([1, 1, 1, 2, 4])):
            at, start = rng.randrange(len(pieces)), rng.randrange(len(pieces))
            alike = [p for p in pieces + SPLICES if p[:1].isalnum() == pieces[at][:1].isalnum()]
            pieces[at] = rng.choice(
                [
                    b"",
                    rng.choice(alike),
                    rng.choice(alike),
                    rng.choice(SPLICES) + pieces[at],
                    b"".join(pieces[start : start + rng.randrange(12)]),
                    rng.randbytes(len(pieces[at])),
                ]
            )
        yield b"".join(pieces)


def check(reader, inputs, place):
    outcomes = set()
    for content in inputs:
        try:
            str(reader(content))
            outcomes.add("read")
        except jd.InputError as error:
            assert re.search(place, str(error)) and "\n" not in str(error), content
            outcomes.add("refused")
        except Exception as error:
            error.add_note(repr(content))
            raise
    assert outcomes == {"read", "refused"}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_minibex(read):
    samples = [MINIBEX.encode()] * 4 + [
        path.read_bytes() for path in sorted(EXAMPLES.glob("*.mbx"))
    ]
    check(read, mutants(samples, 1), r"model\.mbx")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", "gb")
def test_nl(read, form):
    check(lambda content: read(content, "m.nl"), mutants([every_segment(form)], 2), r"m\.nl")


def test_expressions():
    inputs = mutants([text.encode() for text in EXPRESSIONS], 3)
    check(lambda content: jd.parse(content.decode(errors="replace")), inputs, r"column \d")


def test_boxes(saved):
    npy = io.BytesIO()
    np.save(npy, np.arange(12.0).reshape(2, 3, 2))
    table = (EXAMPLES / "running_boxes.csv").read_bytes()
    inputs = mutants([npy.getvalue(), table, table.replace(b",", b";").replace(b".", b",")], 4)
    check(lambda content: read_boxes(str(saved(content, "boxes")), "xyz"), inputs, "boxes")
