"""From the sums of blocks of sweeps to means at the targets, with their standard errors.

The sweeps give the means of H and of the generators G, and their Kubo–Mori covariances, which are the gradient and the
Hessian of the free energy. One Newton step then moves everything from the sampled fields to those that meet the
targets. A jackknife over the blocks repeats that step, so each error includes the uncertainty of the fields.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .model import Model

STEP = 2.0
"""A generator changes by about this much when one site changes its level."""
_MOST_CORRELATED = 0.3
"""The means of blocks may have this share of the variance of single sweeps. A block is then six correlation times."""
_FEWEST_EVENTS = 10
"""A field is known only once its generator has left its usual value in so many independent sweeps."""
_SLOW, _STUCK = 3.5, 5.0
"""Chains should differ no more than their blocks foretell. By chance, the ratio of the two variances exceeds the first
of these numbers in 1% of the runs and the second in 0.1%. From the first on, the errors follow the chains alone."""


class Blocks(NamedTuple):
    """Sums over the sweeps of each block, as [chain, block, row, column]."""

    products: np.ndarray
    """The sums of z zᵀ, where z holds 1 and the estimates of the operators."""
    contacts: np.ndarray
    """The part of the operators' products that comes from pairing a kink with itself, and is no correlation."""
    fields: np.ndarray
    """The sums of f fᵀ, where f holds 1 and the fields at which the sweeps ran."""

    @classmethod
    def at(cls, fields: np.ndarray, products: np.ndarray, contacts: np.ndarray) -> Blocks:
        return cls(products, contacts, products[..., :1, :1] * np.outer([1, *fields], [1, *fields]))

    @property
    def per_chain(self) -> int:
        """The number of blocks of one chain."""
        return self.products.shape[1]

    @property
    def sweeps(self) -> int:
        """The number of sweeps of all chains."""
        return round(self.products[..., 0, 0].sum())

    @property
    def length(self) -> int:
        return round(self.products[0, 0, 0, 0])

    def followed_by(self, other: Blocks) -> Blocks:
        return Blocks(*(np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)))

    def in_pairs(self) -> Blocks:
        return Blocks(*(own[:, ::2] + own[:, 1::2] for own in self))


class Values(NamedTuple):
    """What is known of one state, or the errors of that. The energies lack the constant of H."""

    energy: Any
    shifted_energy: Any
    """The mean of H − fields·G."""
    fields: np.ndarray
    means: np.ndarray
    """The means of the generators and then of the watched operators. A generator's error is that at fixed fields."""
    response: np.ndarray
    """The derivatives of H and of those means by the fields, as if every operator had a field."""
    heat_capacity: Any
    """The heat capacity at fixed means of the generators."""


@dataclass(frozen=True)
class Reading:
    values: Values
    errors: Values
    reach: float = 0.0
    """How far the fields were moved from the sampled ones. The step is linear, so this must be well below 1."""
    significance: float = 0.0
    """The most standard errors by which a sampled generator missed its aim."""
    gradient: np.ndarray | None = None
    """The aim less the sampled means."""
    correlation_time: float = 0.0
    """The longest integrated autocorrelation time of an operator, in sweeps."""
    mixed: bool = True
    """Whether the blocks are long enough to be independent, and the chains agree."""
    on_plateau: np.ndarray | bool = False
    """Whether each generator changed so seldom that the sweeps tell next to nothing about its field."""


def reach_of(shift: np.ndarray, response: np.ndarray, beta: float) -> float:
    """The size of a change of the fields: the standard deviations by which it moves G, or its effect on one site."""
    own = response[1 : 1 + len(shift), : len(shift)]
    return max(abs(beta * shift @ own @ shift) ** 0.5, STEP * beta * np.abs(shift).max(initial=0.0))


