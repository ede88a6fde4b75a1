"""Stated limits, checked before anything large is allocated. docs/limits.md lists them."""

from __future__ import annotations

import os
from pathlib import Path

from .errors import LimitError

LONGEST_CORRELATION = 1e6
"""A correlation length of more sites than this counts as order."""
MAX_SITES = 100_000
MAX_PROOF_ENTRIES = 2**24
"""All the messages of one proof together have at most this many entries."""
MAX_CELL = 64
MAX_TERMS = 2_000_000
MAX_EXPANDED_FACTORS = 50_000_000
MAX_NESTING = 50
MAX_POWER = 64
MAX_REPEATED_FACTORS = 1_000
MAX_SPARSE_MATRIX_TERMS = 100_000
MAX_SITE_DIMENSION = 16
MAX_MATRIX_DIMENSION = 2**14
MAX_TEXT_BYTES = 2**28
MAX_ARRAY_BYTES = 2**33

AUTO_EXACT_DIMENSION = 2**6
MAX_DENSE_DIMENSION = 2**12
MAX_SECTOR_DIMENSION = 5_000
MAX_SECTOR_STATES = 2**16
MAX_LISTED_STATES = 2**20
MAX_LANCZOS_QUBITS = 120
LANCZOS_LANES = 8
"""The number of vectors that lanczos works on side by side."""
KEPT_VECTOR_BYTES = 1_400_000_000
"""Vectors that could be made again are kept up to this size."""
MAX_MEASURED_TARGETS = 10_000
MAX_UNASKED_RESPONSE = 2**10
"""Up to this many states, a curve has the susceptibilities of a model's own charges even if they break a symmetry."""
MAX_QMC_TARGETS = 16
MAX_REDUCED_BY_TERMS = 2**6
MAX_BRICK_LAYERS = 15
MAX_BATH_ROUNDS = 1_000
MAX_BATH_GATES = 2_000_000
MAX_SIMULATED_BATH_SITES = 9
MAX_SIMULATED_LOGICAL_QUBITS = 14
MAX_SAMPLER_CODE = (14, 10)
"""On a sampler that is a simulator: without noise, and with it."""
MAX_NOISY_ROTATIONS = 200
MAX_SDP_DIMENSION = 2**8
MAX_MPO_BOND = 512
MAX_TARGET_CHARGES = 6
MAX_FURTHER_CHARGES = 3
MAX_DISCRETE_CHARGES = 4
MAX_GROUP_ORDER = 256
MAX_ORBITALS = 50
MAX_INTEGRALS = 8_000
MAX_LATTICE_TENSOR = 2**23
MAX_CODE_QUBITS = 10_000
MAX_CODE_CHECKS = 20_000
MAX_LINKED_RELATIONS = 20
MAX_COUPLED_LOGICAL_QUBITS = 12
MAX_SYNDROME_ROTATIONS = 1_000_000
MAX_SHOTS = 10**9
MAX_HQC_SITES = 200
MAX_STUDY_CASES = 100_000
MAX_EVOLVED_STATES = 2**26
MAX_TIMES = 100_000
MAX_PRODUCTS_IN_TIME = 10_000_000


def check_sites(sites: int) -> None:
    if sites > MAX_SITES:
        raise LimitError(
            f"{sites:,} sites are over the limit of {MAX_SITES:,}. Use fewer sites and extrapolate the values per site."
        )


def check_terms(terms: int) -> None:
    if terms > MAX_TERMS:
        raise LimitError(
            f"{terms:,} terms in one operator are over the limit of {MAX_TERMS:,}. "
            f"Use fewer terms, or give a system of up to {MAX_DENSE_DIMENSION:,} states as a matrix."
        )


def check_mpo_bond(bond: int, where: int) -> None:
    if bond > MAX_MPO_BOND:
        raise LimitError(
            f"an operator needs an MPO bond of at least {bond} near site {where}, over the limit of "
            f"{MAX_MPO_BOND} for --backend tn. Numbering coupled sites closely may lower it.",
            try_others=True,
        )


def check_steps(steps: float, width: float) -> None:
    """A spectrum whose lines have this width needs its correlation at this many times."""
    if steps > MAX_TIMES:
        raise LimitError(
            f"width = {width:g} needs {steps:.3g} steps in time, over the limit of {MAX_TIMES:,}. The finest width "
            f"that is possible is {1.1 * width * steps / MAX_TIMES:.2g}, except on the backend exact."
        )


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine_memory() -> float:
    """Bytes that this process may use: physical memory, or its control group's share if smaller."""
    try:
        memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return float("inf")
    try:
        return min(memory, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory


def check_memory(needed: float, task: str, fix: str, *, try_others: bool = False) -> None:
    if needed > 2**28 and needed > (memory := machine_memory()):
        raise LimitError(
            f"{task} needs about {needed / 2**30:,.1f} GB, but this machine has {memory / 2**30:.1f} GB. {fix}",
            try_others=try_others,
        )
