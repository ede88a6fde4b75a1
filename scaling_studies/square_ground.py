"""The ground energy of the paper's 2D model from 2×2 to 8×8, by DMRG in multiplets."""

from __future__ import annotations

import argparse
import math
from typing import Any

import lmpw_tn as lt
from lmpw_tn.studies.figures import figure

from .output import result_path, write_table


def row_of(side: int, accuracy: float) -> dict[str, Any]:
    """A grid that needs no extrapolation gives its own energy in that place."""
    problem = lt.heisenberg([side, side], next_nearest=0.5, targets={"X": 1, "Y": 0, "Z": 1})
    result = lt.solve(problem, temperature=0, backend="tn", accuracy=accuracy if side > 5 else 1e-6)
    row = {"side": side, "energy": result.energy, "error": result.errors["energy"]}
    row["extrapolated"] = result.details.get("extrapolated_energy", row["energy"])
    row["extrapolated_error"] = result.details.get("extrapolated_energy_error", row["error"])
    row |= {"mu": math.hypot(*result.mu.values()), "mu_error": math.hypot(*result.errors["mu"].values())}
    print(row := row | {"bond": result.details["bond"], "seconds": result.seconds}, flush=True)
    return row


def draw(rows: list[dict[str, Any]]) -> None:
    inverse = [1 / row["side"] for row in rows]
    with figure(result_path("square_ground.png"), 3, "E* of open L×L grids with λ = 0.5 and targets (1, 0, 1)") as axes:
        for value, error, label in (("energy", "error", "the state"), ("extrapolated", "extrapolated_error", "limit")):
            values, errors = ([row[key] / row["side"] ** 2 for row in rows] for key in (value, error))
            axes[0].errorbar(inverse, values, errors, fmt="o-", capsize=3, markersize=3, label=label)
            axes[2].semilogy([row["side"] for row in rows], [max(own, 1e-8) for own in errors], "o-", label=label)
        axes[1].errorbar(inverse, [row["mu"] for row in rows], [row["mu_error"] for row in rows], fmt="o-", capsize=3)
        axes[0].set(xlabel="1/L", ylabel="E* per site")
        axes[1].set(xlabel="1/L", ylabel="|μ|")
        axes[2].set(xlabel="L", ylabel="error per site, from 10⁻⁸ up")
        axes[0].legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", type=float, default=5e-4, help="from 6×6 on")
    accuracy = parser.parse_args().accuracy
    rows = [row_of(side, accuracy) for side in range(2, 9)]
    write_table("square_ground", rows, digits=9)
    draw(rows)


if __name__ == "__main__":
    main()