def standard_errors(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The standard error of the mean of `series` [chain, block, …], and the variance of chains over that foretold."""
    chains, blocks = series.shape[:2]
    deviations = series - series.mean(axis=(0, 1))
    variance = (deviations**2).sum(axis=(0, 1)) / (chains * blocks - 1)
    lagged = (deviations[:, 1:] * deviations[:, :-1]).mean(axis=(0, 1))
    variance = variance + 2 * lagged * (lagged > 1.5 * variance / (chains * blocks) ** 0.5)  # as far as it is no noise
    between, within = blocks * deviations.mean(axis=1).var(axis=0, ddof=1), deviations.var(axis=1, ddof=1).mean(axis=0)
    ratios = between / (within + (1e-9 * np.abs(series).max(axis=(0, 1))) ** 2 + 1e-300)
    return np.sqrt(np.where(ratios > _SLOW, np.maximum(variance, between), variance) / (chains * blocks)), ratios


def slopes_on(series: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """The regression [control, …] of `series` [chain, block, …] on `controls` [chain, block, control]."""
    count = series.shape[0] * series.shape[1]
    centred = (controls - controls.mean(axis=(0, 1))).reshape(count, -1)
    sizes = np.linalg.norm(centred, axis=0)
    sizes[sizes <= 1e-9 * (1 + np.abs(controls).max(axis=(0, 1)))] = np.inf
    found = np.linalg.pinv(centred / sizes, 1e-4) @ (series - series.mean(axis=(0, 1))).reshape(count, -1)
    return (found / sizes[:, None]).reshape(len(sizes), *series.shape[2:])


def _controlled(series: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """The series without the noise that it shares with `controls`, whose true means are 0."""
    return series - np.tensordot(controls, slopes_on(series, controls), 1)


def _replicas(sums: np.ndarray) -> np.ndarray:
    """The sum of all blocks, and then that sum without each one."""
    each = sums.reshape(-1, *sums.shape[2:])
    return each.sum(axis=0) - np.concatenate([0 * each[:1], each])


def read(blocks: Blocks, beta: float, model: Model, aim: np.ndarray | None, fields: np.ndarray) -> Reading:
    """The values at the fields that give the generators the means `aim`. Without an aim, they are at these `fields`."""
    products, contacts, sampled = map(_replicas, blocks)
    count, sweeps, shape = len(fields), products[:, :1, :1], blocks.products.shape[:2]
    means, anchors = products[:, 0, 1:] / sweeps[:, 0], sampled[:, 0, 1:] / sweeps[:, 0]
    spreads = products[:, 1:, 1:] / sweeps - means[:, :, None] * means[:, None]
    covariances, own = spreads - contacts / sweeps, slice(1, 1 + count)
    levels, vectors = np.linalg.eigh(covariances[:, own, own])
    inverse = vectors / (np.abs(levels) + STEP**2 / blocks.sweeps)[:, None] @ vectors.swapaxes(1, 2)
    response, gradient = beta * covariances[:, :, 1:], None if aim is None else aim - means[:, own]
    shifts = fields - anchors if gradient is None else np.einsum("rab,rb->ra", inverse, gradient) / beta
    reach = reach_of(shifts[0], response[0], beta)
    found = anchors + shifts * (1.0 if aim is None else min(1.0, 2 / max(reach, 1e-300)))
    moved, at_common = (means + np.einsum("rab,rb->ra", response[..., :count], f - anchors) for f in (found, found[0]))
    heat = covariances[:, 0, 0] - np.einsum("ra,rab,rb->r", covariances[:, 0, own], inverse, covariances[:, own, 0])
    shown = np.hstack([at_common[:, own], moved[:, 1 + count :]])
    replicas = Values(
        moved[:, 0], moved[:, 0] - (found * moved[:, own]).sum(axis=1), found, shown, response, beta**2 * heat
    )

    def by_block(values: np.ndarray) -> np.ndarray:
        """The jackknife's pseudo-values, shifted so that their mean is the value from all blocks."""
        changes = (values[1:].mean(axis=0) - values[1:]) * (len(values) - 2)
        return (values[0] + changes).reshape(*shape, *values.shape[1:])

    series = Values(*map(by_block, replicas))
    if gradient is not None:  # the second derivatives have no known slopes, so a regression moves them to the aim
        misses = by_block(gradient)
        series = series._replace(
            response=_controlled(series.response, misses), heat_capacity=_controlled(series.heat_capacity, misses)
        )
    values, errors = Values(*(s.mean(axis=(0, 1)) for s in series)), Values(*(standard_errors(s)[0] for s in series))
    raw, squares = by_block(at_common), np.diagonal(spreads[0]) + (1e-5 * means[0]) ** 2 + 1e-300
    correlated = float((raw.var(axis=(0, 1), ddof=1) / squares).max())
    mixed = correlated <= _MOST_CORRELATED and standard_errors(raw)[1].max() <= _STUCK
    errors = _with_unseen_events(errors, blocks.sweeps, beta, model)
    offsets = np.column_stack([-values.fields, np.eye(count)])
    squared = offsets @ sampled[0] @ offsets.T / blocks.sweeps
    errors = _with_curvature(errors, squared, values.response, beta, model.hamiltonian.bandwidth)
    significance = 0.0
    if gradient is not None:
        significance = float((np.abs(gradient[0]) / errors.means[:count]).max(initial=0.0))
        left = np.abs(aim - moved[0, own])
        values = values._replace(means=np.concatenate([aim, values.means[count:]]))
        lost = 2 * model.hamiltonian.bandwidth * left.sum()  # no change of a generator costs more
        errors = errors._replace(energy=np.hypot(errors.energy, lost))
        errors.means[:count] = np.hypot(errors.means[:count], left)
    time = correlated * blocks.length / 2
    if gradient is None:
        return Reading(values, errors, reach, correlation_time=time, mixed=bool(mixed))
    events = np.abs(np.diagonal(covariances[0, own, own])) * blocks.sweeps / STEP**2 / max(1.0, 2 * time)
    return Reading(values, errors, reach, significance, gradient[0], time, bool(mixed), events < _FEWEST_EVENTS)


def _with_unseen_events(errors: Values, sweeps: int, beta: float, model: Model) -> Values:
    """An event that is rarer than one in all the sweeps shows in no block, so each error allows for one."""
    hamiltonian = model.hamiltonian
    most = beta * hamiltonian.variance_bound + hamiltonian.spread * bool(model.transverse)  # that all kinks can hold
    flip, kinks = 2 * hamiltonian.bandwidth, min(2 / (beta * sweeps), most * model.has_kinks(0))
    energy, sizes = np.hypot(flip / sweeps, kinks), np.array([flip, *[STEP] * len(errors.means)])
    heat = min((beta * flip) ** 2 + 2, sweeps * beta**2 * hamiltonian.variance_bound) / sweeps
    floors = energy, energy, 0.0, STEP / sweeps, beta * np.outer(sizes, sizes[1:]) / sweeps, heat
    return Values(*map(np.hypot, errors, floors))


def _with_curvature(errors: Values, squared: np.ndarray, response: np.ndarray, beta: float, bandwidth: float) -> Values:
    """Add the bias of the linear step. `squared` is the mean square distance of the sampled fields to the final.

    A step of d standard deviations costs T d²/2 in free energy. Only in the cold is that all energy.
    """
    cost = abs(np.sum(squared * response[1 : 1 + len(squared), : len(squared)])) / 2
    distances, energy = np.sqrt(np.abs(squared.diagonal())), cost * min(1.0, 2 * beta * bandwidth)
    reach = min(1.0, max((2 * beta * cost) ** 0.5, STEP * beta * distances.max(initial=0.0)))
    return errors._replace(
        energy=errors.energy + energy,
        shifted_energy=errors.shifted_energy + energy,
        fields=errors.fields + reach * distances / 2,
    )
