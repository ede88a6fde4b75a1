"""The keys of a model that say where its sites are: a lattice of some shape, a list of bonds, or a graph."""

from __future__ import annotations

import contextlib
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks, limits
from ..support.errors import InputError, LimitError
from .lattices import (
    CELLS,
    INFINITE,
    Bond,
    checked_shape,
    graph_bonds,
    infinite_widths,
    lattice_bonds,
    lattice_positions,
)


@dataclass(frozen=True)
class Geometry:
    sites: int
    bonds: list[Bond]
    keys: dict[str, Any]
    """As a problem file gives it again."""

    positions: np.ndarray | None = None
    cell: int | None = None
    """The sites after which an infinite one repeats. The rest then describes its first few cells."""


def geometry_of(
    shape: Any, bonds: Any, lattice: Any, periodic: Any, next_nearest: Any, cell: Any = None, repeat: int = 1
) -> Geometry:
    """A graph may stand for either `shape` or `bonds`. The sites of the model differ with the period `repeat`."""
    if bonds is None and (widths := infinite_widths(shape)) is not None:
        return _infinite(widths, lattice, periodic, next_nearest, cell, repeat)
    if cell is not None:
        raise InputError(f'cell = {cell!r} needs an infinite model. Give shape = ["infinite"], or leave cell out.')
    if _is_graph(shape) and bonds is None:
        shape, bonds = None, shape
    if _is_graph(bonds):
        bonds, nodes = _listed(bonds)
        shape = nodes if shape is None else shape
    lattice = checks.choice("lattice", lattice, list(CELLS))
    keys: dict[str, Any] = {"next_nearest": checks.finite("next_nearest", next_nearest), "periodic": _ends(periodic)}
    keys |= {} if shape is None else {"shape": checked_shape(shape)}
    sites = None if shape is None else math.prod(keys["shape"]) * len(CELLS[lattice])
    limits.check_sites(sites or 0)
    if bonds is not None:
        if keys["next_nearest"] or np.any(keys["periodic"]) or lattice != "square":
            raise InputError("lattice, next_nearest and periodic apply to a shape, not to bonds. List those bonds too.")
        edges = graph_bonds(bonds, sites)
        keys["bonds"] = [list(edge) for edge in edges]
        sites = sites or max((j + 1 for _, j, _ in edges), default=None)
    elif shape is not None:
        _check_sides(keys["shape"], keys["periodic"], lattice)
        edges = lattice_bonds(keys["shape"], keys["next_nearest"], keys["periodic"], lattice)
    if sites is None:
        raise InputError("the model needs a shape, such as [100], or bonds, such as [[0, 1, 1.0]].")
    positions = None if shape is None else lattice_positions(keys["shape"], lattice)
    return Geometry(sites, edges, keys | ({} if lattice == "square" else {"lattice": lattice}), positions)


def _infinite(widths: list[int], lattice: Any, periodic: Any, next_nearest: Any, cell: Any, repeat: int) -> Geometry:
    lattice = checks.choice("lattice", lattice, list(CELLS))
    row = math.prod(widths) * len(CELLS[lattice])
    if (sites := math.lcm(row, repeat, 1 if cell is None else checks.integer("cell", cell, 1))) > limits.MAX_CELL:
        raise LimitError(f"a cell of {sites} sites is over the limit of {limits.MAX_CELL}. Use a narrower ladder.")
    if cell is not None and sites != checks.integer("cell", cell, 1):
        raise InputError(f"cell = {cell} is no whole number of the model's own cells. Give {sites}, or a multiple.")
    ends, shape = _ends(periodic), [8 * sites // row, *widths]
    _check_sides(shape, ends, lattice)
    piece = geometry_of(shape, None, lattice, [False, *np.broadcast_to(ends, len(shape))[1:].tolist()], next_nearest)
    keys = piece.keys | {"shape": [INFINITE, *widths], "periodic": ends} | ({} if cell is None else {"cell": sites})
    assert piece.positions is not None
    return Geometry(piece.sites, piece.bonds, keys, piece.positions[: sites + 1], sites)


def _ends(periodic: Any) -> bool | list[bool]:
    if isinstance(periodic, list | tuple | np.ndarray):
        return [checks.flag("an entry of periodic", entry) for entry in periodic]
    return checks.flag("periodic", periodic)


def _check_sides(shape: list[int], periodic: bool | list[bool], lattice: str) -> None:
    if lattice != "square" and len(shape) != 2:
        raise InputError(f"shape = {shape} does not fit a {lattice} lattice. Give two sides, such as [4, 3].")
    if isinstance(periodic, list) and len(periodic) != len(shape):
        raise InputError(
            f"periodic has {len(periodic)} entries, but shape = {shape} has {len(shape)} sides. "
            "Give one for each side, or one value for all."
        )


def _is_graph(source: Any) -> bool:
    return hasattr(source, "weighted_edge_list") or (hasattr(source, "nodes") and hasattr(source, "adjacency"))


def _listed(graph: Any) -> tuple[list[tuple[int, int, Any]], int | None]:
    """The bonds and the size of a networkx or rustworkx graph. Whole numbers stay; other nodes count as they rise."""
    if hasattr(graph, "weighted_edge_list"):
        nodes, edges = list(graph.node_indices()), graph.weighted_edge_list()
    else:
        nodes, edges = list(graph.nodes), graph.edges(data=True)
    with contextlib.suppress(TypeError):  # nodes without an order keep the graph's own
        nodes = sorted(nodes)
    plain = all(isinstance(node, numbers.Integral) and int(node) >= 0 for node in nodes)
    places = {node: int(node) if plain else j for j, node in enumerate(nodes)}
    bonds = [(places[a], places[b], _weight(data)) for a, b, data in edges]
    return bonds, max((j + 1 for j in places.values()), default=None)


def _weight(data: Any) -> Any:
    if not isinstance(data, dict):
        return 1.0 if data is None else data
    others = [key for key, value in data.items() if isinstance(value, numbers.Number)]
    if "weight" not in data and others:
        raise InputError(
            f'an edge has the number {others[0]!r} but no "weight", which is where its coupling is read. '
            "Rename it, or give each edge a weight."
        )
    return data.get("weight", 1.0)
