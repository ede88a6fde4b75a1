"""Tests the errors of real time on seeded problems, against diagonalisation and free fermions."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt
from lmpw_tn.operators.convert import as_operator, fit

from . import kronecker
from .motions import Dense, FreeChain, broadened
from .validate import command_line, run_set
from .validation_long import Rng

JOBS = ("product", "correlation", "quench", "spectrum")
Found = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Values, their errors, and the truth."""


def _spins(rng: Rng, **geometry: Any) -> lt.Problem:
    targets = {"X": 1, "Y": 0, "Z": 1} if (isotropic := rng.random() < 0.5) else {"Z": rng.uniform(0, 2)}
    return lt.heisenberg(**geometry, anisotropy=1.0 if isotropic else rng.uniform(-1, 2), targets=targets)


def small_problem(rng: Rng, kind: str) -> tuple[lt.Problem, Sequence[str]]:
    """A problem that can be diagonalised, and its sharp charges."""
    if hasattr(kronecker, kind):
        sample = getattr(kronecker, kind)(rng)
        return sample.problem, sample.sharp
    pairs = [(i, j) for j in range(8) for i in range(j)]
    geometries = {
        "chain": {"shape": 8, "next_nearest": rng.uniform(0, 0.6)},
        "ladder": {"shape": [2, 4]},
        "ring": {"shape": 7, "periodic": True},
        "spin_one": {"shape": 5, "spin": 1},
        "power_law": {"bonds": [(i, j, (j - i) ** -0.7) for i, j in pairs]},
        "star": {"bonds": [(0, j, rng.uniform(0.2, 1)) for j in range(1, 8)]},
    }
    return _spins(rng, **geometries[kind]), ()


SMALL = ["chain", "ladder", "ring", "spin_one", "power_law", "star", "hubbard", "superconductor", "spinless"]
SMALL += ["bosons", "mixed_spins", "cavities", "impurity", "xyz_ring", "molecule"]
LONG = [
    "clean",
    "disordered",
    "dimerised",
    "weak_links",
    "impurity_field",
    "trap",
    "clean",
    "disordered",
    "wall",
    "clean",
]
KINDS = SMALL + [f"long_{kind}" for kind in LONG]


def _matrix(problem: lt.Problem, text: str) -> np.ndarray:
    operator = as_operator(text, text, dimension=problem.space, sites=problem.sites, observable=False)
    return fit(operator, text, problem.sites).to_numpy()


def _letter(rng: Rng, problem: lt.Problem) -> str:
    """The text of an operator, with {} for its site."""
    if set(problem.space.kinds(problem.sites)) == {"electron"}:
        return str(rng.choice(["c{}u", "c^{}d", "n{}", "S+{}"]))
    return str(rng.choice(["b{}", "n{}"] if problem.bosons and not problem.space.fermionic else ["Z{}", "X{}", "S+{}"]))


def _solved(problem: lt.Problem, backend: str, **options: Any) -> tuple[Any, np.ndarray]:
    """The state, and the true one. Where the ground state is degenerate, that is the one that was found."""
    state = lt.solve(problem, backend=backend, seed=1 if backend == "lanczos" else None, threads=1, **options).state
    true = lt.solve(problem, backend="exact", **options).state.to_numpy()
    return state, own if not options["temperature"] and np.linalg.norm(
        (own := state.to_numpy()) - true
    ) > 0.05 else true


