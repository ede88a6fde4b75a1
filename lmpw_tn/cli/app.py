"""Argument parsing and exit statuses."""

from __future__ import annotations

import argparse
import re
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from ..support import tables
from ..support.errors import InputError, LmpwError, suggest
from ..support.interrupts import safe_interrupts
from ..support.progress import printable, tell
from ..support.version import __version__
from .flags import add_evolve_flags, add_solver_flags, add_switch
from .output import flush_or_discard, show

_STATUSES = (
    "Exit status: 0 solved; 1 tolerance or accuracy not reached; "
    "2 bad input or over a limit; 3 no state meets the targets; 130 interrupted."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(allow_abbrev=False, epilog=_STATUSES, **keywords)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan|[xyzXYZ]\b)")  # -1e-3, -1,0,1 and -z are values

    def _print_message(self, message: str, file: Any = None) -> None:
        """This prints --help and --version. argparse's own method passes over a failure to write them."""
        show(message.removesuffix("\n"))

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="lmpw", description="Find the lowest energy or free energy at given values of non-commuting charges."
    )
    parser.add_argument("--version", action="version", version=f"lmpw-tn {__version__}")
    choices = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str, usage: str = "PROBLEM [options]") -> argparse.ArgumentParser:
        return choices.add_parser(name, prog=f"lmpw {name}", help=text, description=text, usage=f"lmpw {name} {usage}")

    solve = command("solve", "Solve a problem file.")
    solve.add_argument(
        "--backend",
        metavar="|".join(["auto", *tables.BACKENDS]),
        help="auto: exact for the smallest problems, then tn, stabilizer for codes, or quimb for wide lattices.",
    )
    add_solver_flags(solve)
    solve.add_argument("--checkpoint", metavar="FILE", help="Save the work here as it goes, and resume from it.")
    solve.add_argument("--circuit", metavar="FILE", help="Save the circuit that prepares the state, as OpenQASM 3.")
    compare = command("compare", "Solve a problem on several backends, and check that they agree.")
    compare.add_argument("--backends", metavar="A,B,…", help="The default is exact,tn,hqc, or exact,tn with --sharp.")
    add_solver_flags(compare)
    add_evolve_flags(command("evolve", "Move a product state or a solved state in time, under the H of a file."))
    verify = command("verify", "Check the certificate of a result that was saved with --certify.", "FILE [--json]")
    verify.add_argument("result", metavar="FILE", help="the .json or .npz file of that result")
    add_switch(verify, "--json", "Print the bounds as JSON.")
    study = command("study", "Run every case of a study file.", "STUDY --out DIR [options]")
    study.add_argument("study", metavar="STUDY", help="a TOML or JSON study file")
    study.add_argument(
        "--out", metavar="DIR", required=True, help="The folder for results.csv, the cases and the plots."
    )
    study.add_argument("--workers", metavar="N", help="Local processes (default: one for each core).")
    study.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    add_switch(study, "--quiet", "Show no progress.")

    example = command("example", "List the example problems, or print one.", "[NAME]")
    example.add_argument("name", metavar="NAME", nargs="?", help="To solve it: lmpw example NAME > problem.toml")
    return parser


def run(arguments: Sequence[str]) -> int:
    try:
        parsed, unknown = _parser().parse_known_args(arguments or ["--help"])
        flags = vars(parsed)
        command = flags.pop("command")
        if unknown:
            known = [
                "--" + name.replace("_", "-") for name in flags if name not in ("problem", "study", "name", "result")
            ]
            raise InputError(f"{unknown[0]!r} is not an option. {suggest(unknown[0].partition('=')[0], known)}")
        if command == "example":
            from .examples import example_text

            getattr(sys.stdout, "reconfigure", dict)(encoding="utf-8")  # TOML is UTF-8, whatever the terminal is
            show(example_text(flags["name"]).removesuffix("\n"))
            return 0
        with safe_interrupts():  # imports can lose a Ctrl-C too
            from . import commands

            return getattr(commands, command)(flags)
    except LmpwError as error:
        tell(f"lmpw: {printable(error)}")
        return error.exit_status
    except KeyboardInterrupt as interrupt:
        tell(f"lmpw: interrupted. {printable(interrupt)}".rstrip())
        return 130
    except BrokenPipeError:
        return 141


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    # A batch system ends a job with SIGTERM, which should save as Ctrl-C does.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(run(sys.argv[1:]))
    finally:
        flush_or_discard(sys.stdout)
        flush_or_discard(sys.stderr)
