"""The susceptibility and the heat capacity at a temperature that was solved on its own."""

from __future__ import annotations

import numpy as np

from ..core.backend import Backend, Conclusion
from ..core.engine import Engine
from ..core.result import Response, gradient
from ..solvers.slopes import slope_at
from ..support import fitted
from ..support.run import Run

_STEPS = {True: 0.12, False: 2e-3}
"""In ln T, with a network and without."""
_DEEPEST = 1e3
"""Of (gap / T)²: what a level of negligible weight can add to a heat capacity, over that weight."""


def response_at(engine: Engine, backend: Backend, found: Conclusion, run: Run) -> Response:
    """At fixed targets C = ∂⟨H − μ·Q⟩/∂T − T (∂⟨Q⟩/∂T)·χ⁻¹(∂⟨Q⟩/∂T), where the derivatives are at fixed μ."""
    problem, temperature, final = engine.problem, backend.temperature, found.evaluation
    hessian, own = backend.estimate_hessian(final.mu)
    if not engine.knows_entropy or found.mu_errors is None:
        return Response(-hessian, own)
    scales, network = problem.charge_scales, engine.has_network(None)
    residuals = np.abs(gradient(problem, temperature, final))
    share = 1e-10 + min(
        1.0, 2 * float((found.mu_errors * scales).max(initial=0.0)) / (temperature + network * problem.energy_scale)
    )
    sizes, least = np.abs(hessian.diagonal()) ** 0.5, np.sqrt((residuals + final.known_errors) * scales / temperature)
    uncertainty = share * np.outer(sizes, sizes) + np.outer(least, least) + (0.0 if own is None else own)

    temperatures, rows = temperature * np.exp(_STEPS[network] * np.arange(-2, 3)), []
    for other in temperatures.tolist():
        run.report(f"the heat capacity at T = {temperature:g}")
        values = engine.precise_states(other).evaluate(final.mu)
        rows.append([values.energy - final.mu @ values.charges, *values.charges])
    slope = slope_at(temperature, temperatures.tolist(), np.array(rows))
    noise = np.array([final.energy_error + np.abs(final.mu) @ final.known_errors, *final.known_errors])
    errors = slope.error + fitted.HEAT_NOISE_SHARE * slope.gain * noise * (1 if network else 10)

    units = np.outer(scales, scales)
    levels, modes = np.linalg.eigh(-hessian / units)
    resolved = levels > np.diagonal(np.abs(modes.T) @ (uncertainty / units) @ np.abs(modes)) / 2 + 1e-14 * levels.max(
        initial=0
    )
    drift = modes[:, resolved] / levels[resolved] @ modes[:, resolved].T @ (slope.value[1:] / scales) / scales
    whole = max(0.0, float(slope.value[0]))
    doubt = temperature * np.abs(drift) @ (2 * errors[1:] + uncertainty @ np.abs(drift))
    doubt += _DEEPEST * (2 * temperature * np.abs(levels[~resolved]).sum() + np.sum(residuals / scales) * (not network))
    heat = float(np.clip(whole - temperature * drift @ slope.value[1:], 0.0, whole))
    return Response(-hessian, uncertainty, heat, float(errors[0] + min(doubt, whole + errors[0]) + 1e-9 * whole))
