"""The quantities that are compared with experiment. Each study writes a table and a figure to results/."""

from __future__ import annotations

import argparse
import itertools

import numpy as np

import lmpw_tn as lt
from lmpw_tn.studies.figures import figure

from .output import result_path, write_table

# (T, height) for the infinite Heisenberg chain, from Klümper's integral equations.
_PEAKS = {"heat_capacity": (1.92114, 0.34971212), "susceptibility": (2.563404, 0.14692628)}
_SPINS = "+y +x +z"
_IONS = "Two neighbours in a Heisenberg chain with couplings 1/(3 r^0.7)"
_ENSEMBLES = {"non-Abelian": "XYZ", "grand canonical": "Z", "canonical": ""}
_LONGEST_EVOLVED = 15


def peaks() -> None:
    temperatures, rows = sorted([*np.geomspace(0.3, 10, 30).tolist(), *(at for at, _ in _PEAKS.values())]), []
    for sites in (8, 32, 128, "infinite"):
        problem = lt.heisenberg([sites], targets={"X": 0, "Y": 0, "Z": 0})
        result, size = lt.solve(problem, temperatures=temperatures, accuracy=1e-5), 1 if problem.cell else sites
        assert result.converged
        for row in result.curve:
            rows.append({"sites": sites, "temperature": row["temperature"]})
            for end, values in (("", row), ("_error", row["errors"])):
                rows[-1]["heat_capacity" + end] = values["heat_capacity"] / size
                rows[-1]["susceptibility" + end] = values["susceptibility"]["Z"]["Z"] / size
    write_table("peaks", rows, 7)
    with figure(result_path("peaks.png"), 2, "Heisenberg chains at zero magnetisation", width=5.2) as axes:
        for panel, (key, peak) in zip(axes, _PEAKS.items(), strict=True):
            for sites, own in itertools.groupby(rows, lambda row: row["sites"]):
                points = [(row["temperature"], row[key], row[f"{key}_error"]) for row in own]
                panel.errorbar(*zip(*points, strict=True), label=f"n = {sites}".replace("infinite", "∞"))
            panel.plot(*peak, "k*", markersize=10, zorder=5, label="exact peak for n = ∞")
            panel.set(xscale="log", xlabel="temperature T", ylabel=f"{key.replace('_', ' ')} per site")
        axes[0].legend()


def _trapped_ions(sites: int) -> tuple[lt.Problem, dict[str, lt.Result]]:
    """The chain, and each ensemble that has the energy of its initial state and some of that state's charges."""
    bonds = [(i, j, (j - i) ** -0.7 / 3) for i, j in itertools.combinations(range(sites), 2)]
    problem, found = lt.heisenberg(bonds=bonds), {}
    for name, held in _ENSEMBLES.items():
        own = lt.Problem(problem.hamiltonian, {letter: problem.charges[letter] for letter in held})
        found[name] = lt.solve(own, initial=_SPINS, backend="exact" if sites <= 12 else "tn", accuracy=1e-3)
        assert found[name].converged
    return problem, found


def relaxation() -> None:
    """The two middle spins in time, against the same two in each ensemble."""
    times, rows = np.linspace(0, 30, 101), []
    with figure(result_path("relaxation.png"), 2, _IONS, width=5.2) as axes:
        for panel, sites in zip(axes, (12, 21), strict=True):
            (problem, solved), pair = _trapped_ions(sites), [sites // 2 - 1, sites // 2]
            moved = lt.evolve(problem, _SPINS, times, pair, quiet=False)
            entropies = {name: lt.relative_entropy(moved.reduced, r.state.reduced(pair)) for name, r in solved.items()}
            for name, values in entropies.items():
                panel.plot(times, values, label=f"to the {name} state")
            rows += [{"sites": sites, "time": t} | {n: v[k] for n, v in entropies.items()} for k, t in enumerate(times)]
            print(sites, {name: values[len(times) // 2 :].mean() for name, values in entropies.items()}, flush=True)
            panel.set(yscale="log", xlabel="time", ylabel="relative entropy (nats)", title=f"{sites} spins")
        axes[0].legend()
    write_table("relaxation", rows)


def ensembles() -> None:
    """The mean over all pairs of neighbours. The evolved state is averaged over times from 20 to 60."""
    rows, times = [], np.linspace(20, 60, 81)
    for sites in (6, 9, 12, 15, 18, 21):
        (problem, solved), neighbours = _trapped_ions(sites), list(itertools.pairwise(range(sites)))
        pairs = {name: [result.state.reduced(pair) for pair in neighbours] for name, result in solved.items()}
        row = {"sites": sites} | {f"1/T, {name}": 1 / result.temperature for name, result in solved.items()}
        compared = [("non-Abelian", name) for name in ("canonical", "grand canonical")]
        if sites <= _LONGEST_EVOLVED:
            pairs["evolved"] = [lt.evolve(problem, _SPINS, times, pair).reduced.mean(axis=0) for pair in neighbours]
            compared += [("evolved", name) for name in _ENSEMBLES]
        for state, ensemble in compared:
            row[f"{state} from {ensemble}"] = float(np.mean(lt.relative_entropy(pairs[state], pairs[ensemble])))
        rows.append(row)
        print(row, flush=True)
    write_table("ensembles", rows)
    with figure(result_path("ensembles.png"), 2, _IONS, width=5.2) as axes:
        for panel, state in zip(axes, ("non-Abelian", "evolved"), strict=True):
            for colour, name in enumerate(_ENSEMBLES):
                if points := [(row["sites"], row[key]) for row in rows if (key := f"{state} from {name}") in row]:
                    panel.plot(*zip(*points, strict=True), f"C{colour}o-", label=f"from the {name} ensemble")
                    panel.set(xticks=[sites for sites, _ in points])
            panel.set(xlabel="sites n", ylabel="relative entropy (nats)", title=f"the {state} state")
            panel.set_ylim(bottom=0)
            panel.legend()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=["peaks", "ensembles", "relaxation"])
    for chosen in parser.parse_args().names:
        {"peaks": peaks, "ensembles": ensembles, "relaxation": relaxation}[chosen]()
