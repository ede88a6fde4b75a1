"""S(k, ω) on a chain. One evolution of a local source gives its correlations with all sites, and so serves every k.

The sum over the sources is taken in levels. The roughest run takes as many sources as the ends of the chain need. Each
finer run adds only its difference from the one before, which is small and so needs few sources.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...core.dynamics import Estimate, Probe
from ...operators.terms import adjoint
from ...solvers.accuracy.in_time import FINEST_AIM, Track, refined, unchecked
from ...solvers.accuracy.loop import Ladder
from ...solvers.accuracy.rule import error_of_finest
from ...solvers.accuracy.runs import Precision
from ...solvers.fourier import Signal, every_frequency, horizon
from ...support import costs, fitted, limits
from ...support.errors import LimitError
from ...support.run import Run
from .overlaps import mode_squares, one_site_matrices
from .runs import Runner
from .sources import Quadrature, landmarks
from .steps import ROUGHEST, Pace
from .system import System

RunnerAt = Callable[[System, Precision, Run, float, float], Runner]


@dataclass(frozen=True)
class Level:
    """The connected correlation of the modes as one run gives it."""

    precision: Precision
    signals: Sequence[Signal]
    """Their sum is that correlation."""
    tails: Sequence[Signal]
    """Whole correlations, not differences, which tell what later times would add."""
    sampling: np.ndarray | float
    """For each k, the error from sources that were left out."""
    at_bond_cap: bool

    def spectrum(self, omega: np.ndarray, width: float) -> np.ndarray:
        return np.sum([signal.spectrum(omega, width) for signal in self.signals], axis=0)


@dataclass(frozen=True)
class SpectrumVerdict:
    """The errors of the first of up to three levels. One error serves all frequencies of a wave vector."""

    runs: Sequence[Level]
    width: float
    accuracy: float
    least_peak: float

    @cached_property
    def _spectra(self) -> list[np.ndarray]:
        omega = every_frequency([signal for run in self.runs for signal in run.signals])
        return [run.spectrum(omega, self.width) for run in self.runs]

    @property
    def peak(self) -> float:
        return max(float(self._spectra[0].max()), self.least_peak)

    @cached_property
    def errors(self) -> np.ndarray:
        finest = self.runs[0]
        floor = max(unchecked(len(self.runs), finest.precision), fitted.MOTION_MARGIN * finest.precision.error_per_site)
        truncation = np.maximum(error_of_finest(self._spectra).max(axis=1), floor * self.peak)
        seen = np.hypot(truncation, finest.sampling)
        # The runs and the sources can agree by accident at one wave vector, but not at all of them.
        return (seen + seen.max()) / 2 + sum(signal.tail(self.width) for signal in finest.tails)

    @property
    def accurate(self) -> bool:
        return bool(self.errors.max() <= self.accuracy * self.peak)

    @property
    def wants_cheaper_run(self) -> bool:
        return len(self.runs) < 3

    @property
    def wants_finer_run(self) -> bool:
        return not (self.accurate or self.runs[0].at_bond_cap or self.runs[0].precision.error_per_site < FINEST_AIM)

    def supersedes(self, earlier: SpectrumVerdict) -> bool:
        return bool(self.errors.max() <= earlier.errors.max()) or not earlier.runs[0].at_bond_cap


class _Part:
    """The sources of one state of the mixture."""

    def __init__(
        self, name: str, system: System, probe: Probe, runner_at: RunnerAt, accuracy: float, scale: float
    ) -> None:
        """A light state may have errors that are larger by this `scale`."""
        self._name, self._system, self._probe, self._runner_at, self._scale = name, system, probe, runner_at, scale
        order, last = system.layout.order.tolist(), system.sites - 1
        self._operators, self._phases = [probe.operators[j] for j in order], probe.phases[:, order]
        self._adjoints = system.elements([adjoint(operator) for operator in self._operators])
        placed = [system.layout.place(operator) for operator in self._operators]
        self._matrices, self._reversible = one_site_matrices(placed), system.is_reversible(placed)
        self._mirrored = self._matrices is not None and system.mirror_error() < accuracy / fitted.PRECISION_RATIO**2
        self.middle = last // 2
        self.count = self.middle + 1 if self._mirrored else system.sites
        self.middle_alone = {self.middle: float(self.count)}
        """The weights with which the middle source stands for all."""
        self._landmarks = {min(j, last - j) if self._mirrored else j for j in landmarks(system.placed)}
        self._tracks: dict[tuple[Precision, int], Track] = {}
        self.elastic = system.weight * np.abs(self._phases @ system.means(self._operators)) ** 2
        """For each k, the weight of the line at ω = 0 that the means of the operators give."""

    @cached_property
    def _static(self) -> np.ndarray | None:
        """The connected ⟨Bₖ† Bₖ⟩ of all sources together, unless the operators have strings."""
        if self._matrices is None:
            return None
        return (
            self._system.weight * mode_squares(self._system.state.arrays, self._matrices, self._phases) - self.elastic
        )

    def _track(self, precision: Precision, place: int, run: Run) -> tuple[float, Track]:
        """The step between its times, and the track of one source. That holds ⟨Aⱼ(t) B⟩ and then ⟨Aⱼ(−t) B⟩*."""
        width, aim = self._probe.width, min(precision.error_per_site * self._scale, ROUGHEST)
        end = horizon(width, aim)
        # A local operator changes the energy by up to 4 bandwidths. Rarer processes reach further, as does each line.
        step = math.pi / (self._system.bandwidth * (4 - math.log10(aim) / 2) + width**2 * end)
        limits.check_steps(end / step, width)
        if (precision, place) not in self._tracks:
            run = precision.scope(run).scoped(self._name)
            if (saved := run.load(f"source {place}")) is None:
                runner = self._runner_at(self._system, replace(precision, error_per_site=aim), run, 0.0, width)
                times = step * np.arange(1 + math.ceil(end / step))
                ways = (1,) if self._reversible else (1, -1)
                tracks = [runner.spreading(self._operators[place], self._adjoints, times, sign=way) for way in ways]
                both = Track.summed(tracks, [1.0] * len(tracks))
                forward, backward = (own.values[: len(both.values)] for own in (tracks[0], tracks[-1]))
                values = np.stack([forward, forward if self._reversible else backward.conj()], axis=1)
                saved = replace(both, values=values).pack()
                run.save(f"source {place}", saved)
            self._tracks[precision, place] = Track.unpack(saved, precision=precision)
        return step, self._tracks[precision, place]

    def share(self, precision: Precision, place: int, run: Run) -> Signal:
        """What the source at one place, and its mirror image, add to the correlation of each mode.

        It is the mean of C(t) and C(−t)*. Over all sources those agree, but one alone would have a kink at t = 0.
        """
        (step, track), phases = self._track(precision, place, run), self._phases
        images = [phases, phases[:, ::-1]][: 1 + self._mirrored]
        weights = np.sum([own.conj().T * own[:, place] for own in images], axis=0)
        return Signal(step, (track.values[:, 0] @ weights + track.values[:, 1] @ weights.conj()) / 2)

    def signal(self, precision: Precision, weights: Mapping[int, float], run: Run) -> Signal:
        """The sum of the shares with these weights, as far as all of them go."""
        shares = [self.share(precision, place, run) for place in weights]
        alone = self._mirrored and self._system.sites % 2  # the middle site is its own image
        factors = [weight - 0.5 * (alone and place == self.middle) for place, weight in weights.items()]
        count = min(len(share.values) for share in shares)
        return Signal(shares[0].step, np.tensordot(factors, [share.values[:count] for share in shares], 1))

    def level(self, sums: Sequence[tuple[Precision, Mapping[int, float]]], run: Run) -> Level:
        """From the weights of the sources of each precision, the roughest first."""
        signals = [self.signal(*sums[0], run)]
        for (rougher, _), (precision, weights) in itertools.pairwise(sums):
            before = self.signal(rougher, weights, run)
            signals += [Signal(before.step, -before.values), self.signal(precision, weights, run)]
        precision, weights = sums[-1]
        tail, capped = signals[-1], any(self._tracks[precision, place].at_bond_cap for place in weights)
        if self._static is not None:
            lacking = self._static - sum(signal.values[0] for signal in signals)
            signals.append(signals[0].scaled_to(lacking, self._system.bandwidth))
        return Level(precision, signals, [tail], 0.0, capped)

    def quadrature(self, precision: Precision, rougher: Precision | None, run: Run) -> Quadrature:
        """The sum over the sources of one precision, less those of a `rougher` one if that is given."""
        width, omega = self._probe.width, every_frequency([self.share(precision, self.middle, run)])

        def value(place: int) -> np.ndarray:
            found = self.share(precision, place, run).spectrum(omega, width)
            return found if rougher is None else found - self.share(rougher, place, run).spectrum(omega, width)

        return Quadrature(self.count, value, [self.middle, *(() if rougher else self._landmarks)])

    def unseen_share(self) -> float:
        """The share of the sources that may differ from the middle one."""
        cone = Pace(Precision(ROUGHEST, 1), self._system.bandwidth, 0.0).cone(1 / self._probe.width)
        return min(1.0, (1 + self._mirrored) * len(self._landmarks) * self._system.reach * cone / self._system.sites)


class Spectrum:
    """One job. The middle source alone finds the precision that is needed, and then the other sources follow."""

    def __init__(self, systems: Sequence[System], probe: Probe, runner_at: RunnerAt, accuracy: float) -> None:
        self._probe, self._accuracy, heaviest = probe, accuracy, max(system.weight for system in systems)
        self._parts = [
            _Part(f"part {k}", system, probe, runner_at, accuracy, math.sqrt(heaviest / system.weight))
            for k, system in enumerate(systems)
        ]
        self._least_peak = probe.least_peak(systems[0].bandwidth)

    def _verdict(self, levels: Sequence[Level], share: float = 1.0) -> SpectrumVerdict:
        return SpectrumVerdict(levels, self._probe.width, share * self._accuracy, self._least_peak)

    def _estimate(self, verdict: SpectrumVerdict, unseen: float = 0.0) -> Estimate:
        probe, elastic = self._probe, sum(part.elastic for part in self._parts)
        values = verdict.runs[0].spectrum(probe.omega, probe.width) + np.outer(elastic, probe.line(probe.omega))
        errors = np.broadcast_to(verdict.errors[:, None] + unseen * max(verdict.peak, probe.typical_line), values.shape)
        return Estimate(values, errors, None, {"peak": verdict.peak})

    def _from_the_middle(self, precision: Precision, run: Run) -> Level:
        return _together([part.level([(precision, part.middle_alone)], run) for part in self._parts])

    def found(self, first: Precision, cap_message: str, run: Run) -> Estimate:
        unseen = max(part.unseen_share() for part in self._parts)
        early = run.finishing(lambda verdict: self._estimate(verdict, unseen))
        # The sources that will be left out need a part of the accuracy, and the two errors add as squares.
        judge = partial(self._verdict, share=math.sqrt(1 - fitted.SLOW_SHARE**-2))
        verdict, rung = refined(first, self._from_the_middle, judge, early)
        precisions, sums = [level.precision for level in verdict.runs[::-1]], list[list[Quadrature]]()
        while not (verdict.runs[0].at_bond_cap and not verdict.accurate):
            for k in range(len(sums), len(precisions) - 1):
                sums.append(
                    [part.quadrature(precisions[k], precisions[k - 1] if k else None, run) for part in self._parts]
                )
            if (verdict := self._over_the_sources(precisions, sums, run)).accurate or not verdict.wants_finer_run:
                break
            precisions.append(Ladder(first).precision(rung := rung + 1))
        if verdict.runs[0].at_bond_cap and not verdict.accurate:
            raise _too_fine(verdict, cap_message)
        return self._estimate(verdict)

    def _over_the_sources(
        self, precisions: Sequence[Precision], sums: Sequence[Sequence[Quadrature]], run: Run
    ) -> SpectrumVerdict:
        """Take further sources where they lower the error most for their time, until that error no longer matters.

        The sums are by precision and part. The finest precision has none, since its whole difference counts as error.
        """
        every = [(precision, rule) for precision, rules in zip(precisions, sums, strict=False) for rule in rules]
        while True:
            weights = [[*(own[k].weights for own in sums), part.middle_alone] for k, part in enumerate(self._parts)]
            parts = [
                (part, list(zip(precisions, own, strict=True))) for part, own in zip(self._parts, weights, strict=True)
            ]
            counts = range(len(precisions), len(precisions) - 3, -1)
            levels = [_together([part.level(own[:count], run) for part, own in parts]) for count in counts]
            sampling = np.sqrt(sum(rule.error**2 for _, rule in every))
            verdict = self._verdict([replace(levels[0], sampling=sampling), *levels[1:]])
            if verdict.accurate or np.max(sampling) <= self._accuracy * verdict.peak / fitted.SLOW_SHARE:
                return verdict
            if np.max(sampling) < math.inf:
                run.offer(partial(self._estimate, verdict))
            gains = [np.max(rule.error) ** 2 * own.error_per_site**costs.TIME_EXPONENT for own, rule in every]
            every[int(np.argmax(gains))][1].refine()


def _together(levels: Sequence[Level]) -> Level:
    """The level of a mixture, from those of its states."""
    signals, tails = ([signal for level in levels for signal in getattr(level, key)] for key in ("signals", "tails"))
    return Level(levels[0].precision, signals, tails, 0.0, any(level.at_bond_cap for level in levels))


def _too_fine(verdict: SpectrumVerdict, cap_message: str) -> LimitError:
    """The runs that were done tell which wider lines they would have served. Another job needs a margin on that."""
    wider = (replace(verdict, width=verdict.width * 1.1**k) for k in range(1, 200))
    enough = next((own.width for own in wider if replace(own, accuracy=own.accuracy / 2).accurate), None)
    advice = (
        "No width is possible at that accuracy"
        if enough is None
        else f"The finest width that is possible is {1.3 * enough:.2g}"
    )
    return LimitError(
        f"width = {verdict.width:g} needs times up to {horizon(verdict.width, verdict.accuracy):.3g}, and tn does not "
        f"keep an accuracy of {verdict.accuracy:g} for so long. {advice}, because {cap_message}"
    )
