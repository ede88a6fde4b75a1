"""Single runs in real time. Each is a plain function of a system and a precision."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.dynamics import Readout
from ...operators.terms import Operator, adjoint
from ...solvers.accuracy.in_time import Track
from ...support import fitted
from ...support.run import Run
from ..blocks.labelled import Canonical, centred
from ..blocks.mps import Mps
from ..state import ChainState
from .overlaps import Elements, overlap
from .steps import Motion, Pace
from .system import System


@dataclass(frozen=True)
class Runner:
    system: System
    pace: Pace
    run: Run
    patient: bool
    """Whether to go on under a binding bond cap for as long as the values mean anything."""

    @property
    def _state(self) -> Canonical:
        """The state, without the Schmidt values that lie far below all that a step keeps."""
        steady = replace(self.pace, last=0.0).cutoff(0.0, self.pace.longest)
        return self.system.truncated(steady / fitted.PRECISION_RATIO**2)

    def _is_lost(self, motion: Motion) -> bool:
        """Whether truncation has left so little that later times are not worth their work."""
        aim = self.pace.precision.error_per_site
        harm = fitted.OBSERVABLE_MARGIN * motion.window.discarded.max() * self.pace.weight(motion.now)
        return bool(harm > (math.sqrt(aim) if motion.window.capped and not self.patient else 1.0))

    def _followed(
        self,
        motions: Sequence[Motion],
        times: np.ndarray,
        read: Callable[[float], np.ndarray],
        rows: list[tuple[np.ndarray, float, bool]],
        after_step: Callable[[], None] = lambda: None,
    ) -> Track:
        """Carry the motions through the times that have no row yet, and read them at each."""
        bond, precision = 1, self.pace.precision
        for time in times[len(rows) :].tolist():
            while (motion := min(motions, key=lambda own: own.now)).now < time and not self._is_lost(motion):
                message = f"run to {precision.error_per_site:.0e}: t = {motion.now:.3g}, bond {motion.window.bond}"
                motion.step(time, lambda text=message, share=motion.now / times[-1]: self.run.report(text, share))  # type: ignore[misc]
                after_step()
            windows = [own.window for own in motions]
            bond, capped = max(bond, *(own.bond for own in windows)), any(own.capped for own in windows)
            if motion.now < time:
                rows[-1] = *rows[-1][:2], capped
                break
            rows.append((read(time), max(own.discarded.max() for own in windows), capped))
        values, dropped, cut = map(np.array, zip(*rows, strict=True))
        return Track(precision, values, dropped, cut, bond)

    def motion(self, readout: Readout, times: np.ndarray) -> Track:
        """Each step is saved, so that a checkpoint resumes from it."""
        system, saved = self.system, self.run.load("step")
        start = self._state.whole if saved is None else centred(Mps.unpack(saved["chain"]))
        motion, rows = Motion(system, start, self.pace), [tuple(row) for row in saved["rows"]] if saved else []
        if saved is not None:
            motion.now, motion.window.discarded, motion.window.capped = saved["now"], saved["lost"].copy(), saved["cut"]

        def save() -> None:
            window = motion.window
            chain, known = window.chain(system.purified), {"rows": list(rows), "now": motion.now, "cut": window.capped}
            known["lost"] = window.discarded.copy()
            self.run.save("step", lambda: known | {"chain": chain.pack()})

        def read(time: float) -> np.ndarray:
            chain = motion.window.chain(system.purified) if time else system.state.chain(system.purified)
            return system.weight * readout.read(ChainState(chain, system.layout))

        track = self._followed([motion], times, read, rows, save)
        self.run.save("step", None)
        return track

    def _summed(self, tracks: Sequence[tuple[Track, float]], times: np.ndarray, quantities: int) -> Track:
        """An operator that leaves nothing of the state has no tracks."""
        if tracks:
            return Track.summed(*zip(*tracks, strict=True))
        nothing = np.zeros(len(times))
        return Track(self.pace.precision, np.zeros((len(times), quantities), complex), nothing, nothing > 0, 1)

    def _connected(self, operator: Operator) -> Operator:
        (mean,) = self.system.elements([operator]).between(self._state.arrays, self._state.arrays)
        return operator - operator.with_terms({(): complex(mean)})

    def spreading(
        self, source: Operator, probes: Elements, times: np.ndarray, stationary: bool = True, sign: int = 1
    ) -> Track:
        """⟨Aᵣ(sign·t) B⟩ for the operators Aᵣ of the `probes`. In a stationary state, B's mean is left out."""
        system, state, tracks = self.system, self._state, []
        for _, places, start in system.excited(self._connected(source) if stationary else source, state):
            ket = Motion(system, start, self.pace, places if stationary else None, sign)
            bra = None if stationary else Motion(system, state.whole, self.pace, None, sign)

            def read(time: float, ket: Motion = ket, bra: Motion | None = bra) -> np.ndarray:
                if bra is None:
                    phase = np.exp(1j * sign * system.frequency * time)
                    return phase * probes.between(state.arrays, ket.window.arrays())
                return probes.between(bra.window.arrays(), ket.window.arrays())

            track = self._followed([ket, *filter(None, [bra])], times, read, [])
            tracks.append((track.scaled(system.weight * start.norm), start.norm))
        return self._summed(tracks, times, probes.count)

    def in_halves(self, a: Operator, b: Operator, times: np.ndarray) -> Track:
        """The connected ⟨A(t) B⟩ of a stationary state ψ, from A†ψ at the time −t/2 and Bψ at t/2.

        Entanglement grows with the time that one state is carried, so this reaches twice as far (arXiv:1301.2246).
        """
        system, state, tracks = self.system, self._state, []
        bras = {own[0]: own[1:] for own in system.excited(self._connected(adjoint(a)), state)}
        for charge, places, start in system.excited(self._connected(b), state):
            if charge not in bras:
                continue
            other_places, other = bras[charge]
            pair = Motion(system, other, self.pace, other_places, -1), Motion(system, start, self.pace, places)

            def read(time: float, pair: tuple[Motion, Motion] = pair) -> np.ndarray:
                return np.exp(2j * system.frequency * np.array([time])) * overlap(
                    *(own.window.arrays() for own in pair)
                )

            norm = start.norm * other.norm
            tracks.append((self._followed(pair, times / 2, read, []).scaled(system.weight * norm), norm))
        return self._summed(tracks, times, 1)
