import ctypes
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.tn.blocks.environments import lay_out
from lmpw_tn.tn.blocks.kernels import blas, compiling, visits
from lmpw_tn.tn.blocks.kernels.bases import complete
from lmpw_tn.tn.blocks.kernels.dense import add, multiply
from lmpw_tn.tn.blocks.kernels.eigen import diagonalise
from lmpw_tn.tn.blocks.kernels.lanes import lanes_of
from lmpw_tn.tn.blocks.kernels.plans import APPLY, plan
from lmpw_tn.tn.blocks.kernels.sectors import starts, zeros
from lmpw_tn.tn.blocks.kernels.shapes import ADJOINT_FIRST, PLAIN, Block

FOLDER = Path(compiling.__file__).parent


@numba.njit
def products(a, b, out, m, n, k, pitch):
    """Of windows in larger buffers."""
    second = Block(b, 1, k, n, pitch)
    multiply(Block(out[0], 2, m, n, pitch), Block(a, 3, k, m, pitch), second, 2.0, False, ADJOINT_FIRST)
    multiply(Block(out[1], 2, m, n, pitch), Block(a, 3, m, k, pitch), second, -1.0, True, PLAIN)
    add(Block(out[2], 2, k, n, pitch), second, 3.0, True)
    add(Block(out[3], 2, k, n, pitch), second, 3.0, False)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_products_of_every_width_touch_only_their_window(dtype):
    rng = np.random.default_rng(0)
    sizes = [(int(rng.integers(1, 15)), n, int(rng.integers(1, 9))) for n in range(1, 120)]
    large = [(210, 230, 220), (700, 9, 330), (700, 8, 330), (1, 500, 161), *((530, n, 170) for n in range(15, 70, 3))]
    for m, n, k in [*sizes, *large]:
        pitch = max(m, n, k) + 4
        parts = rng.normal(size=(2, 6, pitch, pitch))
        a, b, *out = (parts[0] + 1j * parts[1] if dtype is np.complex128 else parts[0]).astype(dtype)
        wanted, out, second = np.array(out), np.array(out), b[:k, 1 : 1 + n]
        wanted[0, :m, 2 : 2 + n] = 2 * a[:k, 3 : 3 + m].conj().T @ second
        wanted[1, :m, 2 : 2 + n] -= a[:m, 3 : 3 + k] @ second
        wanted[2, :k, 2 : 2 + n] += 3 * second
        wanted[3, :k, 2 : 2 + n] = 3 * second
        out[0, :m, 2 : 2 + n] = np.nan
        products(a.ravel(), b.ravel(), out.reshape(4, -1), m, n, k, pitch)
        assert np.abs(out - wanted).max() < 1000 * np.finfo(dtype).eps


def completed(matrix, sure, noise):
    rows, total = matrix.shape
    flat = matrix.ravel()
    return complete(Block(flat, sure, rows, total - sure, total), Block(flat, 0, rows, sure, total), noise)


@pytest.mark.parametrize("kind", ["zero", "repeated", "inside", "graded"])
def test_a_basis_is_completed_from_useless_columns(kind):
    rng = np.random.default_rng(1)
    matrix = np.eye(9)
    matrix[:, 4:] = {
        "zero": 0,
        "repeated": np.ones((9, 1)),
        "inside": np.eye(9)[:, [0, 1, 1, 2, 3]],
        "graded": rng.normal(size=(9, 9)) * np.logspace(0, -40, 9) @ rng.normal(size=(9, 5)),
    }[kind]
    assert completed(matrix, 4, rng.normal(size=1001))
    assert matrix.T @ matrix == approx(np.eye(9), abs=1e-14)


@pytest.mark.parametrize(("written", "found"), [(ctypes.c_int32, np.int32), (ctypes.c_int64, np.int64)])
def test_the_width_of_blas_integers_is_found(written, found):
    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(written)] * 3)
    def ilaver(major, minor, patch):
        major[0], minor[0], patch[0] = 3, 12, 0

    assert blas.integer_type(ctypes.cast(ilaver, ctypes.c_void_p).value) is found


def test_a_basis_is_completed_beside_columns_that_are_not_quite_orthonormal():
    rng, matrix = np.random.default_rng(2), np.zeros((9, 6))
    matrix[:4] = np.hstack([np.eye(4) + 1e-8 * rng.normal(size=(4, 4)), rng.normal(size=(4, 2))])
    assert completed(matrix, 4, rng.normal(size=1001))
    assert matrix.T @ matrix == approx(np.eye(6), abs=1e-7)


