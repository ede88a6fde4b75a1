"""What a result's errors hold beyond the shot noise: the bias of a preparation, and that which mitigation leaves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..support import fitted
from .estimates import Means
from .measurement import Estimate
from .preparations.base import Preparer
from .prepared import Prepared

_ROUGH = 0.1
"""Of the energy above that of infinite temperature: a bias at which a preparation has not reached the state."""


@dataclass
class Biased:
    errors: np.ndarray
    """Of H, the charges with a target, and the free ones."""
    details: dict[str, Any] = field(default_factory=dict)
    messages: list[str] = field(default_factory=list)
    trusted: bool = True


def with_biases(
    preparer: Preparer, prepared: Prepared, mu: np.ndarray, parts: Sequence[tuple[Means, Estimate]], shots: int
) -> Biased:
    """`parts` are the final estimates. Checking each may take so many more `shots`, if any."""
    problem, (first, estimate) = preparer.problem, parts[0]
    found = Biased(np.concatenate([own.errors for _, own in parts]))
    if preparer.layers:
        found.details["layers"] = preparer.layers
    if first.faint:
        found.trusted = False
        found.messages.append(
            "the noise leaves too little signal to extrapolate, so the values may be far off. Use more --shots, fewer "
            "gates, or a quieter device."
        )
    if first.mitigates and shots:
        left = np.concatenate([means.left_by_extrapolation(prepared, shots, own) for means, own in parts])
        found.errors = np.hypot(found.errors, _at_targets(problem, mu, left))
    operators = [q for means, _ in parts for q in means.operators]
    if (bias := preparer.known_bias(prepared, operators)) is not None:
        values, found.details, how = bias.values, found.details | bias.details, "against tn"
        found.errors = found.errors + _at_targets(problem, mu, np.abs(values) + bias.doubt)
        size = abs(values[0])
    elif shots and (rough := preparer.rougher(mu)) is not None:
        others = [means(replace(rough, tag=prepared.tag + b"rough"), shots) for means, _ in parts]
        values = np.concatenate([other.means - own.means for other, (_, own) in zip(others, parts, strict=True)])
        size = abs(values[0]) - 3 * np.hypot(estimate.errors[0], others[0].errors[0])
        share = fitted.BATH_FLOOR * min(1.0, problem.generator(mu).bandwidth / preparer.temperature)
        least = share * np.sqrt([q.spread * q.coupling / preparer.layers for q in operators])
        found.errors = np.hypot(found.errors, _at_targets(problem, mu, np.hypot(values, least)))
        how = "estimated from half the layers"
    else:
        return found
    names = [*problem.names, *problem.free_charges]
    found.details["bias"] = {"energy": float(values[0]), "charges": dict(zip(names, values[1:].tolist(), strict=False))}
    found.messages.append(
        f"the {preparer.name} circuit's bias in the energy, {how}, is {values[0]:.2g}. The errors include it, and "
        "more --layers lower it."
    )
    if size > _ROUGH * max(abs(estimate.means[0]), 0.1 * problem.hamiltonian.coupling * problem.sites):
        found.trusted = False
        found.messages[-1] += " It is over a tenth of the energy: this circuit is too shallow for so low a temperature."
    return found


def _at_targets(problem: Problem, mu: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A bias in the charges moves the solver's μ, and so the energy."""
    sizes = np.abs(sizes)
    sizes[0] += np.linalg.norm(mu * sizes[1 : 1 + len(mu)])
    return sizes
