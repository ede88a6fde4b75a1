"""What either route to a ground state reports."""

from __future__ import annotations

from typing import NamedTuple

from ...core.backend import GroundSolution
from .evidence import Evidence


class Finding(NamedTuple):
    solution: GroundSolution
    evidence: Evidence
    mpo_bond: int
    binding_cap: int | None
    """The bond cap, if it held back a state that matters."""
