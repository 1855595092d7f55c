"""Elementary functions at a point, each with a bound on its error that `tests/proofs` derives.

A kernel reduces its argument, evaluates a polynomial and returns an `Estimate`. It rounds to
nearest, has no branches, and touches the bits of a double only through `binary.py`, so that the
proofs can run the same code. NaN gives NaN. Constants are derived when a kernel is first traced.
"""
