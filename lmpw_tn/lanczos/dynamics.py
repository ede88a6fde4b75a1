"""Real time on whole state vectors. A pure state is exact to rounding, and a state of many vectors is sampled."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..core.dynamics import Dynamics, Estimate, Probe, Readout, common_basis, correlation_unit, norm_bound, roots_of
from ..core.options import Options
from ..core.state import State
from ..operators.terms import Operator, adjoint
from ..solvers.fourier import Signal, every_frequency, horizon
from ..support import costs, limits
from ..support.errors import LimitError
from ..support.run import Run
from .ensemble import Ensemble
from .kernels import LANES
from .propagator import Propagator
from .whole import VectorState, WholeSpace

_MORE_ROOM = 4
"""Each round of sampling has this many times the vectors of the one before, and so half its noise."""
_Follow = Callable[[Sequence[np.ndarray], Run], np.ndarray]
"""From some vectors to the values in each, as [vector, time, …]."""


class VectorDynamics(Dynamics):
    def __init__(
        self, hamiltonian: Operator, parts: Sequence[tuple[float, State]], options: Options, stationary: bool
    ) -> None:
        super().__init__(hamiltonian, parts, options, stationary)
        if hamiltonian.space.log_size(hamiltonian.sites) > math.log(limits.MAX_EVOLVED_STATES) + 1e-9:
            raise LimitError(
                f"{hamiltonian.sites} sites of {hamiltonian.space} are over the limit of state vectors in real time, "
                f"which is {limits.MAX_EVOLVED_STATES:,} basis states. Use fewer sites, or --backend tn."
            )
        self._bytes, threads = 16.0 * hamiltonian.size * (1 + hamiltonian.is_complex), options.threads or limits.cores()
        limits.check_memory(6 * self._bytes, "this evolution", "Use fewer sites, or --backend tn.")
        basis = common_basis(hamiltonian, parts[0][1])
        tolerance = max(1e-15, min(1e-10, 1e-4 * options.accuracy))
        self._propagator = Propagator(hamiltonian.rotated(basis.frame), basis, threads, tolerance)
        self._whole = WholeSpace(basis.space, hamiltonian.sites, basis.frame, threads)
        self._at_once = max(2, int(limits.KEPT_VECTOR_BYTES / _MORE_ROOM // self._bytes))
        """So many vectors are evolved together."""

    def _rounding(self, times: np.ndarray) -> np.ndarray:
        """The error at each time, for a quantity of size 1."""
        return 10 * self._propagator.tolerance * (1 + np.arange(len(times))) + 1e-15 * self._propagator.spread * times

    def _followed(
        self, vectors: Sequence[np.ndarray], times: np.ndarray, read: Callable[[np.ndarray], np.ndarray], run: Run
    ) -> np.ndarray:
        """What `read` makes of the vectors at each time. The rows so far are offered, and saved with the vectors."""
        saved = run.load("vectors") or {"rows": [], "vectors": vectors}
        rows, vectors = list(saved["rows"]), saved["vectors"]
        del saved

        def tick() -> None:
            run.report(f"evolving {len(vectors)} state vector{'s' * (len(vectors) > 1)}", len(rows) / len(times))

        if len(rows) < len(times):
            later = times[len(rows) :] - times[max(len(rows) - 1, 0)]
            for found, at_end in self._propagator.evolved(vectors, later, tick, early=run.limited):
                rows.append(read(found))
                run.offer(partial(np.array, rows[:]))
                if at_end:
                    run.save("vectors", {"rows": rows[:], "vectors": found if len(rows) < len(times) else None})
                tick()
        return np.array(rows)

    def _sampled(
        self, follow: _Follow, together: int, finish: Callable[[Ensemble, np.ndarray], tuple[Estimate, float]], run: Run
    ) -> Estimate:
        """Take more and more vectors, so many `together`. `finish` also gives the error as a share of the unit."""
        for room in (LANES * _MORE_ROOM**k for k in itertools.count()):
            ensemble = Ensemble.of(roots_of(self.parts, self._whole.frame), room, self.options.seed or 0)
            firsts, spent = range(0, len(ensemble.vectors), together), self._propagator.seconds
            alone = run.finishing(lambda rows, own=ensemble: finish(own, rows)[0]) if len(firsts) == 1 else run.inner()  # type: ignore[misc]
            values = [follow(ensemble.vectors[k : k + together], alone.scoped(f"room {room} from {k}")) for k in firsts]
            found, error = finish(ensemble, np.concatenate(values))
            if not ensemble.is_sampled:
                return found
            seconds = _MORE_ROOM * (self._propagator.seconds - spent)
            obstacle = self._obstacle(ensemble, room, seconds) if error > self.options.sampled_accuracy else None
            found = Estimate(found.values, found.errors, obstacle, {**found.details, "error_kind": "standard"})
            if obstacle or error <= self.options.sampled_accuracy:
                return found
            run.offer(lambda best=found: best)  # type: ignore[misc]
        raise AssertionError

    def _obstacle(self, ensemble: Ensemble, room: int, seconds: float) -> str | None:
        """The reason, if there is one, not to take a further round that should need so many seconds."""
        if ensemble.complete:
            return "the state itself rests on too few random vectors. Solve it with a lower --accuracy."
        if 2 * _MORE_ROOM * room * self._bytes > limits.machine_memory() / 2:
            return "more random vectors would not fit into the memory. Raise --accuracy."
        if seconds > costs.SAMPLED_SECONDS and not (self.options.gives_accuracy or self.options.time_limit):
            return "more random vectors would take long. Give --accuracy or --time-limit to take them."
        return None

    def _by_time(
        self, follow: _Follow, together: int, times: np.ndarray, units: np.ndarray, widest: np.ndarray, run: Run
    ) -> Estimate:
        def finish(ensemble: Ensemble, values: np.ndarray) -> tuple[Estimate, float]:
            mean, noise = ensemble.mean(values)
            # An error from eight samples is itself uncertain, so none counts as less than the typical one.
            errors = np.maximum(noise, np.sqrt(np.mean(noise**2, axis=0)))
            errors += np.multiply.outer(self._rounding(times)[: len(mean)], units)
            return Estimate.continued(mean, errors, len(times), widest), float(
                np.max(errors / (units + 1e-300), initial=0)
            )

        return self._sampled(follow, together, finish, run)

    def motion(self, readout: Readout, times: np.ndarray, run: Run) -> Estimate:
        def read(vectors: np.ndarray) -> np.ndarray:
            return np.array([readout.read(VectorState(self._whole, vector)) for vector in vectors])

        def follow(vectors: Sequence[np.ndarray], run: Run) -> np.ndarray:
            return self._followed(vectors, times, read, run.finishing(lambda rows: rows.swapaxes(0, 1))).swapaxes(0, 1)

        return self._by_time(follow, min(LANES, self._at_once), times, readout.units, readout.units, run)

    def correlation(self, a: Operator, b: Operator, times: np.ndarray, run: Run) -> Estimate:
        def read(vectors: np.ndarray) -> np.ndarray:
            pairs = zip(*np.split(vectors, 2), strict=True)
            return np.array([np.vdot(self._whole.action(probe)(bra), ket) for bra, ket in pairs])

        def follow(vectors: Sequence[np.ndarray], run: Run) -> np.ndarray:
            both = [*vectors, *map(self._whole.action(b), vectors)]
            return self._followed(both, times, read, run.finishing(np.transpose)).T

        probe, unit, widest = adjoint(a), np.array(correlation_unit(a, b)), np.array(norm_bound(a) * norm_bound(b))
        return self._by_time(follow, min(LANES, self._at_once) // 2, times, unit, widest, run)

    def spectrum(self, probe: Probe, run: Run) -> Estimate:
        """The sources are the sites, or the modes themselves if those are fewer."""
        by_site, width = len(probe.phases) > len(probe.operators), probe.width
        sources, mixing = (probe.operators, probe.phases) if by_site else (probe.modes, np.eye(len(probe.phases)))
        actions, share = [self._whole.action(source) for source in sources], 1e-4 * self.options.accuracy
        end = horizon(width, share)
        step = math.pi / (self._propagator.width(lambda: run.report("bounding the levels")) + width**2 * end)
        limits.check_steps(end / step, width)
        times, chunk = step * np.arange(2 + int(end / step)), self._at_once - 1

        def read(first: int, vectors: np.ndarray) -> np.ndarray:
            elements = np.array([vectors[1:] @ action(vectors[0]).conj() for action in actions])
            return np.sum(mixing.conj() @ elements * mixing[:, first : first + chunk], axis=1)

        def follow(vectors: Sequence[np.ndarray], run: Run) -> np.ndarray:
            (vector,), total = vectors, np.zeros((1, len(times), len(mixing)), complex)
            for first in range(0, len(actions), chunk):
                kets = [vector, *(action(vector) for action in actions[first : first + chunk])]
                total += self._followed(kets, times, partial(read, first), run.inner().scoped(f"source {first}"))
            return total

        def finish(ensemble: Ensemble, values: np.ndarray) -> tuple[Estimate, float]:
            signals = [Signal(step, own) for own in values]
            grids = probe.omega, every_frequency(signals)
            (mean, noise), (whole, scatter) = (
                ensemble.mean(np.array([own.spectrum(omega, width) for own in signals])) for omega in grids
            )
            peak = max(float(whole.max()), probe.least_peak(self.hamiltonian.bandwidth))
            # The noise of eight samples is itself uncertain, so none counts as less than is typical of such a value.
            typical = np.sqrt(np.sum(scatter**2) / np.abs(whole).sum().clip(1e-300) * np.abs(mean))
            cut_off = share * probe.line(np.zeros(1)) * np.abs(values[:, 0]).max(axis=0)[:, None]
            return Estimate(mean, np.maximum(noise, typical) + cut_off, None, {"peak": peak}), scatter.max() / peak

        return self._sampled(follow, 1, finish, run)
