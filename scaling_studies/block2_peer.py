"""The block2 side of the peer benchmark, on open Heisenberg models in Pauli units. It needs the extra `block2`.

Ground states use its SU(2) blocks. For the thermal state it is handed the rotation to z, and μ itself.
"""

from __future__ import annotations

import contextlib
import itertools
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

_PAIRS = [(1, 0), (0, 0), (1, 1), (0, 1)]
"""The levels of a spin and its ancilla, by rising charge. Level 0 is up."""


@contextlib.contextmanager
def _driver(symmetry: Any) -> Iterator[DMRGDriver]:
    with tempfile.TemporaryDirectory() as folder:
        driver = DMRGDriver(scratch=folder, symm_type=symmetry, n_threads=1, stack_mem=4 << 30)
        driver.bw.b.Random.rand_seed(1)
        try:
            yield driver
        finally:
            driver.finalize()


def _lowest(sites: int, spin: int, multiplets: int, sweeps: int) -> float:
    with _driver(SymmetryTypes.SU2) as driver:
        driver.initialize_system(n_sites=sites, heis_twos=1, spin=2 * spin)
        sums = driver.expr_builder()
        for pair in itertools.pairwise(range(sites)):
            sums.add_term("(T+T)0", list(pair), -(12**0.5))
        mpo, start = (
            driver.get_mpo(sums.finalize(adjust_order=False)),
            driver.get_random_mps("low", bond_dim=multiplets),
        )
        settings = {"bond_dims": [multiplets], "noises": [0], "thrds": [1e-7], "dav_max_iter": 20, "cutoff": 1e-14}
        return driver.dmrg(mpo, start, n_sweeps=sweeps, tol=0, store_wfn_spectra=False, **settings)


def ground(sites: int, magnetisation: float, settings: Sequence[tuple[int, int]]) -> float:
    """The mixture of the lowest singlet and triplet, with (multiplets, sweeps) for each."""
    energies = [_lowest(sites, spin, *own) for spin, own in enumerate(settings)]
    return float(np.interp(magnetisation, [0, 2], energies))


def _lowest_of_grid(side: int, spin: int, multiplets: Sequence[int]) -> float:
    """With one sweep at each of these bonds, and a loose Davidson iteration, which is what costs least."""
    with _driver(SymmetryTypes.SU2) as driver:
        driver.initialize_system(n_sites=side * side, heis_twos=1, spin=2 * spin)
        sums = driver.expr_builder()
        for first, second in itertools.combinations(range(side * side), 2):
            apart = np.abs(np.subtract(divmod(first, side), divmod(second, side)))
            if apart.max() == 1:
                sums.add_term("(T+T)0", [first, second], -(12**0.5) / apart.sum())
        mpo = driver.get_mpo(sums.finalize(adjust_order=False), algo_type=MPOAlgorithmTypes.FastBipartite)
        start, count = driver.get_random_mps("low", bond_dim=multiplets[0]), len(multiplets)
        settings = {"noises": [0] * count, "thrds": [1e-4] * count, "dav_max_iter": 4, "store_wfn_spectra": False}
        return driver.dmrg(mpo, start, n_sweeps=count, tol=0, bond_dims=list(multiplets), **settings)


def grid(side: int, magnetisation: float, settings: Sequence[Sequence[int]]) -> float:
    """The same mixture on a square grid with diagonal couplings of 0.5. Each spin has a bond for each sweep."""
    energies = [_lowest_of_grid(side, spin, own) for spin, own in enumerate(settings)]
    return float(np.interp(magnetisation, [0, 2], energies))


def _site_operators() -> dict[str, np.ndarray]:
    def acting(matrix: Any) -> np.ndarray:
        return np.array([[matrix[i][k] * (j == m) for k, m in _PAIRS] for i, j in _PAIRS], float)

    entangled = np.array([i == j for i, j in _PAIRS], float)
    spin = {"": np.eye(2), "U": [[0, 1], [0, 0]], "D": [[0, 0], [1, 0]], "Z": np.diag([1, -1])}
    return {name: acting(matrix) for name, matrix in spin.items()} | {"E": np.outer(entangled, entangled) / 2}


def thermal(sites: int, field: float, temperature: float, bond: int, steps: int) -> float:
    """⟨H⟩ under H − field·ΣZ, by two-site TDVP on a purification. The steps lengthen evenly."""
    with _driver(SymmetryTypes.SAny) as driver:
        driver.set_symmetry_groups("U1")
        label = driver.bw.SX
        driver.initialize_system(n_sites=sites, vacuum=label(0), target=label(0), hamil_init=False)
        sectors = [(label(charge), count) for charge, count in ((-1, 1), (0, 2), (1, 1))]
        driver.ghamil = driver.get_custom_hamiltonian([sectors] * sites, [_site_operators()] * sites)

        def mpo(**words: float) -> Any:
            sums = driver.expr_builder()
            for word, value in words.items():
                for first in range(sites - len(word) + 1):
                    sums.add_term(word, list(range(first, first + len(word))), value)
            terms = sums.finalize(adjust_order=True, fermionic_ops="")
            return driver.get_mpo(terms, algo_type=MPOAlgorithmTypes.FastBipartite)

        state, exchange = driver.get_random_mps("hot", bond_dim=8), {"UD": 2, "DU": 2, "ZZ": 1}
        driver.dmrg(mpo(E=-1), state, n_sweeps=4, tol=0, bond_dims=[8], noises=[0], thrds=[1e-20], cutoff=1e-12)
        generator = mpo(**exchange, Z=-field)
        settings = {"bond_dims": [bond], "cutoff": 1e-11, "krylov_conv_thrd": 1e-8, "normalize_mps": True}
        for k in range(steps):
            time = (2 * k + 1) / (2 * temperature * steps**2)
            state = driver.td_dmrg(
                generator,
                state,
                delta_t=time,
                n_steps=1,
                te_type="tdvp",
                hermitian=True,
                final_mps_tag=f"step{k}",
                **settings,
            )
            generator.const_e -= driver._te.energies[-1]  # its Krylov threshold is absolute
        energy, norm = (driver.expectation(state, own, state) for own in (mpo(**exchange), driver.get_identity_mpo()))
        return energy / norm
