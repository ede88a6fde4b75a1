"""E* and μ from the semidefinite program itself, through cvxpy: the paper's reference."""

from __future__ import annotations

import math
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.backend import Evaluation, GroundSolution, Level
from ..core.engine import Engine
from ..core.options import Options
from ..core.problem import Problem
from ..core.result import by_name, history_row
from ..core.symmetries import symmetries_of
from ..support import limits
from ..support.errors import AccuracyError, LimitError
from ..support.run import SILENT, Run
from .state import DenseState, piece

_ONE_AT_A_TIME = threading.Lock()
"""cvxpy numbers its variables, and SCS replaces the handler of Ctrl-C, in state that all threads share."""


class SdpEngine(Engine):
    name = "sdp"
    ground_only = True

    def __init__(self, problem: Problem, options: Options, run: Run = SILENT) -> None:
        super().__init__(problem, options)
        if not problem.fits(limits.MAX_SDP_DIMENSION):
            raise LimitError(
                f"--backend sdp cannot take {problem.sites} sites of {problem.space}. It goes to "
                f"{limits.MAX_SDP_DIMENSION} states (8 qubits).",
                try_others=True,
            )

    @classmethod
    def binding(cls, problem: Problem, run: Run) -> dict[str, str]:
        """From the program with its inequalities."""
        matrices = [a.to_numpy() for a in (problem.hamiltonian, *problem.constraints)]
        try:
            pulls = solve_program(problem, matrices[0], matrices[1:], 1e-7, run.seconds_allowed)[1][
                len(problem.names) :
            ]
        except AccuracyError:  # the bounds in turn will name the cause
            return {}
        sides = [(name, side) for name, bounds in problem.ranges.items() for side in bounds]
        return dict(pair for pair, pull in zip(sides, pulls, strict=True) if abs(pull) > 1e-5 * problem.energy_scale)

    def prefers_ground(self, epsilon: float) -> bool:
        return True

    def ground(self, run: Run) -> GroundSolution:
        problem = self.problem
        run.report("solving the semidefinite program")
        hamiltonian, *charges = (a.to_numpy() for a in (problem.hamiltonian, *problem.constraints))
        precision = min(1e-6, (self.options.epsilon or 1e-7 * problem.energy_scale) / (100 * problem.energy_scale))
        density, mu = solve_program(problem, hamiltonian, charges, max(precision, 1e-11), run.seconds_allowed)
        weights, vectors = np.linalg.eigh(density)
        root = piece(np.arange(len(weights)), vectors, np.maximum(weights, 0) / np.maximum(weights, 0).sum())
        state = DenseState(problem.sites, problem.space, lambda: [root])
        level = Level(
            state.measure(problem.hamiltonian), np.array([state.measure(q) for q in problem.constraints]), lambda: state
        )
        generator = hamiltonian - sum(value * charge for value, charge in zip(mu, charges, strict=True))
        lower = float(mu @ problem.target_values + np.linalg.eigvalsh(generator)[0])
        row = history_row(problem, 0.0, Evaluation(mu, level.energy, level.charges), 0)
        solution = GroundSolution(mu, [level], [1.0], lower, 1e-14 * problem.hamiltonian.spread, "sdp", [row])
        solution.details.update(_sectors(problem, state.to_numpy(), hamiltonian, charges, mu))
        tolerance = self.options.tolerance or 1e-5 * problem.charge_scales.max(initial=0.0)
        gap = abs(level.energy - lower)
        if row["gradient_norm"] <= tolerance and gap <= (self.options.epsilon or 1e-5 * problem.energy_scale):
            return solution
        complaint = (
            f"SCS stopped with a gap of {gap:.3g} and ‖q − ⟨Q⟩‖ = {row['gradient_norm']:.3g}. "
            "Use --backend exact --temperature 0."
        )
        return replace(solution, converged=False, messages=(complaint,))


