"""The flags of `solve`, `compare` and `evolve`. Their values go to the same checks as those of files and Python."""

from __future__ import annotations

import argparse

from ..support import tables

_PROBLEM = {
    "--temperature T": "Minimise the free energy at T. 0 solves the ground-state problem itself.",
    "--temperatures T1,T2,…": "Also give μ, energy, entropy and susceptibility at each of these.",
    "--epsilon E": "Instead of a temperature: find the constrained minimum energy to within E.",
    "--energy E": "Instead of a temperature: find T and μ together, so that ⟨H⟩ = E. T may be negative.",
    "--initial STATE": 'Instead of a temperature: take the energy and the conserved charges of "+x +y -z", repeated.',
    "--schedule adaptive|paper": "With epsilon: cool only until the bounds are within E, or use T = E/(n ln d).",
    "--sharp N,Z": "Hold these conserved charges at their targets exactly: one sector, or the canonical ensemble.",
    "--label-order sites|qiskit": "Whether site 0 is the leftmost (default) or the rightmost letter of a label.",
}
_METHOD = {
    f"--method {'|'.join(tables.METHODS)}": "auto is the fastest. The named ones are the paper's, and start at μ = 0.",
    "--tolerance δ": "Stop at ‖q − ⟨Q⟩‖ ≤ δ. The default is what the backend can resolve.",
    "--max-iterations N": "Give up after N iterations.",
    "--step-size η": "The default is 1/L for gradient and nesterov, and 1 for both Newton methods.",
    "--momentum τ": "A fixed momentum for nesterov, in place of its schedule with restarts.",
    "--initial-mu μ": "Start here: 1,1,1 in the order of the charges, or X=1,Z=1.",
    "--time-limit S": "After about S seconds, give the best result so far, with its own errors.",
    "--seed N": "The one seed behind all randomness, on hqc, lanczos and qmc.",
    "--threads N": "Use at most N cores.",
}
_TN = {
    "--accuracy A": "The error per site, in units of H's largest coupling (default 1e-4; 1e-3 on lanczos and qmc).",
    "--max-bond D": "A cap on the bond dimension.",
}
_HQC = {
    "--shots N": "Samples per iteration (default 10000). The method auto begins with fewer.",
    "--precision E": "Instead of shots: enough of them, by Hoeffding's bound, for each mean to be within E.",
    "--confidence P": "The probability for --precision (default 0.95).",
    "--hessian-shots N": "Samples per Hessian (default 100 times the shots, at most 1e7).",
    "--sampling grouped|monte-carlo": "Measure commuting terms together (default), or draw terms by weight.",
    f"--preparation auto|{'|'.join(tables.PREPARATIONS)}": "How the thermal state is put on the qubits.",
    "--layers N": "The depth of compiled (default 7) or the rounds of dissipative (default 12). More lower the bias.",
    "--noise P": "Depolarise after each CX with probability P.",
}
_EVOLVE = {
    "--initial STATE": 'A product state such as "+x +y -z", which is repeated, or the file of a solved state.',
    "--times T0,T1,…": "The times. Three dots continue the step, as in 0,0.1,...,10.",
    "--sites I,J": "Also give the density matrix of these sites.",
    "--backend auto|exact|lanczos|tn": "auto: state vectors for up to 22 or 26 spins, and tn for longer chains.",
    "--accuracy A": "The error of a charge as a share of its largest value (default 1e-4).",
    "--max-bond D": "A cap on the bond dimension.",
    "--checkpoint FILE": "Save the work here as it goes, and resume from it.",
}
_SHARED_WITH_EVOLVE = ("--label-order", "--time-limit", "--seed", "--threads")


def add_solver_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a TOML or JSON problem file")
    for title, flags in (
        ("problem", _PROBLEM),
        ("method", _METHOD),
        ("tensor networks, lanczos and qmc", _TN),
        ("hqc backend", _HQC),
    ):
        group = parser.add_argument_group(title)
        _add_flags(group, flags)
        if flags is _METHOD:
            add_switch(group, "--certify", "Also prove lower bounds on the free energy and the ground energy.")
            add_switch(group, "--warm-start", "Start a code at its closed-form μ.")
        if flags is _HQC:
            add_switch(group, "--mitigate", "Correct the readout, and extrapolate to zero gate noise.")
    _add_output_flags(parser)


def add_evolve_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a TOML or JSON problem file")
    shared = {flag: text for flag, text in (_PROBLEM | _METHOD).items() if flag.split()[0] in _SHARED_WITH_EVOLVE}
    _add_flags(parser, _EVOLVE | shared)
    _add_output_flags(parser)


def _add_flags(group: argparse._ActionsContainer, flags: dict[str, str]) -> None:
    for flag, text in flags.items():
        name, metavar = flag.split()
        group.add_argument(name, metavar=metavar, help=text)


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    add_switch(parser, "--json", "Print JSON alone on standard output.")
    parser.add_argument("--output", metavar="FILE", help="Save the result as JSON.")
    parser.add_argument("--plot", metavar="FILE", help="Draw it as .png, .pdf or .svg.")
    add_switch(parser, "--quiet", "Show no progress.")


def add_switch(parser: argparse._ActionsContainer, name: str, text: str) -> None:
    """Unset means None, so that the problem file's value stands."""
    parser.add_argument(name, action=argparse.BooleanOptionalAction, help=text)