def test_a_change_to_anything_that_a_kernel_calls_renames_its_cache(tmp_path):
    copy = shutil.copytree(FOLDER, tmp_path / "kernels", ignore=shutil.ignore_patterns("__pycache__"))
    assert compiling.source_digest(copy) == compiling.DIGEST
    (copy / "blas.py").write_text((copy / "blas.py").read_text(encoding="utf-8") + "\n", encoding="utf-8")
    assert compiling.source_digest(copy) != compiling.DIGEST
    assert visits.visit in compiling.KERNELS
    for kernel in compiling.KERNELS.values():
        assert Path(kernel.function.__code__.co_filename).parent == FOLDER
        assert kernel.symbol(np.dtype(float)).endswith(compiling.DIGEST)


@pytest.mark.parametrize("magnetisation", [0.5, pytest.param(5, marks=pytest.mark.slow)])
def test_two_lanes_give_the_exact_state_and_the_same_digits_on_any_cores(magnetisation):
    problem = lt.heisenberg(10, periodic=True, targets={"Z": magnetisation})
    one, two = (lt.solve(problem, temperature=1, accuracy=1e-6, backend="tn", threads=k) for k in (1, 2))
    assert (one.energy, one.mu, one.errors) == (two.energy, two.mu, two.errors)
    assert one.energy == approx(lt.solve(problem, temperature=1, backend="exact").energy, abs=one.errors["energy"])
    chain = two.state._chain
    w = lay_out(two.state._layout.mpo(problem.hamiltonian), chain, False)[5]
    assert plan(*chain.bonds[5:7], *w[:4], APPLY, 0, 1)[0]["lane"].any()


def test_lanes_share_only_large_work_and_share_it_evenly():
    work = np.array([0, 1, 5, 9, 7, 2])
    assert not lanes_of(work).any()
    assert work @ lanes_of(10**6 * work) == work.sum() / 2


@pytest.mark.parametrize("scale", [1e-160, 1, 1e160])
@pytest.mark.parametrize("kind", ["random", "graded", "degenerate", "diagonal", "zero", "wilkinson", "tiny corner"])
def test_small_matrices_are_diagonalised_as_lapack_does(kind, scale):
    rng = np.random.default_rng(3)
    for n in (*range(1, 12), 21, 33, 48, 49):
        turn, steps = np.linalg.qr(rng.normal(size=(n, n)))[0], np.arange(n)
        half = {
            "random": rng.normal(size=(n, n)),
            "graded": turn * np.logspace(0, -30, n) @ turn.T,
            "degenerate": turn * (steps % 2) @ turn.T,
            "diagonal": np.diag(-1.0 * steps),
            "zero": np.zeros((n, n)),
            "wilkinson": np.diag(np.abs(steps - n // 2) / 2) + np.eye(n, k=1),
            "tiny corner": rng.normal(size=(n, n)) * np.outer(*[np.logspace(0, -140, n)] * 2),
        }[kind]
        matrix, levels = half + half.T, np.zeros(n)
        rows, rounding = scale * matrix, 2e-14 * np.linalg.norm(matrix, 2)
        assert diagonalise(Block(rows.ravel(), 0, n, n, n), levels)
        assert levels / scale == approx(np.linalg.eigvalsh(matrix), abs=rounding, rel=0)
        assert rows @ rows.T == approx(np.eye(n), abs=2e-14, rel=0)
        assert rows.T * (levels / scale) @ rows == approx(matrix, abs=rounding, rel=0)


@pytest.mark.parametrize("n", [1, 2, 7])
def test_a_matrix_that_is_not_finite_is_not_diagonalised(n):
    for bad in (np.nan, np.inf):
        assert not diagonalise(Block(np.full(n * n, bad), 0, n, n, n), np.zeros(n))


@pytest.mark.parametrize("length", [0, 5, 8190, 8191, 8192, 200_000])
def test_a_result_outlives_the_pool(length):
    """The longer ones are too large for it."""
    ones = np.ones(length, np.int64)
    with ThreadPoolExecutor(2) as threads:
        found = list(threads.map(lambda k: starts(k * ones, ones), range(40)))
    assert all(np.array_equal(own, k * np.arange(length + 1)) for k, own in enumerate(found))


def test_a_kernel_takes_any_layout_but_no_other_type():
    sizes, fixed = np.arange(8), np.arange(4)
    fixed.flags.writeable = False
    assert starts(sizes[::2], fixed).tolist() == [0, 0, 2, 10, 28]
    for wrong in (1.0 * sizes, sizes.astype(np.int32), sizes.astype(">i8"), sizes[None], sizes.tolist(), None):
        with pytest.raises(TypeError):
            starts(sizes, wrong)
    with pytest.raises(TypeError):
        starts(sizes)
    with pytest.raises(MemoryError):
        zeros(2**58)
