"""Are the errors of the qmc backend standard errors? Solves seeded problems, and compares with diagonalisation."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .sign_free_cases import case
from .validate import command_line, run_set
from .validate_lanczos import deviations, passes, verdict

_OBSERVABLES = ("Z1 Z2", "X0 X1", "X0 X3", "Z0 Z3", "Y1 Y3")


def solve_case(seed: int, index: int) -> dict[str, Any]:
    """The accuracy is per coupling, so it is eased for large spins, whose energies are far larger."""
    rng = np.random.default_rng([seed, index, 1])
    with threadpool_limits(1):
        kind, problem, temperature = case(index, seed)
        accuracy = float(
            rng.choice([2e-3, 5e-3, 2e-2]) * max(1, problem.hamiltonian.bandwidth / problem.energy_scale / 5)
        )
        row = {"index": index, "kind": kind, "sites": problem.sites, "temperature": temperature, "accuracy": accuracy}
        options = {"temperatures": [temperature], "accuracy": accuracy, "seed": 1000 * seed + index}
        return row | deviations(problem, str(rng.choice(_OBSERVABLES)), "qmc", **options)


def main() -> None:
    arguments = command_line(__doc__, 240, "validation_qmc").parse_args()
    sys.exit(not passes(run_set(arguments, partial(solve_case, arguments.seed), verdict)))


if __name__ == "__main__":
    main()
