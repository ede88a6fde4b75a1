"""The jobs of a sampler: their seeds, what to do when one fails or is stopped, and a record of those paid for."""

from __future__ import annotations

import hashlib
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import StatevectorSampler

from ...support.errors import DeviceError, InputError
from ...support.run import SILENT, Run
from .inspection import is_local, reseeded
from .job_limits import JobLimits, Piece
from .outcomes import Outcomes

_PAUSES = (0.5, 2.0, 6.0)
"""Seconds before each further try."""
_HOPELESS = (ValueError, TypeError, NotImplementedError, MemoryError)
_HOPELESS_NAMES = ("InputValue", "NotAuthorized", "Account", "Validation", "Transpiler", "MaxTimeout", "AerError")
_NO_STATUS = "NO STATUS"
_RESUME = "With a checkpoint, the same call goes on without repeating any shots."
_RESETS_ON_AER = (
    "StatevectorSampler draws one outcome of a reset for all shots, so the circuits with resets ran on Aer's ideal "
    "simulator instead."
)


class _Job(NamedTuple):
    pieces: list[Piece]
    handle: Any


class Jobs:
    def __init__(self, sampler: Any) -> None:
        self._sampler, self._is_local, self.limits = sampler, is_local(sampler), JobLimits(sampler)
        self._run, self._paid, self._seen = SILENT, dict[str, Outcomes](), set[bytes]()
        self._used, self._older = set[str](), set[str]()
        """The results that were used since the solver last saved its state, and between the last two times."""
        self._failed = self._repeats = False
        self.notes: dict[str, None] = {}
        """Messages for the result, each once."""

    @property
    def stopped(self) -> bool:
        """Whether nothing more may be submitted: after a lasting failure, or after Ctrl-C if jobs wait in a queue."""
        return self._failed or (not self._is_local and self._run.clock is not None and self._run.clock.interrupted)

    def record_in(self, run: Run) -> None:
        """From now on, results go into this run's checkpoint, and those that it holds are not asked for again."""
        if run is not self._run:
            self._run = run
            self._paid = {key: Outcomes.unpack(packed) for key, packed in (run.load("paid") or {}).items()}

    def settle(self) -> None:
        """The solver is about to save its own state, which makes the results up to the last such call needless."""
        self._paid = {key: found for key, found in self._paid.items() if key not in self._older}
        self._used, self._older = set(), self._used

    def run(self, pieces: Sequence[Piece]) -> dict[str, Outcomes]:
        """The outcomes by key. However this ends, it leaves no job in the sampler's queue."""
        running: list[_Job] = []
        try:
            self._run_with_retries(pieces, running)
        except DeviceError:
            self._failed = True
            raise
        finally:
            self._withdraw(running)
        self._failed = False
        self._used |= {piece.key for piece in pieces}
        return {piece.key: self._paid[piece.key] for piece in pieces}

    def _run_with_retries(self, pieces: Sequence[Piece], running: list[_Job]) -> None:
        for pause in (*_PAUSES, None):
            waiting = {piece.key for job in running for piece in job.pieces} | self._paid.keys()
            batches = list(self.limits.batches([piece for piece in pieces if piece.key not in waiting]))
            refusal = self._submit(batches, running)
            error = self._collect(running) or refusal
            if self._repeats:
                raise InputError(
                    "the sampler gave the same shots twice, so they are not independent and the errors would be "
                    "wrong. Remove its fixed seed."
                )
            if error is None:
                return
            if pause is None or _is_hopeless(error):
                tries = "" if _is_hopeless(error) else f" {1 + len(_PAUSES)} times"
                cause = f"{type(error).__name__}: {str(error).strip().rstrip('.'):.300}"
                raise DeviceError(
                    f"a job of the sampler failed{tries}: {cause}. Check the sampler and its device. {_RESUME}"
                )
            time.sleep(pause)

    def _submit(self, batches: list[list[Piece]], running: list[_Job]) -> Exception | None:
        """Up to the first failure, which is returned. A simulator runs one job at a time."""
        for batch in batches:
            try:
                pubs = [(piece.circuit, None, piece.shots) for piece in batch]
                running.append(_Job(batch, self._sampler_for(batch[0]).run(pubs)))
            except Exception as refusal:
                return refusal
            if self._is_local and (error := self._collect(running)):
                return error
        return None

    def _sampler_for(self, piece: Piece) -> Any:
        if isinstance(self._sampler, StatevectorSampler) and "reset" in piece.circuit.count_ops():
            from qiskit_aer.primitives import SamplerV2

            self.notes[_RESETS_ON_AER] = None
            return SamplerV2(seed=piece.seed)
        return reseeded(self._sampler, piece.seed) or self._sampler

    def _collect(self, running: list[_Job]) -> Exception | None:
        """Wait for the results. A job whose result could not be fetched stays in `running`, unless it has failed."""
        error = None
        for job in list(running):
            try:
                self._keep(job)
            except Exception as failure:
                error, status = failure, _status(job)
                if "CANCEL" in status and not _is_hopeless(failure):
                    raise DeviceError(
                        f"a job of the sampler was cancelled{_named([job])}, so the solve has stopped. {_RESUME}"
                    ) from None
                if status != _NO_STATUS and not _has_failed(status):
                    continue
            running[:] = [other for other in running if other is not job]
        return error

    def _keep(self, job: _Job) -> None:
        for piece, result in zip(job.pieces, job.handle.result(), strict=True):
            if piece.key not in self._paid:
                counts = (shots := result.join_data()).get_int_counts()
                self._watch(shots.array)
                self._paid[piece.key] = Outcomes.of(counts, piece.circuit.num_clbits, piece.wires)
        paid = dict(self._paid)
        self._run.save("paid", lambda: {key: found.pack() for key, found in paid.items()})

    def _withdraw(self, running: list[_Job]) -> None:
        """Cancel the jobs that nobody will wait for, and keep the results of those that have finished."""
        pending = (job for job in running if "DONE" not in (status := _status(job)) and not _has_failed(status))
        stuck = [job for job in pending if not _cancel(job)]
        for job in running:
            if "DONE" in _status(job):
                with suppress(Exception):
                    self._keep(job)
        if stuck := [job for job in stuck if not self._is_local and job.pieces[0].key not in self._paid]:
            logging.getLogger("lmpw_tn").warning(
                "lmpw: %d of the sampler's jobs could not be cancelled%s. Cancel them with their service.",
                len(stuck),
                _named(stuck),
            )

    def _watch(self, shots: np.ndarray) -> None:
        """The same results in the same order are no accident, if they change often enough."""
        changes = np.count_nonzero((shots[1:] != shots[:-1]).any(axis=1))
        if changes > 60 + 2 * len(np.unique(shots[:2000], axis=0)):
            digest = hashlib.sha256(shots.tobytes()).digest()
            self._repeats |= digest in self._seen
            self._seen.add(digest)


def _is_hopeless(error: Exception) -> bool:
    return isinstance(error, _HOPELESS) or any(name in type(error).__name__ for name in _HOPELESS_NAMES)


def _status(job: _Job) -> str:
    """In capitals. It is empty if the service cannot be reached, which says nothing about the job."""
    try:
        return str(job.handle.status()).upper()
    except (AttributeError, NotImplementedError):
        return _NO_STATUS
    except Exception:
        return ""


def _has_failed(status: str) -> bool:
    return any(word in status for word in ("ERROR", "CANCEL", "FAIL"))


def _cancel(job: _Job) -> bool:
    """Whether the service took the request."""
    try:
        return job.handle.cancel() is not False
    except Exception:
        return False


def _named(jobs: list[_Job]) -> str:
    """Their ids in brackets, if they have any."""
    with suppress(Exception):
        return f" ({', '.join(str(job.handle.job_id()) for job in jobs)})"
    return ""
