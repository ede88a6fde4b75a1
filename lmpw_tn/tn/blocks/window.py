"""Steps of TDVP in real time, over a window of the chain that can grow. Outside it the state is taken to be at rest."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...operators.groups import Group
from ...support.errors import AccuracyError
from .bonds import FAILED, noise
from .environments import edge, idle_channel, lay_out
from .kernels.contraction import advance
from .kernels.real_time import visit_in_time
from .kernels.shapes import Bond, SiteOperator
from .labelled import Centred, Tensor, bond_of
from .mpo import Mpo
from .mps import Mps, identity_on
from .sweep import SweepSettings, Workspace

_COMPLEX = np.dtype(complex)


class Generator:
    """The operator G of the steps exp(−iGt), laid out for sweeps to the right and to the left."""

    def __init__(self, mpo: Mpo, charges: Sequence[np.ndarray], group: Group) -> None:
        like = Mps([np.zeros(0, _COMPLEX)], [], charges, group)
        self.group, self.workspace = group, Workspace()
        self.operators = [lay_out(mpo, like, mirrored) for mirrored in (False, True)]


@dataclass
class _Side:
    """The isometries on one side of the centre, from the end of the chain inwards, with the bonds around them."""

    operators: Sequence[SiteOperator]
    idle: int
    bonds: list[Bond]
    environments: list[np.ndarray]
    tensors: list[np.ndarray] = field(default_factory=list)
    arrays: list[np.ndarray | None] = field(default_factory=list)
    """The same tensors without their blocks, as far as those are known."""

    def push(self, tensor: np.ndarray, bond: Bond, environment: np.ndarray, array: np.ndarray | None = None) -> None:
        self.tensors.append(tensor)
        self.bonds.append(bond)
        self.environments.append(environment)
        self.arrays.append(array)

    def pop(self) -> np.ndarray:
        del self.bonds[-1], self.environments[-1], self.arrays[-1]
        return self.tensors.pop()

    def unfolded(self, place: int, flat: np.ndarray, far: Bond, group: Group) -> np.ndarray:
        return Tensor.from_flat(flat, self.bonds[place], self.operators[place].local.charges, far, group).array


class Window:
    """A state in motion. Its sweeps turn at the ends of the places that it is told to cover."""

    def __init__(self, state: Centred, generator: Generator) -> None:
        self._generator, self.sites, self.norm = generator, len(state.tensors), state.norm
        self.discarded, self.capped = np.zeros(self.sites), False
        """The sum of the weights that each bond has dropped, and whether the bond cap has cut any."""
        rightward, leftward = state.tensors, [tensor.mirrored() for tensor in reversed(state.tensors)]
        ends = (rightward[: state.centre + 1], leftward[: self.sites - state.centre])
        self._sides = [self._side(tensors, way) for way, tensors in enumerate(ends)]
        self._centre, self._way = state.tensors[state.centre].flat(), 0
        """The tensor between the sides, and the way of the sweep that it is stored for: 0 is to the right."""

    def _side(self, tensors: Sequence[Tensor], way: int) -> _Side:
        """The last of the tensors is the centre."""
        idle = idle_channel(bool(way))
        side = _Side(self._generator.operators[way], idle, [bond_of(tensors[0].left)], [edge(2, idle, _COMPLEX)])
        for tensor, w in zip(tensors[:-1], side.operators, strict=False):
            flat, far = tensor.flat(), bond_of(tensor.right)
            side.push(flat, far, advance(flat, side.environments[-1], side.bonds[-1], far, w, idle, idle))
        return side

    @property
    def bond(self) -> int:
        return max(int(bond.sizes.sum()) for side in self._sides for bond in side.bonds)

    def step(self, places: range, settings: SweepSettings, tick: Callable[[], None]) -> None:
        """Sweep to the left end of the places and back to their right end, each time by `settings.time`."""
        if len(self._sides[0].tensors) < places[-1]:
            self._sweep(0, places[-1], replace(settings, time=0.0), tick)
        self._sweep(1, self.sites - 1 - places[0], settings, tick)
        self._sweep(0, places[-1], settings, tick)

    def _sweep(self, way: int, end: int, settings: SweepSettings, tick: Callable[[], None]) -> None:
        """Move the centre until `end` tensors lie behind it."""
        behind, ahead, workspace = self._sides[way], self._sides[1 - way], self._generator.workspace
        tensor, old = self._centre, behind.bonds[-1]
        if self._way == way:  # the kernel takes tensors that are stored for the opposite way
            charges = behind.operators[len(behind.tensors)].local.charges
            tensor = Tensor.from_flat(tensor, old, charges, ahead.bonds[-1], self._generator.group).mirrored().flat()
        matrix, rule = identity_on(old, _COMPLEX), (behind.idle, settings.time, settings.tolerance, settings.truncation)
        while True:
            tick()
            place, far, scratch = len(behind.tensors), ahead.bonds[-1], workspace.of(_COMPLEX, settings.arithmetic)
            around = (
                behind.bonds[-1],
                old,
                far,
                behind.operators[place],
                behind.environments[-1],
                ahead.environments[-1],
            )
            found = visit_in_time(scratch, matrix, tensor, *around, noise(_COMPLEX), *rule, place >= end)
            tensor, matrix, environment, labels, sizes, dropped, needed, cut, well = found
            if not (well and math.isfinite(dropped)):
                raise AccuracyError(FAILED)
            workspace.needed = max(workspace.needed, needed)
            if place >= end:
                self._centre, self._way = tensor, way
                return
            behind.push(tensor, Bond(labels, sizes), environment)
            self.discarded[self.sites - 2 - place if way else place] += dropped
            self.capped |= cut
            tensor, old = ahead.pop(), far

    def arrays(self) -> list[np.ndarray]:
        """The normalised state as arrays [left, local state, right]."""
        group, (left, right) = self._generator.group, self._sides
        assert self._way == 0
        for side in self._sides:
            for place in (place for place, array in enumerate(side.arrays) if array is None):
                side.arrays[place] = side.unfolded(place, side.tensors[place], side.bonds[place + 1], group)
        centre = left.unfolded(len(left.tensors), self._centre, right.bonds[-1], group)
        turned = (array.transpose(2, 1, 0) for array in reversed(right.arrays) if array is not None)
        return [*(array for array in left.arrays if array is not None), centre, *turned]

    def chain(self, purified: bool) -> Mps:
        """The state after a step whose window has reached the right end."""
        (left, right), group = self._sides, self._generator.group
        assert self._way == 0 and not right.tensors
        charges = [w.local.charges for w in left.operators]
        return Mps([*left.tensors, self._centre], [*left.bonds, right.bonds[0]], charges, group, purified)
