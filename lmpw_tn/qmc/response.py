"""The susceptibility of all charges with a target, also along the directions of μ that symmetry leaves unsampled."""

from __future__ import annotations

import math

import numpy as np

from ..core.backend import FreeCharges
from .chart import Chart, multiple_of
from .model import diagonal_part
from .observables import Observer
from .statistics import Reading, reach_of


def susceptibility(
    chart: Chart, reading: Reading, beta: float, observer: Observer | None, *, bounds: bool = False
) -> np.ndarray:
    """∂⟨Q⟩/∂μ and its errors, as two matrices. Without an `observer` no further run is made, and some stay unknown.

    Those are 0 with a wide error, or with `bounds` as large as they can be.
    By symmetry, a field along an even row moves no charge of an odd one.
    """
    count, odd = chart.model.generators, len(chart.directions.odd)
    sampled = np.array([reading.values.response[1:], reading.errors.response[1:]])
    found = np.zeros((2, count + odd, count + odd))
    found[:, :count, :count] = sampled[:, :count, :count]
    if chart.directions.isotropic:
        found[:, count:, count:] = np.multiply.outer(_across_the_axis(chart, reading, beta), np.eye(odd))
    elif odd:
        found[:, count:, count:] = _odd_block(chart, sampled, beta, observer)
        unknown = count + np.flatnonzero((found[0].diagonal()[count:] == 0) & bounds)
        found[0, unknown, unknown] = found[1, unknown, unknown]
    if np.any(reading.on_plateau):  # these responses depend on fields that are not known
        spreads = [operator.spread for operator in chart.odd_operators]
        found[1, count:, count:] += beta * np.outer(spreads, spreads)
    return np.array(
        [own @ part @ own.T for own, part in zip((chart.expansion, abs(chart.expansion)), found, strict=True)]
    )


def watched_charges(chart: Chart, reading: Reading) -> FreeCharges | None:
    """The charges without a target that the sweeps recorded, unless a symmetry has kept a target from being sampled."""
    if len(chart.directions.odd) or not chart.watched:
        return None
    factors, constants = np.array([*chart.watched.values()]), [chart.problem.charges[n].constant for n in chart.watched]
    columns = np.vstack(
        [np.pad(chart.even_expansion, ((0, 0), (0, factors.shape[1] - chart.model.generators))), factors]
    )
    values, errors = reading.values, reading.errors
    response = factors @ values.response[1:] @ columns.T, abs(factors) @ errors.response[1:] @ abs(columns).T
    return FreeCharges(list(chart.watched), constants + factors @ values.means, abs(factors) @ errors.means, *response)


def _across_the_axis(chart: Chart, reading: Reading, beta: float) -> tuple[float, float]:
    """A field across the axis only turns an isotropic state, so the response is the magnetisation over the field.

    That ratio is mostly noise in a weak field, where the response is nearly the same along all axes.
    """
    values, errors = reading.values, reading.errors
    along = values.response[1, 0], errors.response[1, 0]
    if not chart.model.generators:
        return along
    field = values.fields - chart.directions.neutral
    weak = along[0], along[1] + abs(along[0]) * reach_of(field, values.response, beta) ** 2
    if not field[0] or not values.means[0]:
        return weak
    ratio = values.means[0] / field[0]
    share = errors.fields[0] / field[0] if errors.fields[0] else errors.means[0] / values.means[0]
    return (ratio, abs(ratio * share)) if abs(ratio * share) < weak[1] and abs(share) < 0.3 else weak


def _odd_block(chart: Chart, sampled: np.ndarray, beta: float, observer: Observer | None) -> np.ndarray:
    """Diagonal operators were watched, and worms measure those that change a level by 1. Others have only a bound."""
    model, operators = chart.model, chart.odd_operators
    sizes = np.array([math.sqrt(beta) * operator.spread for operator in operators])
    found, factors, moving = np.zeros((2, len(sizes), len(sizes))), np.zeros((len(sizes), len(sampled[0]))), {}
    for index, operator in enumerate(operators):
        factors[index] = [multiple_of(operator, other) or 0.0 for other in model.operators[1:]]
        matrices, level = operator.site_matrices, np.arange(model.bonds.widest)
        assert matrices is not None
        beyond = np.abs(matrices[:, np.abs(level[:, None] - level) > 1]).max(initial=0.0)
        if observer and not diagonal_part(operator).coupling and beyond < 1e-12 * operator.coupling:
            moving[index] = matrices
    found += [factors @ sampled[0] @ factors.T, abs(factors) @ sampled[1] @ abs(factors).T]
    if moving and observer:
        measured = observer.response(np.array(list(moving.values())))
        rows = np.array(list(moving))
        found[:, rows[:, None], rows] = measured.with_error(np.zeros(model.generators))
    kinds = np.where(factors.any(axis=1), 1, 2 * np.isin(range(len(sizes)), list(moving)))
    sizes = np.where(kinds > 0, np.sqrt(np.abs(found[0].diagonal())), sizes)
    linked = (model.bonds.is_kink & ~model.bonds.changes.all(axis=1)).any()  # kinks of one site mix the two kinds
    found[1] += np.outer(sizes, sizes) * ((np.outer(kinds, kinds) == 0) | (linked & (kinds[:, None] != kinds)))
    return found
