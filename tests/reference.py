"""Answers that share no code with the package: Kronecker products, SciPy's expm, and published values."""

from functools import reduce
from pathlib import Path

import numpy as np
from scipy.linalg import expm

ROOT = Path(__file__).parent.parent
TARGETS = {"X": 1, "Y": 0, "Z": 1}
PAULI = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}

# By diagonalisation: Heisenberg, J = 1, open, TARGETS, T = 0.25. Shape, λ, energy, free energy, |μ|, E*.
TABLE = [
    ([3], 0.5, -2.256827518, -2.384950313, 2.832235170, -2.257359313),
    ([4], 0.5, -4.039409046, -4.198041502, 1.491252332, -4.045604924),
    ([5], 0.5, -5.826002367, -5.967363062, 1.935439700, -5.837327020),
    ([6], 0.5, -7.493583866, -7.656692284, 1.166972681, -7.503395835),
    ([5], 0.0, -6.784479348, -6.912187428, 2.069889928, -6.784643370),
    ([2, 2], 0.5, -4.170623649, -4.322871988, 2.110087739, -4.171572875),
    ([2, 3], 0.0, -10.200475224, -10.351706015, 1.748542074, -10.200521668),
    ([12], 0.0, -19.765763878, -19.926467536, 0.672836976, -19.773736590),
    ([12], 0.5, -16.917185691, -17.167138326, 0.805155470, -16.987259433),
    ([3, 4], 0.5, -20.734380128, -20.887912409, 1.100982291, -20.736478186),
]


def pauli(label):
    return reduce(np.kron, [PAULI[letter] for letter in label])


def gibbs(generator, temperature):
    shifted = generator - np.linalg.eigvalsh(generator)[0] * np.eye(len(generator))
    matrix = expm(-shifted / temperature)
    return matrix / np.trace(matrix)


def gibbs_of(problem, result):
    terms = (result.mu[name] * charge.to_numpy() for name, charge in problem.charges.items())
    return gibbs(problem.hamiltonian.to_numpy() - sum(terms), result.temperature)


def hermitian(rng, size):
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return (matrix + matrix.conj().T) / 2


def total(letter, sites, sign=1):
    return " ".join(f"{sign**j:+d} {letter}{j}" for j in range(sites))


def mu_norm(result):
    return float(np.linalg.norm(list(result.mu.values())))
