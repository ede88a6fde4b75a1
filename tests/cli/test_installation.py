"""Full disks, shared and read-only caches, and other states of the machine that must not cost a result."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest
from pytest import approx

import lmpw_tn as lt
from lmpw_tn.support import compile_cache

from ..reference import ROOT, TABLE

SQUARE = ROOT / "examples" / "square.toml"


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def python(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **variables):
    command, env = [sys.executable, *map(str, arguments)], os.environ | variables
    return subprocess.run(command, cwd=ROOT, env=env, stdout=stdout, stderr=stderr, encoding="utf-8")


def test_a_checkpoint_that_cannot_be_written_costs_no_result(lmpw, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(os, "fsync", full_disk)
    status, out, err = lmpw("solve", SQUARE, "--backend", "tn", "--checkpoint", tmp_path / "work")
    assert status == 0 and "-4.170" in out and "checkpoint lacks the latest work" in err and "No space" in err
    assert len(caplog.records) == 1 and not list(tmp_path.iterdir())


def test_an_interrupted_solve_does_not_claim_to_be_saved(lmpw, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", full_disk)
    monkeypatch.setattr("lmpw_tn.studies.jobs.solve_problem", interrupt)
    status, _, err = lmpw("solve", SQUARE, "--checkpoint", tmp_path / "work")
    assert status == 130 and "No space" in err and "is saved" not in err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no device that is always full")
def test_full_standard_streams():
    with open("/dev/full", "w") as full:
        no_output, no_messages = (
            python("-m", "lmpw_tn", "solve", SQUARE, **{name: full}) for name in ("stdout", "stderr")
        )
    assert no_output.returncode == 2 and "-4.1706236" in no_output.stderr
    assert no_output.stderr.endswith("No space left on device. Free space, or send it elsewhere.\n")
    assert no_messages.returncode == 0 and "-4.1706236" in no_messages.stdout


def doubled(x):
    return 2 * x


def test_each_processor_has_cache_files_of_its_own_and_can_do_without(tmp_path, monkeypatch):
    def hits(argument=3):
        compile_cache.processor_tag.cache_clear()
        compiled = compile_cache.cached(numba.njit(doubled))
        assert compiled(argument) == 2 * argument
        return compiled.stats.cache_hits.total()

    with monkeypatch.context() as patch:
        patch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
        with patch.context() as disk:
            disk.setattr(os, "replace", full_disk)
            assert hits() == 0
        assert (hits(), hits()) == (0, 1)
        for index in tmp_path.rglob("*.nbi"):
            index.write_bytes(index.read_bytes()[:30])
        assert (hits(), hits(), hits(0.5)) == (0, 1, 0)
        whole, real = sorted(tmp_path.rglob("*.nbc"))
        real.write_bytes(whole.read_bytes())  # as when two processes both save their first signature
        assert hits(0.5) == 0
        for name, value in (("CPU_NAME", "another"), ("CPU_FEATURES", "-avx512f")):
            patch.setattr(numba.config, name, value)
            compile_cache.processor_tag.cache_clear()
            compile_cache.cached(numba.njit(doubled))._cache.flush()
    compile_cache.processor_tag.cache_clear()
    assert len(list(tmp_path.rglob("*.nbi"))) == 3


_WITHOUT_A_CACHE = """
import numba.core.caching, lmpw_tn as lt
numba.core.caching.CacheImpl._locator_classes = []  # as when no folder can be written
import lmpw_tn.networks.chain.purifier, lmpw_tn.networks.lattice.purifier
print(lt.solve(lt.heisenberg(2), temperature=1).state.to_quimb().shape)
"""


@pytest.mark.slow
def test_quimb_loads_where_nothing_can_be_written():
    assert python("-c", _WITHOUT_A_CACHE).stdout == "(4, 4)\n"


def test_tn_without_a_compiler_says_so():
    found = python("-m", "lmpw_tn", "solve", SQUARE, "--backend", "tn", "--quiet", NUMBA_DISABLE_JIT="1")
    assert found.returncode == 2 and found.stderr.startswith("lmpw: NUMBA_DISABLE_JIT is set")


def test_solves_in_threads_leave_the_process_as_it_was():
    import warnings

    from threadpoolctl import threadpool_info, threadpool_limits

    def state():
        return sys.stdout, list(warnings.filters), [pool["num_threads"] for pool in threadpool_info()]

    def solve(_):
        return lt.solve(lt.load_problem(SQUARE)[0], backend="sdp", threads=1).energy

    solve(0)  # importing cvxpy adds filters of its own
    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(3) as pool:
        before = state()
        assert list(pool.map(solve, range(6))) == approx([TABLE[5][5]] * 6, abs=1e-5)
        assert state() == before