def small_case(rng: Rng, kind: str, job: str, backend: str, options: dict[str, Any]) -> Found:
    problem, sharp = small_problem(rng, kind)
    n, levels, scale = problem.sites, problem.space.levels(problem.sites), problem.hamiltonian.bandwidth
    times, hamiltonian = np.linspace(0, rng.uniform(3, 12) / scale, rng.integers(3, 20)), problem.hamiltonian.to_numpy()
    if job == "product":
        start = [int(rng.integers(d)) for d in levels]
        vector = reduce(np.kron, [np.eye(d)[level] for d, level in zip(levels, start, strict=True)])
        if not problem.space.fermionic and rng.random() < 0.5:
            start = [str(rng.choice(["+x", "-y", "+z", "-z"])) for _ in levels]
            along = [
                kronecker.spin(d)[name[1].upper()] * int(name[0] + "1") for d, name in zip(levels, start, strict=True)
            ]
            vector = reduce(np.kron, [np.linalg.eigh(matrix)[1][:, -1] for matrix in along])
        density = np.outer(vector, vector.conj())
    else:
        temperature = float(rng.choice([0, 0.3, 1, 3]))
        start, density = _solved(problem, backend, temperature=temperature, sharp=sharp or None)
    if job in ("product", "quench"):
        kick = f"{rng.uniform(0.5, 2)} {rng.choice(['Z', 'X', 'Y'])}{rng.integers(n)}" if job == "quench" else "0"
        texts = {
            "one": f"Z{rng.integers(n)}",
            "pair": f"X0 X{n - 1}",
            "sum": " ".join(f"{(-1) ** j:+} Z{j}" for j in range(n)),
        }
        moved = lt.Problem(problem.hamiltonian + as_operator(kick, "kick", dimension=problem.space), texts)
        found = lt.evolve(moved, start, times, [0, 1], **options)
        exact, rows = Dense(hamiltonian + _matrix(problem, kick), density), levels[0] * levels[1]
        means = [exact.correlation(_matrix(problem, text), None, times).real for text in texts.values()]
        reduced = [np.einsum("aibi->ab", exact.at(t).reshape(rows, len(density) // rows, rows, -1)) for t in times]
        listed = (
            [*own.values(), extra]
            for own, extra in ((found.charges, found.reduced), (found.errors["charges"], found.errors["reduced"]))
        )
        values, errors, truth = (np.concatenate(own, axis=None) for own in (*listed, [*means, reduced]))
        return values, errors, truth
    exact, letter = Dense(hamiltonian, density), _letter(rng, problem)
    if job == "spectrum":
        k, omega, width = np.linspace(0, np.pi, 4), np.linspace(-5, 6, 40) * scale, rng.uniform(0.2, 0.6) * scale
        positions = np.arange(n)[:, None] if problem.positions is None else problem.positions
        vectors, sites = (
            np.outer(k, np.ones(positions.shape[1])),
            [_matrix(problem, letter.format(j)) for j in range(n)],
        )
        try:
            found = start.spectrum(
                letter.format(""), vectors, omega, width, **options | {"accuracy": 30 * options["accuracy"]}
            )
        except lt.InputError as error:
            if "stationary" not in str(error) and "needs times" not in str(error):
                raise
        else:
            modes = np.tensordot(np.exp(-1j * vectors @ positions.T) / np.sqrt(n), sites, 1)
            return *found, np.array([exact.spectrum(mode, omega, width) for mode in modes])
    b, other = letter.format(rng.integers(n)), letter.format(rng.integers(n))
    a = (
        f"({other})"
        if letter[0] in "XZn"
        else other.replace("S+", "S-")
        if "S" in other
        else (other.replace("^", "") if "^" in other else other + "^")
    )
    times = times - times[1]
    return *start.time_correlation(a, b, times, **options), exact.correlation(
        _matrix(problem, a), _matrix(problem, b), times
    )


def free_chain(rng: Rng, kind: str, n: int) -> FreeChain:
    couplings, fields, places = np.ones(n - 1), np.zeros(n), np.arange(n)
    if kind == "disordered":
        couplings, fields = rng.uniform(0.5, 1.2, n - 1), rng.uniform(-0.6, 0.6, n)
    couplings[::2] *= 0.5 if kind == "dimerised" else 1
    couplings[rng.integers(n - 1, size=2)] *= 0.1 if kind == "weak_links" else 1
    fields[rng.integers(n)] += 1.5 * (kind == "impurity_field")
    fields += 1.5 * (2 * places / n - 1) ** 2 * (kind == "trap") + 0.5 * (2 * places < n) * (kind == "wall")
    return FreeChain(couplings, fields)


def long_case(rng: Rng, kind: str, job: str, options: dict[str, Any]) -> Found:
    n = int(rng.integers(20, 36) if job == "spectrum" else rng.integers(30, 70))
    chain, times = free_chain(rng, kind, n), np.linspace(0, rng.uniform(0.6, 1.6), rng.integers(3, 20))
    total, temperature = n - 2 * int(rng.integers(n // 4, n // 2 + 1)), float(rng.choice([0, 0.5, 2]))
    before = free_chain(rng, str(rng.choice(LONG)), n) if job == "quench" else chain
    if job == "product":
        start = [np.arange(n) % 2, 2 * np.arange(n) < n, rng.integers(2, size=n)][rng.integers(3)].astype(int)
        pairs = np.diag(start)
    else:
        problem = lt.Problem(before.text, {"Z": " + ".join(f"Z{j}" for j in range(n))}, {"Z": total})
        start = lt.solve(problem, temperature=temperature, backend="tn", threads=1).state
        pairs = before.pairs(fillings := before.fillings(temperature, total))
    if job in ("product", "quench"):
        found = lt.evolve(lt.Problem(chain.text, {f"z{j}": f"Z{j}" for j in range(0, n, 5)}), start, times, **options)
        values, errors = (np.array([*own.values()]).T for own in (found.charges, found.errors["charges"]))
        return values, errors, chain.profiles(pairs, times)[:, ::5]
    letter = str(rng.choice(["Z", "c"]))
    if job == "correlation":
        i, j = (j := int(rng.integers(3, n - 3))) + int(rng.integers(-3, 4)), j
        weights, frequencies = chain.lines(letter, np.eye(n)[i], np.eye(n)[j], fillings)
        found = start.time_correlation(f"{letter}{'^' * (letter == 'c')}{i}", f"{letter}{j}", 2 * times, **options)
        return *found, np.exp(-2j * np.outer(times, frequencies)) @ weights
    k, omega, width = np.linspace(0, np.pi, 7), np.linspace(-10, 10, 41), rng.uniform(1.2, 2.5)
    modes = np.exp(-1j * np.outer(k, range(n))) / np.sqrt(n)
    loose = {"accuracy": max(1e-2, 30 * options["accuracy"]), "max_bond": None}
    found = start.spectrum(letter, k, omega, width, **options | loose)
    return *found, np.array([broadened(*chain.lines(letter, mode, mode, fillings), omega, width) for mode in modes])


def check(seed: int, index: int, time_limit: float | None = None) -> dict[str, Any]:
    rng, kind, job = np.random.default_rng([seed, index]), KINDS[index % len(KINDS)], JOBS[index % len(JOBS)]
    backend = "tn" if kind.startswith("long") else str(rng.choice(["tn", "exact", "lanczos"], p=[0.8, 0.08, 0.12]))
    options = {"accuracy": float(rng.choice([1e-2, 1e-3, 1e-3, 1e-4])), "threads": 1}
    if backend == "tn" and rng.random() < 0.25:
        options["max_bond"] = int(rng.choice([8, 16, 32]))
    options |= {"backend": backend, "time_limit": time_limit}
    options["accuracy"] = max(options["accuracy"], 1e-3 * (backend == "lanczos"))
    logging.getLogger("lmpw_tn").setLevel(logging.ERROR)
    began = time.perf_counter()
    with threadpool_limits(1):
        found = (
            long_case(rng, kind[5:], job, options)
            if kind.startswith("long")
            else small_case(rng, kind, job, backend, options)
        )
    values, errors, truth = map(np.ravel, found)
    misses = np.abs(values - truth)
    ratios = misses / (errors + 1e-12)
    row = {"seed": seed, "index": index, "kind": kind, "job": job, "backend": backend, "accuracy": options["accuracy"]}
    row |= {"max_bond": options.get("max_bond"), "seconds": time.perf_counter() - began, "values": len(values)}
    row |= {"true": misses.max(), "reported": errors.max(), "within": np.mean(ratios <= 1), "ratio": ratios.max()}
    return row | {"beyond_three": int(np.sum(ratios > 3))}


def verdict(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The errors of lanczos are one standard error, so that its problems count apart."""
    own = [row for row in rows if row["backend"] != "lanczos"]
    return {
        "problems": len(own),
        "all_values_within": sum(row["ratio"] <= 1 for row in own),
        "values": sum(row["values"] for row in own),
        "share_of_values_within": float(np.mean([row["within"] for row in own])),
        "values_beyond_three": sum(row["beyond_three"] for row in own),
        "worst": max(row["ratio"] for row in own),
        "median_reported_over_true": float(
            np.median([row["reported"] / row["true"] for row in own if row["backend"] == "tn"])
        ),
        "lanczos_within": float(np.mean([row["within"] for row in rows if row not in own] or [math.nan])),
    }


def main() -> None:
    parser = command_line(__doc__, 100, "validation_dynamics")
    parser.add_argument("--time-limit", type=float, default=8, help="seconds for each problem")
    arguments = parser.parse_args()
    found = run_set(arguments, partial(check, arguments.seed, time_limit=arguments.time_limit), verdict)
    sys.exit(
        found["all_values_within"] < 0.98 * found["problems"] or found["values_beyond_three"] > found["values"] / 1000
    )


if __name__ == "__main__":
    main()
