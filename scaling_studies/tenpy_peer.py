"""The TeNPy side of the peer benchmark, set up as favourably as we know how.

It conserves Sz, is handed the rotation to z, and finds the field by a secant search on cheap settings.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
from tenpy.algorithms import dmrg, purification, tdvp, tebd
from tenpy.models.xxz_chain import XXZChain
from tenpy.networks.mps import MPS
from tenpy.networks.purification_mps import PurificationMPS
from tenpy.tools import optimization

optimization.set_level("skip_arg_checks")
logging.getLogger("tenpy").setLevel(logging.ERROR)


@dataclass(frozen=True)
class Settings:
    bond: int
    step: float
    smallest: float = 1e-6
    """The smallest singular value kept."""


def _model(sites: int, anisotropy: float, field: float) -> XXZChain:
    """In Pauli units: TeNPy's operators are spins."""
    return XXZChain({"L": sites, "Jxx": 4.0, "Jz": 4.0 * anisotropy, "hz": 2.0 * field, "bc_MPS": "finite"})


def cool(sites: int, anisotropy: float, field: float, temperature: float, settings: Settings) -> np.ndarray:
    """⟨H⟩, ⟨ΣZ⟩ and ln Z of H − field·ΣZ."""
    model = _model(sites, anisotropy, field)
    state = PurificationMPS.from_infiniteT(model.lat.mps_sites(), unit_cell_width=sites)
    steps = math.ceil(0.5 / temperature / settings.step - 1e-9)
    truncation = {"chi_max": settings.bond, "svd_min": settings.smallest}
    engine = purification.PurificationTEBD(state, model, {"trunc_params": truncation})
    engine.calc_U(2, 0.5 / temperature / steps, type_evo="imag")
    split, logs = purification.svd_theta, []

    def recording_split(*arguments: Any, **keywords: Any) -> Any:
        """TeNPy drops the norm, which is ln Z."""
        parts = split(*arguments, **keywords)
        logs.append(math.log(parts[-1]))
        return parts

    with mock.patch.object(purification, "svd_theta", recording_split):
        engine.update_imag(steps)
    magnetisation = 2 * float(np.sum(state.expectation_value("Sz")))
    energy = float(np.sum(model.bond_energies(state))) + field * magnetisation
    return np.array([energy, magnetisation, 2 * sum(logs) + sites * math.log(2)])


def thermal(
    sites: int, anisotropy: float, target: float, temperature: float, search: Settings, final: Settings
) -> tuple[float, float]:
    """Energy and free energy at ⟨ΣZ⟩ = target. The last residual is removed to first order, for free."""
    fields, values = [0.0, 4 * target / sites], [0.0]
    while True:
        values.append(cool(sites, anisotropy, fields[-1], temperature, search)[1])
        slope = (values[-1] - values[-2]) / (fields[-1] - fields[-2])
        fields.append(fields[-1] + (target - values[-1]) / slope)
        if abs(values[-1] - target) < 0.02 * target:
            break
    energy, magnetisation, log_partition = cool(sites, anisotropy, fields[-1], temperature, final)
    return energy + fields[-1] * (target - magnetisation), fields[-1] * target - temperature * log_partition


def ground(sites: int, target: float, bonds: tuple[int, ...], lanczos: int) -> float:
    """E* from the two sectors on either side of `target`, with one sweep at each of the `bonds`."""
    model, below = _model(sites, 1.0, 0.0), 2 * math.floor(target / 2)
    energies = []
    for sector in (below, below + 2):
        ups = np.diff(np.floor(np.arange(sites + 1) * (sites + sector) / (2 * sites)))
        start = ["up" if up else "down" for up in ups]
        state = MPS.from_product_state(model.lat.mps_sites(), start, unit_cell_width=sites)
        options = {
            "trunc_params": {"svd_min": 1e-6},
            "chi_list": dict(enumerate(bonds)),
            "min_sweeps": len(bonds) - 1,
            "max_sweeps": len(bonds) - 1,  # TeNPy stops one sweep after this
            "max_trunc_err": None,
            "lanczos_params": {"N_max": lanczos},
            "diag_method": "lanczos",
            "mixer": False,
            "combine": True,
        }
        energies.append(dmrg.run(state, model, options)["E"])
    return float(np.interp(target, [below, below + 2], energies))


def melting(sites: int, times: np.ndarray, settings: Settings, order: int | str = "4_opt") -> np.ndarray:
    """⟨Zⱼ⟩ as [time, site] from the Néel state of an XX chain, by TEBD of this order, or by "tdvp".

    The times begin at 0, and lie a whole number of steps apart.
    """
    model = _model(sites, 0.0, 0.0)
    state = MPS.from_product_state(model.lat.mps_sites(), ["up", "down"] * (sites // 2), unit_cell_width=sites)
    options = {"dt": settings.step, "N_steps": round(times[1] / settings.step), "max_trunc_err": None}
    options["trunc_params"] = {"chi_max": settings.bond, "svd_min": settings.smallest}
    if order == "tdvp":
        engine = tdvp.TwoSiteTDVPEngine(state, model, options)
    else:
        engine = tebd.TEBDEngine(state, model, options | {"order": order})
    profiles = [state.expectation_value("Sz")]
    for _ in times[1:]:
        engine.run()
        profiles.append(state.expectation_value("Sz"))
    return 2 * np.array(profiles)
