"""How close a thermal state is to the even mixture of its ground space (Appendix A of arXiv:2508.09103).

The two states commute, and one number decides every measure: x, the thermal weight outside the
ground space over the weight inside it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.problem import Problem
from ..models.stabilizer import stabilizer_problem
from ..models.syndromes import excitations
from ..support import checks, limits
from ..support.errors import InputError, LimitError

_MEASURES = ("trace-distance", "fidelity", "relative-entropy")


@dataclass(frozen=True)
class Closeness:
    trace_distance: float
    fidelity: float
    relative_entropy: float
    """D(ground ‖ thermal). The other order is infinite."""
    gap: float
    degeneracy: int
    dimension: int

    def renyi(self, alpha: float) -> float:
        """D_α(ground ‖ thermal): Petz, sandwiched and geometric agree, and none depends on α."""
        checks.positive("alpha", alpha)
        return self.relative_entropy


def _from_log_ratio(log_x: float, gap: float, degeneracy: int, dimension: int) -> Closeness:
    entropy = float(np.logaddexp(0.0, log_x))
    return Closeness(-math.expm1(-entropy), math.exp(-entropy), entropy, gap, degeneracy, dimension)


def closeness(system: Any, temperature: float, mu: Mapping[str, float] | None = None) -> Closeness:
    """Measure how close a thermal state is to the even mixture of its ground states.

    Parameters:
        system: An operator, a `Code` or a `Problem`. A code without μ may have any size.
        temperature: That of the thermal state.
        mu: For a problem, the chemical potentials of H − μ·Q by name.

    It returns an object with `trace_distance`, `fidelity`, `relative_entropy` and `renyi(α)`.

    >>> round(lt.closeness("Z0", temperature=1).fidelity, 4)
    0.8808
    """
    temperature = checks.positive("temperature", temperature)
    potentials = checks.table("mu", mu, '{"X": 0.5}')
    code = system if hasattr(system, "generators") else getattr(system, "code", None)
    if code is system and any(potentials.values()):
        raise InputError("mu needs charges, which a bare code has not. Pass its stabilizer_problem.")
    if code is not None and not any(potentials.values()):
        if code.relations.summable:
            entropy, gap = excitations(code.relations, code.weights, temperature)
            log_x = entropy + math.log(-math.expm1(-entropy)) if entropy else -math.inf
            return _from_log_ratio(log_x, gap, 2**code.logical_qubits, 2**code.qubits)
        if 2**code.qubits > limits.MAX_DENSE_DIMENSION:
            raise LimitError(
                f"the checks obey {code.relations.most_linked:,} linked relations, over the limit of "
                f"{limits.MAX_LINKED_RELATIONS} for closeness. Use closeness_bounds with "
                f"gap={2 * code.weights.min():g}, degeneracy=2**{code.logical_qubits}, dimension=2**{code.qubits}."
            )
        system, potentials = stabilizer_problem(code), {}
    base = system if isinstance(system, Problem) else Problem(system)
    if not base.fits(limits.MAX_DENSE_DIMENSION):
        raise LimitError(
            f"closeness needs the spectrum, which {base.sites} sites are too many for. Use closeness_bounds."
        )
    weighted = Problem(base.hamiltonian, base.charges, potentials)
    matrix = base.hamiltonian.to_numpy() - sum(
        v * base.charges[name].to_numpy() for name, v in weighted.targets.items()
    )
    levels = np.linalg.eigvalsh(matrix)
    excited = (levels - levels[0])[levels - levels[0] > 1e-11 * np.abs(levels).max()]
    degeneracy = len(levels) - len(excited)
    log_x = float(np.logaddexp.reduce(-excited / temperature, initial=-math.inf)) - math.log(degeneracy)
    return _from_log_ratio(log_x, float(excited.min(initial=math.inf)), degeneracy, len(levels))


def _log_excess(gap: float, degeneracy: int, dimension: int) -> tuple[float, float]:
    """The gap as checked, and ln((d − d_G)/d_G)."""
    degeneracy = checks.integer("degeneracy", degeneracy, 1)
    dimension = checks.integer("dimension", dimension, degeneracy)
    if dimension == degeneracy:
        return math.inf, -math.inf
    return checks.positive("gap", gap), math.log(dimension - degeneracy) - math.log(degeneracy)


def closeness_bounds(temperature: float, *, gap: float, degeneracy: int, dimension: int) -> Closeness:
    """Give the worst closeness that a gap allows, which is that with all excited states at the gap.

    Parameters:
        temperature: That of the thermal state.
        gap: The distance from the lowest level to the next.
        degeneracy: The number of ground states.
        dimension: The number of all states.

    It returns an object with `trace_distance`, `fidelity`, `relative_entropy` and `renyi(α)`.

    >>> round(lt.closeness_bounds(1, gap=2, degeneracy=1, dimension=2).fidelity, 4)
    0.8808
    """
    gap, excess = _log_excess(gap, degeneracy, dimension)
    return _from_log_ratio(excess - gap / checks.positive("temperature", temperature), gap, degeneracy, dimension)


def temperature_for(measure: str, value: float, *, gap: float, degeneracy: int, dimension: int) -> float:
    """Find the highest temperature at which `closeness_bounds` promises a given closeness.

    Parameters:
        measure: One of "trace_distance", "fidelity" and "relative_entropy". The last stands for the Rényi entropies
            too.
        value: The value that this measure must reach.
        gap: The distance from the lowest level to the next.
        degeneracy: The number of ground states.
        dimension: The number of all states.

    It returns that temperature, which is infinite if every temperature serves.

    >>> round(lt.temperature_for("fidelity", 0.8808, gap=2, degeneracy=1, dimension=2), 3)
    1.0
    """
    measure, value = checks.choice("measure", measure, _MEASURES), checks.positive(measure, value)
    if measure != "relative-entropy" and value >= 1:
        raise InputError(f"a {measure.replace('-', ' ')} of {value} is out of range. Give a number between 0 and 1.")
    entropy = (
        value if measure == "relative-entropy" else -math.log(value) if measure == "fidelity" else -math.log1p(-value)
    )
    gap, excess = _log_excess(gap, degeneracy, dimension)
    exponent = excess - entropy - math.log(-math.expm1(-entropy))
    return gap / exponent if exponent > 0 else math.inf
