"""The grammar of the command line."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NoReturn

from .. import __version__
from ..engine.threads import get_num_threads, set_num_threads
from ..errors import InputError
from ..estimate.ranges import RANGE_METHODS
from ..formats.box_writer import STDOUT
from . import ampl, many
from .bound import bound
from .fit import fit
from .optimize import optimize
from .prove import prove
from .searches import pave, solve
from .show import show

_EPILOG = """examples:
  jitdag bound "(4*x - y*z)*(x*y + z)" x=1:2 y=3:4 z=3:4 --split 100
  jitdag solve "x^2 + y^2 = 1; y = x^2" x=-2:2 y=-2:2
  jitdag pave model.mbx --eps 0.01
  jitdag optimize model.nl --time-limit 60
  jitdag prove "sin(x) >= x - x^3/6" x=0:3
  jitdag solve "x^3 + x = a" x=-9:9 --values table.csv
  jitdag fit "a*exp(-k*t)" data.csv a=0:100 k=0:10 --plot fit.png
  jitdag STUB.nl -AMPL [NAME=VALUE ...]      as a solver for AMPL or Pyomo

exit status: 0 finished; 1 stopped early, or a claim not proved; 2 bad input"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def _parse_optional(self, arg_string: str) -> Any:
        """Take `-x^2` for an expression, not for an option."""
        is_option = arg_string.startswith("--") or arg_string in self._option_string_actions
        return super()._parse_optional(arg_string) if is_option else None


def count(text: str) -> int:
    """Also `1e6`, and the `1000000.0` that Pyomo makes of it."""
    try:
        value = Decimal(text)
        if 0 < value < 10**18 and value == int(value):
            return int(value)
    except ArithmeticError:
        pass
    raise argparse.ArgumentTypeError(f"expected a positive integer, not {text!r:.40}")


def amount(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not value >= 0:
        raise argparse.ArgumentTypeError(
            f"expected a number that is not negative, not {text!r:.40}"
        )
    return value


def table_path(text: str) -> str:
    if text.lower().endswith((".json", ".npz", ".xlsx", ".xls", ".parquet", ".gz")):
        raise argparse.ArgumentTypeError(f"{text!r} would hold CSV, which its name belies")
    return STDOUT if text == "/dev/stdout" else text


def _command(commands: Any, run: Callable[..., int], summary: str) -> _Parser:
    parser = commands.add_parser(
        run.__name__, help=summary, description=summary, allow_abbrev=False
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    if run is fit:
        add("model", metavar="MODEL", help="an expression in the parameters and the data's columns")
        add("data", metavar="DATA", help="a table with a header, such as a CSV file")
    else:
        add("model", metavar="MODEL",
            help="a Minibex or .nl file, or an expression and constraints joined by ';'")  # fmt: skip
    add("ranges", metavar="NAME=LO:HI", nargs="*", default=[], help="the range of a variable")
    add("--json", action="store_true", help="print the result as JSON")
    add("--threads", type=count, metavar="N", help="default: all cores")
    return parser


def _search(commands: Any, run: Callable[..., int], summary: str, draws: bool = True) -> _Parser:
    parser = _command(commands, run, summary)
    parser.set_defaults(maximize=False, plot=None)
    add = parser.add_argument
    add("--time-limit", type=amount, metavar="S", help="stop after this many seconds")
    add("--max-boxes", type=count, metavar="N", help="stop after this many boxes")
    add("--checkpoint", metavar="FILE", help="save the search here, and resume it if FILE exists")
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add("--output", type=table_path, metavar="FILE", help="write all boxes as CSV")
    if draws:
        add("--plot", metavar="FILE", help="draw the result, as .png, .svg or .pdf")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")
    if run in (solve, optimize):
        add("--values", metavar="FILE", help="a table of parameters: one problem for each row")
        parser.set_defaults(run_many=getattr(many, run.__name__))
    return parser


def _parser() -> _Parser:
    parser = _Parser(
        prog="jitdag",
        description="Rigorous interval analysis: ranges, roots, regions and global optima.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("-v", "--version", action="version", version=f"jitdag {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    command = _command(commands, bound, "enclose the ranges and gradients, and contract the box")
    add = command.add_mutually_exclusive_group().add_argument
    add("--split", type=lambda text: list(map(count, text.split(","))), default=[1], metavar="K",
        help="cut each side into K pieces (or K1,K2,... pieces)")  # fmt: skip
    add("--boxes", metavar="FILE", help="take the boxes from a .npy or CSV file")
    add = command.add_argument
    add(
        "--output",
        type=table_path,
        metavar="FILE",
        help="write each box and its ranges, as .csv or .npy",
    )
    add("--plot", metavar="FILE", help="draw the ranges, as .png, .svg or .pdf")
    add("--method", choices=list(RANGE_METHODS), default="natural", help="the form of the ranges")
    add("--rtol", type=amount, help="find the true ranges, to this relative tolerance")
    add("--atol", type=amount, help="or to this absolute one (default with --rtol: 1e-9)")
    add("--time-limit", type=amount, metavar="S", help="narrow them for at most this many seconds")

    command = _command(commands, show, "print the reduced DAG as a code list")
    command.add_argument("--dot", action="store_true", help="print it for Graphviz instead")

    command = _search(commands, solve, "find every solution of the constraints, with proof")
    command.add_argument("--eps", type=amount, help="split no box below this width (default: 1e-8)")

    command = _search(commands, pave, "cover the feasible set with inner and boundary boxes")
    command.add_argument("--eps", type=amount, help="the width of boundary boxes")

    add = _search(commands, optimize, "enclose the global optimum, with proof").add_argument
    add("--rtol", type=amount, help="the relative gap to reach (default: 1e-6)")
    add("--atol", type=amount, help="or the absolute one (default: 1e-7)")
    add("--eq-tol", type=amount, help="how far an equality may be off (default: 1e-8)")
    add("--ineq-tol", type=amount, help="how far an inequality may be off (default: 0)")
    add("--maximize", action="store_true", help="maximise the objective")

    add = _search(commands, fit, "find the best least squares fit to data, with proof").add_argument
    add("--y", metavar="NAME", help="the column to fit (default: y, or the only one left)")
    add("--sigma", metavar="NAME", help="the column that each residual is divided by")
    add("--rtol", type=amount, help="the relative gap to reach (default: 1e-6)")
    add("--atol", type=amount, help="or the absolute one (default: 1e-12)")

    add = _search(commands, prove, "prove the constraints, or refute them", False).add_argument
    add("--given", action="append", default=[], metavar="TEXT", help="constraints to assume")
    add("--integers", default="", metavar="NAMES", help="variables that are whole, joined by ','")
    return parser


def run_command(arguments: list[str]) -> int:
    parser, is_ampl = _parser(), "-AMPL" in arguments
    arguments = ampl.as_optimize(arguments) if is_ampl else arguments
    try:
        # argparse stops collecting ranges at the first option.
        options, rest = parser.parse_known_args(arguments)
    except SystemExit:  # after --help or --version
        return 0
    except InputError as error:
        raise ampl.reworded(error) if is_ampl else error from None
    for argument in rest:
        if argument.startswith("--"):
            parser.error(f"unknown option {argument!r:.40}")
    if options.json and getattr(options, "output", None) == STDOUT:
        parser.error("--json and --output - cannot share the standard output")
    options.ranges = [*options.ranges, *rest]
    set_num_threads(options.threads or get_num_threads())
    if getattr(options, "values", None) is not None:
        return int(options.run_many(options))
    return ampl.answer(options) if is_ampl else options.run(options)
