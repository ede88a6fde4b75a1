"""Running cases on local processes or on a Dask cluster. A case that fails never stops the others."""

from __future__ import annotations

import asyncio
import contextlib
import multiprocessing
import re
import signal
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from ..core.options import Options
from ..core.result import Result
from ..pipeline.solve import solve_problem
from ..support.errors import InfeasibleError, InputError, LmpwError
from .cases import Case

Outcome = dict[str, Any]
"""`status`, `reason`, `result` as JSON values or None, and `peak_memory_mb` where the system tells it."""


def failure(reason: str, status: str = "failed") -> Outcome:
    return {"status": status, "reason": reason, "result": None, "peak_memory_mb": None}


def run_case(case: Case) -> Outcome:
    """On one thread, unless the study asks for more: the workers already fill the cores."""
    assert case.problem is not None
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # resets Linux's record of this process's peak memory
    try:
        result = solve_problem(case.problem, Options.from_keywords({"threads": 1} | case.options), shared=["seed"])
    except LmpwError as error:
        return failure(str(error), "infeasible" if isinstance(error, InfeasibleError) else "failed")
    except Exception as error:
        return failure(f"{type(error).__name__}: {error}")
    return outcome_of(result) | {"peak_memory_mb": peak_memory_mb()}


def outcome_of(result: Result) -> Outcome:
    status = "solved" if result.converged else "not converged"
    return {"status": status, "reason": " ".join(result.messages), "result": result.to_dict()}


def peak_memory_mb() -> float | None:
    try:
        found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    except OSError:
        return None
    return int(found[1]) / 1024 if found else None


def _new_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN))


def run_locally(cases: Sequence[Case], workers: int) -> Iterator[tuple[Case, Outcome]]:
    """Each worker is a pool of its own, so that one that is killed takes only its own case with it."""
    waiting = deque(cases)
    idle = [_new_worker() for _ in range(min(workers, len(cases)))]
    busy: dict[Future[Outcome], tuple[Case, ProcessPoolExecutor]] = {}
    others = set(multiprocessing.active_children())
    try:
        while waiting or busy:
            while waiting and idle:
                case, pool = waiting.popleft(), idle.pop()
                try:
                    busy[pool.submit(run_case, case)] = case, pool
                except BrokenProcessPool:
                    waiting.appendleft(case)
                    idle.append(_new_worker())
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                case, pool = busy.pop(future)
                idle.append(pool)
                try:
                    yield case, future.result()
                except BrokenProcessPool:
                    yield case, failure("its worker process died, perhaps for lack of memory. Use fewer --workers.")
    finally:
        for process in set(multiprocessing.active_children()) - others if busy else ():
            process.terminate()
        for pool in [*idle, *(pool for _, pool in busy.values())]:
            pool.shutdown()


def run_on_dask(cases: Sequence[Case], address: str) -> Iterator[tuple[Case, Outcome]]:
    """The scheduler hands the cases of a lost worker to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra from a checkout: pip install ".[dask]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}. Check the address, or leave --scheduler out."
        ) from None
    with client:
        futures = {client.submit(run_case, case, pure=False): case for case in cases}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except (Exception, asyncio.CancelledError) as error:
                outcome = failure(f"Dask could not run it: {type(error).__name__}: {error}")
            yield futures[future], outcome