def _sectors(
    problem: Problem, density: np.ndarray, hamiltonian: np.ndarray, charges: list[np.ndarray], mu: np.ndarray
) -> dict[str, Any]:
    """The state as a mixture over the eigenvalues of μ·Q, if the charges are conserved."""
    if not problem.names or not symmetries_of(problem).conserved:
        return {}
    matrices = np.array(charges)
    if all(np.allclose(a @ b, b @ a, rtol=0, atol=1e-12 * np.abs(a @ b).max()) for a in matrices for b in matrices):
        mu = np.sqrt(np.arange(2, len(mu) + 2) + np.pi) / problem.charge_scales  # any μ that tells all sectors apart
    elif np.abs(mu * problem.charge_scales).max() < 1e-5 * problem.energy_scale:
        return {}
    values, vectors = np.linalg.eigh(np.tensordot(mu, matrices, 1))
    mixture = []
    for basis in np.split(vectors, np.flatnonzero(np.diff(values) > 1e-4 * np.ptp(values)) + 1, axis=1):
        part = basis @ (basis.conj().T @ density @ basis) @ basis.conj().T
        if (weight := float(part.trace().real)) > 1e-5:
            energy, *means = (float(np.vdot(matrix, part).real) / weight for matrix in (hamiltonian, *matrices))
            mixture.append({"weight": weight, "energy": energy, "charges": by_name(problem, np.array(means))})
    return {"mixture": mixture}


def solve_program(
    problem: Problem, hamiltonian: np.ndarray, charges: list[np.ndarray], precision: float, seconds: float = math.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The optimal density matrix and μ, followed by a multiplier for each bound of a range.

    SCS is about a hundred times faster than Clarabel at 6 qubits.
    """
    with _ONE_AT_A_TIME:
        return _posed_and_solved(problem, hamiltonian, charges, precision, seconds)


def _posed_and_solved(
    problem: Problem, hamiltonian: np.ndarray, charges: list[np.ndarray], precision: float, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    import cvxpy

    ranged = {name: problem.charges[name].to_numpy() for name in problem.ranges}
    complex_entries = any(np.iscomplexobj(matrix) for matrix in (hamiltonian, *charges, *ranged.values()))
    density = cvxpy.Variable(hamiltonian.shape, hermitian=complex_entries, symmetric=not complex_entries)

    def mean(matrix: np.ndarray) -> cvxpy.Expression:
        total = cvxpy.sum(cvxpy.multiply(matrix.T, density))
        return cvxpy.real(total) if complex_entries else total

    scales = problem.charge_scales
    targets = [mean(q / s) == v / s for q, v, s in zip(charges, problem.target_values, scales, strict=True)]
    for name, matrix in ranged.items():
        for side, bound in problem.ranges[name].items():
            scale = (problem.charges[name].coupling or 1.0) * (1 if side == "max" else -1)
            targets.append(mean(matrix / scale) <= bound / scale)
            scales = np.append(scales, 1.0)
    conditions = [density >> 0, mean(np.eye(len(hamiltonian))) == 1, *targets]
    program = cvxpy.Problem(cvxpy.Minimize(mean(hamiltonian / problem.energy_scale)), conditions)
    limit = {"time_limit_secs": max(seconds, 0.1)} if seconds < math.inf else {}
    _run_scs(program, {"eps_abs": precision, "eps_rel": precision, "max_iters": 50_000, **limit})
    if density.value is None:
        raise AccuracyError(f"SCS ended with the status {program.status!r}. Use --backend exact --temperature 0.")
    duals = np.array([target.dual_value for target in targets], float)
    return np.asarray(density.value), -duals * problem.energy_scale / scales


def _run_scs(program: Any, settings: dict[str, float]) -> None:
    """SCS traps Ctrl-C, which cvxpy reports as any other failure. Only SCS's own status tells them apart."""
    import cvxpy
    import scs

    data, chain, inverse = program.get_problem_data(cvxpy.SCS, solver_opts=settings)
    answer = chain.solve_via_data(program, data, solver_opts=settings)
    if answer["info"]["status_val"] == scs.SIGINT:
        raise KeyboardInterrupt
    # cvxpy's own unpack_results would warn of an inaccurate solution, which the caller judges by the duality gap.
    if (solution := chain.invert(answer, inverse)).status in cvxpy.settings.ERROR:
        status = answer["info"]["status"]
        raise AccuracyError(f"SCS failed with the status {status!r}. Use --backend exact --temperature 0.")
    program.unpack(solution)
