"""quimb's two-site DMRG, with a local solver that keeps a state in its sector and can also take a step of TDVP."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import quimb as qu
import quimb.tensor as qtn
from quimb.tensor.tensor_core import TNLinearOperator

from ...solvers.ground.minimiser import Swept
from ..splitting import Truncation
from .mpo import quimb_mpo
from .tensors import Chain, ChainUpdate

_BACKWARD_GAIN = 5.0
"""The largest logarithm by which a backward step amplifies. Levels far above that hold only truncation noise."""


def lanczos(operator: Any, start: np.ndarray, time: float, most: int, tolerance: float) -> tuple[float, np.ndarray]:
    """The energy and the direction of exp(−time·operator)·start. An infinite time gives the lowest state."""
    basis, projected = np.zeros((most, len(start)), np.result_type(start, operator.dtype)), np.zeros((most, most))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, most + 1):
        image, known = operator.matvec(basis[size - 1]), basis[:size]
        overlaps, scale = known.conj() @ image, np.linalg.norm(image)
        projected[size - 1, :size] = overlaps.real
        image = image - overlaps @ known
        image -= (known.conj() @ image) @ known
        rest = float(np.linalg.norm(image))
        if (last := size == most or rest <= 1e-13 * scale) or (time == math.inf and size % 3 == 0):
            levels, vectors = np.linalg.eigh(projected[:size, :size])
            if last or rest * abs(vectors[-1, 0]) < tolerance:
                break
        basis[size] = image / rest
    if time == math.inf:
        weights = np.eye(size)[0]
    else:
        logs = -time * (levels - projected[0, 0])
        logs = np.minimum(logs, (2 * _BACKWARD_GAIN - logs).clip(0)) if time < 0 else logs
        weights = np.exp(logs - logs.max()) * vectors[0]
        weights /= np.linalg.norm(weights)
    return float(weights**2 @ levels), (vectors @ weights) @ known


class Sweeper(qtn.DMRG2):
    """ARPACK's restarts and a dense QR would mix sectors, so neither is used."""

    def __init__(self, mpo: list[np.ndarray], chain: Chain, constant: float) -> None:
        update = ChainUpdate(chain)
        update.move_to(0)
        self._levels, self._constant, self._rightwards = update.chain.arrays[0].shape[1:3], constant, True
        arrays = [a.reshape(len(a), -1, a.shape[-1]).astype(np.result_type(a, mpo[0])) for a in update.chain.arrays]
        state = qtn.MatrixProductState([arrays[0][0], *arrays[1:-1], arrays[-1][..., 0]], shape="lpr")
        super().__init__(quimb_mpo(mpo, self._levels[1]), bond_dims=1, p0=state)
        self.opts["local_eig_ham_dense"] = False

    def turn(
        self, truncation: Truncation, time: float, iterations: int, tolerance: float, tick: Callable[[float], None]
    ) -> Swept:
        """One sweep, the other way than the last. It applies exp(−time·H), or is one of DMRG if `time` is infinite."""
        self._time, self._iterations, self._tolerance, self._tick = time, iterations, tolerance, tick
        energy = self.sweep("R" if self._rightwards else "L", canonize=False, **truncation.options())
        centre = self.L - 1 if self._rightwards else 0
        self._rightwards = not self._rightwards or self.L == 2  # quimb cannot sweep two sites leftwards
        return Swept(
            self._chain(centre), float(np.real(energy)) + self._constant, truncation.discarded, truncation.capped
        )

    def _chain(self, centre: int) -> Chain:
        arrays, state = [], self._k
        for place in range(self.L):
            left, right = ([state.bond(place, j)] if 0 <= j < self.L else [] for j in (place - 1, place + 1))
            array = state[place].transpose(*left, state.site_ind(place), *right).data
            arrays.append(array.reshape(len(array) if left else 1, *self._levels, -1))
        return Chain.of(arrays, centre)

    def _eigs(self, A: Any, B: Any = None, v0: Any = None) -> tuple[np.ndarray, Any]:
        energy, vector = lanczos(A, np.ravel(v0), self._time, self._iterations, self._tolerance)
        return np.array([energy]), qu.qarray(vector)

    def _update_local_state_2site(self, i: int, direction: str, **options: Any) -> tuple[float, float]:
        if i % 8 == 0:
            self._tick(i / self.L if self._rightwards else 1 - i / self.L)
        local, total = super()._update_local_state_2site(i, direction, **options)
        passed, centre = (i, i + 1) if self._rightwards else (i + 1, i)
        ket, bra = self._k[centre], self._b[centre]
        norm = float(np.linalg.norm(ket.data))
        data = ket.data / norm
        if self._time < math.inf and 0 < centre < self.L - 1:
            behind, ahead = ("_LEFT", "_RIGHT")[:: 1 if self._rightwards else -1]
            environment = self._eff_ham[behind] @ self._k[passed] @ self.ham[passed] @ self._b[passed]
            parts = [environment, self.ham[centre], self._eff_ham[ahead]]
            operator = TNLinearOperator(parts, bra.inds, ket.inds, ket.shape, ket.shape)
            data = lanczos(operator, data.ravel(), -self._time, self._iterations, 0.0)[1].reshape(ket.shape)
        ket.modify(data=data)
        bra.modify(data=data.conj())
        return local, total / norm**2
