"""The paper's 2D model from 2×2 to 4×6 at three temperatures. The backends lanczos and tn check each other."""

from __future__ import annotations

import argparse
import math
import sys
from typing import Any

import lmpw_tn as lt
from lmpw_tn.studies.figures import figure

from .output import result_path, write_table

SHAPES = ((2, 2), (2, 3), (3, 3), (3, 4), (4, 4), (4, 5), (4, 6))
TEMPERATURES = (4.0, 1.0, 0.25)
_SIGMAS = 3
"""The two agree if they differ by no more than tn's error and this many standard errors of lanczos."""


def rows_of(shape: tuple[int, int], time_limit: float) -> list[dict[str, Any]]:
    """One solve on lanczos gives all temperatures. tn takes each alone, so that a cold one cannot spoil the others."""
    problem, rows = lt.heisenberg(list(shape), next_nearest=0.5, targets={"X": 1, "Y": 0, "Z": 1}), []
    sampled = lt.solve(problem, temperatures=TEMPERATURES, backend="lanczos")
    for own in sampled.curve or ():
        network = lt.solve(problem, temperature=own["temperature"], backend="tn", accuracy=1e-3, time_limit=time_limit)
        row = {"shape": "×".join(map(str, shape)), "sites": problem.sites, "temperature": own["temperature"]}
        for name, values, seconds in (("lanczos", own, sampled.seconds), ("tn", network.to_dict(), network.seconds)):
            errors = values["errors"]
            row |= {f"{name}_energy": values["energy"], f"{name}_energy_error": errors["energy"]}
            row |= {f"{name}_mu": math.hypot(*values["mu"].values()), f"{name}_seconds": seconds}
            row[f"{name}_mu_error"] = math.hypot(*errors["mu"].values()) if errors["mu"] else math.inf
        gaps = {key: abs(row[f"tn_{key}"] - row[f"lanczos_{key}"]) for key in ("energy", "mu")}
        agree = all(gap <= row[f"tn_{key}_error"] + _SIGMAS * row[f"lanczos_{key}_error"] for key, gap in gaps.items())
        rows.append(row | {"tn_converged": network.converged, "agree": agree})
        print(rows[-1], flush=True)
    return rows


def draw(rows: list[dict[str, Any]]) -> None:
    with figure(result_path("square_model.png"), 3, "Open grids with λ = 0.5 and targets (1, 0, 1)") as axes:
        for k, temperature in enumerate(TEMPERATURES):
            own = [row for row in rows if row["temperature"] == temperature]
            sites = [row["sites"] for row in own]
            for name, style in (("lanczos", "o-"), ("tn", "x:")):
                energies, errors = (
                    [row[f"{name}_{key}"] / row["sites"] for row in own] for key in ("energy", "energy_error")
                )
                axes[0].plot(sites, energies, style, color=f"C{k}", label=f"{name}, T = {temperature:g}")
                axes[1].plot(sites, [row[f"{name}_mu"] for row in own], style, color=f"C{k}")
                axes[2].semilogy(sites, [max(error, 1e-7) for error in errors], style, color=f"C{k}")
        for panel, label in zip(
            axes, ("energy per site", "|μ|", "error of the energy per site, from 10⁻⁷ up"), strict=True
        ):
            panel.set(xlabel="sites n", ylabel=label, xticks=[math.prod(shape) for shape in SHAPES])
        axes[1].legend(*axes[0].get_legend_handles_labels())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=15, help="seconds for each solve on tn")
    limit = parser.parse_args().time_limit
    rows = [row for shape in SHAPES for row in rows_of(shape, limit)]
    write_table("square_model", rows, digits=7)
    draw(rows)
    sys.exit(not all(row["agree"] for row in rows))


if __name__ == "__main__":
    main()
