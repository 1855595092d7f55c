from fractions import Fraction


def test_only_a_proof_exits_with_0(jitdag):
    assert jitdag("prove", "sin(x) <= x; sin(x) >= 2*x/pi", "x=0:pi/2").out.startswith("proved")
    assert "x  0.0" in jitdag("prove", "log(x) <= x - 1", "x=0:9", status=1).out
    assert (
        jitdag("prove", "log(x) <= x - 1", "x=0:9", "--given", "x > 0", "--json")["status"]
        == "proved"
    )
    assert "true" in jitdag("prove", "n^2 >= n", "n=-inf:inf", "--integers", "n").out
    assert "true" in jitdag("prove", "pi < 22/7").out
    (n,) = jitdag("prove", "n^2 >= n", "n=-inf:inf", "--json", status=1)["counterexample"]
    assert 0 < n < 1
    ((side,),) = jitdag("prove", "tan(x)^2 >= 0", "x=0:2", "--json", status=1)["undecided"]
    assert side[0] < Fraction("1.57079632679489661923") < side[1]
    assert "rounding" in jitdag("prove", "tan(x)^2 >= 0", "x=0:2", status=1).out


def test_bad_input(jitdag):
    assert "takes claims" in jitdag("prove", "sin(x)", "x=0:1", status=2).err
    assert "--given takes" in jitdag("prove", "x > 0", "x=0:1", "--given", "x", status=2).err
    assert "'y'" in jitdag("prove", "x > 0", "x=0:1", "--given", "y > 0", status=2).err
    assert "--plot" in jitdag("prove", "x > 0", "x=0:1", "--plot", "a.png", status=2).err
