"""A certificate as a result keeps it, and the bounds that it proves for a problem.

It is JSON. Each array of its proofs stands as the text of a compressed NumPy file, which holds no pickle.
"""

from __future__ import annotations

import base64
import hashlib
import io
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..operators.terms import Operator
from ..support import limits
from . import checker

CERTIFICATE_FORMAT = 1
_ARRAY = "array"


def held_charges(problem: Problem) -> dict[str, tuple[Operator, float, float]]:
    """Each charge that has a target or a range, with the least and the most that its mean may be."""
    ranges = {name: (own.get("min", -math.inf), own.get("max", math.inf)) for name, own in problem.ranges.items()}
    ranges |= {name: (value, value) for name, value in problem.targets.items()}
    return {name: (charge, *ranges[name]) for name, charge in problem.charges.items() if name in ranges}


def bound_of(problem: Problem, proof: Mapping[str, Any]) -> float:
    """The lower bound on the free energy that one proof gives at its own temperature. The proof has its μ by name."""
    charges = held_charges(problem)
    checker.require(proof["mu"].keys() == charges.keys(), "its μ are not those of the targets")
    mu = [proof["mu"][name] for name in charges]
    return checker.lower_bound(problem.hamiltonian, list(charges.values()), problem.cell, {**proof, "mu": mu})


def proved_bounds(problem: Problem, temperature: float, proofs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The free energy falls as T rises, but by no more than the largest entropy. The ground energy lies above it."""
    entropy = problem.space.log_size(problem.cell or problem.sites) / (problem.cell or 1) * (1 + checker.ROUNDING)
    bounds = [(bound_of(problem, proof), proof["temperature"]) for proof in proofs]
    free_energy = max(bound - max(0.0, temperature - own) * entropy for bound, own in bounds)
    return {"free_energy": free_energy if temperature >= 0 else None, "ground_energy": max(bounds)[0]}


def digest(content: Any) -> str:
    """It serves only to name what has changed in a file. No bound rests on it."""
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def packed(proofs: Sequence[Mapping[str, Any]]) -> list[Any]:
    def text(array: np.ndarray) -> dict[str, str]:
        np.save(file := io.BytesIO(), array)
        return {_ARRAY: base64.b64encode(zlib.compress(file.getvalue(), 1)).decode()}

    return list(json.loads(json.dumps(proofs, default=text)))


def unpacked(proofs: Sequence[Any]) -> list[dict[str, Any]]:
    def array(table: dict[str, Any]) -> Any:
        if not isinstance(table.get(_ARRAY), str):
            return table
        content = zlib.decompressobj().decompress(base64.b64decode(table[_ARRAY]), 17 * limits.MAX_PROOF_ENTRIES)
        return np.load(io.BytesIO(content), allow_pickle=False)

    return list(json.loads(json.dumps(proofs), object_hook=array))
