"""Where a sweep's time goes, and what the alternatives would cost. Writes results/levers.csv.

symmray stands for a general block-tensor library. It comes with the extra `peer`.
"""

from __future__ import annotations

import time
import timeit
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import lmpw_tn as lt
from lmpw_tn.core.options import Options
from lmpw_tn.solvers.accuracy.runs import Precision
from lmpw_tn.solvers.cooling.method import PurificationMethod
from lmpw_tn.support.run import SILENT
from lmpw_tn.tn.blocks.environments import environments, lay_out
from lmpw_tn.tn.blocks.kernels.contraction import advance
from lmpw_tn.tn.blocks.kernels.sectors import reachable
from lmpw_tn.tn.blocks.mpo import START, Mpo
from lmpw_tn.tn.blocks.mps import Mps
from lmpw_tn.tn.blocks.sweep import Arithmetic, Sweeper
from lmpw_tn.tn.thermal.purifiers import ChainPurifiers
from lmpw_tn.tn.thermal.schedule import Schedule

from .output import write_table

Row = tuple[str, str, float, str]
_TARGETS = {"X": 3, "Y": 0, "Z": 3}


def _best(work: Callable[[], object], repeat: int = 20) -> float:
    return 1e3 * min(timeit.repeat(work, number=1, repeat=repeat))


def _cooled(precision: Precision) -> tuple[Mps, Mpo]:
    """The length is odd, so that the whole chain is swept."""
    chain = ChainPurifiers(lt.heisenberg(21, targets=_TARGETS), Options())
    anchor = PurificationMethod(chain, [0.25], Options()).steered(precision, SILENT).reusable
    return anchor.state.network, chain.system.mpo


def contraction(chain: Mps, mpo: Mpo) -> Iterator[Row]:
    """One environment update at the middle of the chain, by our kernels, by symmray and by dense NumPy."""
    import symmray

    j = len(chain.tensors) // 2
    operators = lay_out(mpo, chain, False)
    left, bonds = environments(chain, operators)[j], (chain.bonds[j], chain.bonds[j + 1])
    ours = _best(lambda: advance(chain.tensors[j], left, *bonds, operators[j], START, START))
    near, far = (np.repeat(*bond) for bond in bonds)
    x = chain.dense(j).reshape(len(near), 4, len(far))
    w = np.einsum("aboi,xy->aiybox", mpo.tensors[j], np.eye(2)).reshape(len(mpo.shifts[j]), 4, -1, 4)
    environment = np.random.default_rng(0).normal(size=(len(near), len(w), len(near)))
    environment *= near[:, None, None] == mpo.shifts[j][:, None] + near

    def update(module: object, arrays: list) -> object:
        dot = module.tensordot  # type: ignore[attr-defined]
        half = dot(dot(arrays[0], arrays[1], ((2,), (0,))), arrays[2], ((1, 2), (0, 1)))
        return dot(arrays[1].conj(), half, ((0, 1), (0, 3)))

    def blocked(array: np.ndarray, charges: list[np.ndarray], duals: list[bool]) -> object:
        maps = [dict(enumerate(labels.tolist())) for labels in charges]
        return symmray.U1Array.from_dense(array, maps, duals, charge=0)

    local = chain.charges[j]
    blocks = [
        blocked(environment, [near, mpo.shifts[j], near], [False, True, True]),
        blocked(x, [near, local, far], [False, False, True]),
        blocked(w, [mpo.shifts[j], local, mpo.shifts[j + 1], local], [False, True, True, False]),
    ]
    case = f"bond {chain.bond}"
    yield "environment update, our kernels", case, ours, "ms"
    yield "environment update, symmray", case, _best(lambda: update(symmray, blocks)), "ms"
    yield "environment update, dense NumPy", case, _best(lambda: update(np, [environment, x, w]), 5), "ms"
    _, sizes, heights = reachable(*bonds, operators[j].local)
    heights = heights[sizes > 0]
    sectors = [np.random.default_rng(0).normal(size=shape) for shape in zip(heights, bonds[1].sizes, strict=True)]
    pairs = [np.random.default_rng(0).normal(size=(height, height)) for height in heights]
    yield "truncation, Gram matrix", case, _best(lambda: [np.linalg.eigh(m.T @ m) for m in sectors]), "ms"
    yield "truncation, SVD", case, _best(lambda: [np.linalg.svd(m, full_matrices=False) for m in sectors]), "ms"
    yield "truncation, SVD of two sites", case, _best(lambda: [np.linalg.svd(m) for m in pairs], 3), "ms"


def sweeps(chain: Mps, mpo: Mpo, precision: Precision) -> Iterator[Row]:
    settings = Schedule(precision, [2.6], 1.0, 3.0, 1.0).sweep_settings(2.0, 2.6, chain.bond)
    variants = {
        "": (settings, 1),
        ", two BLAS threads": (settings, 2),
        ", double precision": (double := replace(settings, arithmetic=Arithmetic.DOUBLE), 1),
        ", Lanczos to 1e-12": (replace(double, tolerance=1e-12), 1),
    }
    for name, (chosen, threads) in variants.items():
        with threadpool_limits(threads):
            seconds = []
            for _ in range(3):
                sweeper, began = Sweeper(chain, mpo), time.perf_counter()
                sweeper.sweep(chosen)
                seconds.append(time.perf_counter() - began)
        yield f"sweep of 21 sites{name}", f"bond {chain.bond}", 1e3 * min(seconds), "ms"


def main() -> None:
    rows: list[Row] = []
    with threadpool_limits(1):
        for level in (5e-4, 2e-5, 5e-7, 5e-8):
            precision = Precision(level, 1000)
            chain, mpo = _cooled(precision)
            rows += [*contraction(chain, mpo), *sweeps(chain, mpo, precision)]
    for row in rows:
        print(*row)
    write_table("levers", [dict(zip(("what", "case", "value", "unit"), row, strict=True)) for row in rows], 3)


if __name__ == "__main__":
    main()
