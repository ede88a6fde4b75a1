"""The compiled sweep over world lines in continuous imaginary time.

A configuration is the level of each site at time 0, and a list of kinks in the order of their times. A sweep

1. walks through time, tallies how long each bond is in each state, and adds diagonal vertices as a Poisson process,
2. links the legs of the vertices along each site's world line,
3. lets worms change the levels on those legs, which turns diagonal vertices into kinks and back, and
4. keeps the kinks.

The linked nodes are first one for each site, where its world line closes in time, then one for the tail of a worm, and
then the vertices. Leg l of node v has the number 4v + l, and those of the nodes that are no vertices are 0 and 2.

Random numbers are from SplitMix64 (Steele, Lea and Flood, OOPSLA 2014), whose whole state is one counter.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from ..support.compile_cache import cached
from .scattering import MOVES, STOP
from .tables import Graph, Weights

_GOLDEN, _FIRST_MIX, _SECOND_MIX = (np.uint64(k) for k in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_ONE, _HALF, _LOWER_HALF = np.uint64(1), np.uint64(32), np.uint64(2**32 - 1)


class WorldLines(NamedTuple):
    levels: np.ndarray
    """The level of each site at time 0."""
    times: np.ndarray
    bonds: np.ndarray
    """The bond of each kink."""
    above: np.ndarray
    """The levels of that bond's two sites after the kink."""


class Probe(NamedTuple):
    """What to record beyond the means of the model's operators. Empty arrays ask for nothing."""

    snapshots: np.ndarray
    """This is filled with the levels at time 0, as [sweep, site]."""
    kinks: np.ndarray
    """This gains the number of kinks, as [bond, vertex of its kind]."""
    tails: np.ndarray
    """Further worms begin at time 0 on random ones of these sites, and record where their heads pass that time."""
    operators: np.ndarray
    """Instead they can integrate these operators [operator, site, level below, level above] along their way."""
    integrals: np.ndarray
    """This then gains the operators at the tail times those integrals, as [operator, operator]."""
    attempts: np.ndarray
    """This gains the number of such worms that were tried, by their step."""


class _Proposals(NamedTuple):
    times: np.ndarray
    bonds: np.ndarray
    draws: np.ndarray


class _Nodes(NamedTuple):
    vertices: np.ndarray
    bonds: np.ndarray
    times: np.ndarray
    links: np.ndarray


def _compiled(function: Any) -> Any:
    return cached(numba.njit(nogil=True, error_model="numpy")(function))


@_compiled
def _bits(counter: np.uint64) -> np.uint64:
    mixed = (counter ^ counter >> np.uint64(30)) * _FIRST_MIX
    mixed = (mixed ^ mixed >> np.uint64(27)) * _SECOND_MIX
    return mixed ^ mixed >> np.uint64(31)


@_compiled
def _uniform(bits: np.uint64) -> float:
    """A number above 0 and up to 1, from the upper 40 bits."""
    return (np.int64(bits >> np.uint64(24)) + 1) * 2.0**-40


@_compiled
def _below(bits: np.uint64, count: int) -> Any:
    """A whole number from 0 to below `count`, from the upper 32 bits."""
    return np.int64((bits >> _HALF) * np.uint64(count) >> _HALF)


@_compiled
def _new_nodes(count: int) -> _Nodes:
    return _Nodes(
        np.zeros(count, np.uint32), np.zeros(count, np.uint32), np.zeros(count), np.zeros(4 * count, np.uint32)
    )


@_compiled
def _propose(rate: float, slots: np.ndarray, proposals: _Proposals, counter: np.uint64) -> np.uint64:
    """Fill in a Poisson process of this rate, up to its first time beyond 1."""
    (times, bonds, draws), time, spacing = proposals, 0.0, 1 / rate
    for index in range(len(times) - 1):
        counter += _GOLDEN
        time -= spacing * math.log(_uniform(_bits(counter)))
        times[index] = time
        if time >= 1:
            break
        counter += _GOLDEN
        bits = _bits(counter)
        bonds[index], draws[index] = slots[_below(bits, len(slots))], bits & _LOWER_HALF
    times[-1] = 2.0
    return counter


@_compiled
def _insert_vertices(
    graph: Graph,
    acceptances: np.ndarray,
    lines: WorldLines,
    kinks: int,
    proposals: _Proposals,
    nodes: _Nodes,
    tally: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
) -> int:
    """List the kinks and the accepted proposals as nodes, and fill the tally. It gives the number of all nodes."""
    levels, kink_times, kink_bonds, above = lines
    (vertices, bonds, times, _), (new_times, new_bonds, draws), (states, since) = nodes, proposals, scratch
    ends, first_vertex, vertex_with = graph.ends, graph.first_vertex, graph.vertex_with
    starts, neighbours, strides = graph.neighbour_starts, graph.neighbours, graph.strides
    widest, count, proposal = len(vertex_with), np.uint64(len(levels) + 1), np.uint64(0)
    for vertex in range(len(tally)):
        tally[vertex] = 0
    for bond in range(len(ends)):
        states[bond], since[bond] = first_vertex[bond] + widest * levels[ends[bond, 0]] + levels[ends[bond, 1]], 0.0
    for kink in range(kinks + 1):
        time = kink_times[kink] if kink < kinks else 1.0
        while new_times[proposal] < time:
            state = states[new_bonds[proposal]]
            vertices[count], bonds[count], times[count] = state, new_bonds[proposal], new_times[proposal]
            count += np.uint64(draws[proposal] < acceptances[state])
            proposal += _ONE
        if kink == kinks:
            break
        home = kink_bonds[kink]
        state = np.uint32(
            first_vertex[home]
            + vertex_with[levels[ends[home, 0]], levels[ends[home, 1]], above[kink, 0], above[kink, 1]]
        )
        vertices[count], bonds[count], times[count] = state, home, time
        tally[state] += 1
        count += _ONE
        for side in range(2):
            site = ends[home, side]
            change, levels[site] = np.int64(above[kink, side]) - np.int64(levels[site]), above[kink, side]
            for entry in range(starts[site], starts[site + 1]):
                other = neighbours[entry]
                state = states[other]
                tally[state] += time - since[other]
                states[other], since[other] = state + change * strides[entry], time
    for bond in range(len(ends)):
        tally[states[bond]] += 1 - since[bond]
    return int(np.int64(count))


@_compiled
def _link(ends: np.ndarray, nodes: _Nodes, count: int, latest: np.ndarray, needs_times: bool) -> None:
    """Unless the worms need times, a world line that has vertices bypasses its site's node, which is far faster.

    That node's lower leg is then linked to itself, and its upper leg still tells the first vertex.
    """
    _, bonds, _, links = nodes
    for site in range(len(latest)):
        latest[site] = 4 * site + 2
    for node in range(len(latest) + 1, count):
        for side in range(2):
            site, leg = ends[bonds[node], side], np.uint32(4 * node + side)
            links[leg], links[latest[site]] = latest[site], leg
            latest[site] = leg + 2
    for site in range(len(latest)):
        first, last = links[4 * site + 2], latest[site]
        if needs_times or last == 4 * site + 2:
            links[4 * site], links[last] = last, 4 * site
        else:
            links[4 * site], links[last], links[first] = 4 * site, first, last


@_compiled
def _run_worms(
    graph: Graph,
    weights: Weights,
    levels: np.ndarray,
    nodes: _Nodes,
    count: int,
    kind: int,
    attempts: int,
    probe: Probe,
    probing: bool,
    passes: list[int],
    counter: np.uint64,
) -> tuple[int, np.uint64]:
    """Try this many worms of one kind. It gives the number of nodes that they entered.

    A head leaves a node by `leg`, and lowers the levels on its way if `falls`. A probing worm adds its passes of time 0
    to `passes`, each packed from the site, the level below and the level above of its tail and then of its head.
    """
    vertices, bonds, times, links = nodes
    ends, legs, sizes, amplitudes = graph.ends, graph.legs, graph.sizes, graph.amplitudes[kind]
    exits, width, potentials = weights.exits[kind].ravel(), weights.exits.shape[3], weights.potentials
    tails, operators, integrals = probe.tails, probe.operators, probe.integrals
    step, is_open, tail, visits = abs(graph.steps[kind]), graph.steps[kind] < 0, len(levels), 0
    integrates, feels = probing and len(operators) > 0, len(potentials) > 0
    leg: Any
    falls: Any
    follows, along, patience = feels or probing, np.zeros(len(operators), np.complex128), 0.0
    for _ in range(attempts if count > tail + 1 or not is_open else 0):
        counter += _GOLDEN
        bits, site, level, start, origin = _bits(counter), 0, 0, 0, 0
        if is_open:
            leg, falls, row = 4 * (tail + 1 + _below(bits, count - tail - 1)), 0, STOP
        else:
            start = _below(bits, 4 * count - 2 * tail - 4)
            start += start if start < 2 * tail else 2 * tail + 4  # any leg but those of the tail
            if probing:
                start = 4 * tails[_below(bits, len(tails))] + 2
            node, falls = start >> 2, np.int64(bits & np.uint64(1))
            if links[4 * node] == 4 * node:
                continue
            site = node if node < tail else ends[bonds[node], start & 1]
            before = levels[site] if node < tail else legs[vertices[node], start & 3]
            level = before + step * (1 - 2 * falls)
            counter += _GOLDEN
            if level < 0 or _uniform(_bits(counter)) > amplitudes[sizes[site], min(before, level)] ** 2:
                continue
            inner, beyond = 4 * tail + (~start & 2), links[start]
            links[inner], links[start], links[inner ^ 2], links[beyond] = start, inner, beyond, inner ^ 2
            times[tail] = 1.0 if node < tail and not start & 2 else times[node]
            leg, row = 4 * tail + np.int64(bits & np.uint64(2)), -1
            origin = (site << 8) + ((before << 4) + level if leg & 2 else (level << 4) + before)
        closing = falls ^ (leg >> 1 & 1) ^ 1
        while True:
            if row < 0:  # the head moves along a world line to the next node
                reached = np.int64(links[np.uint64(leg)])
                if follows:
                    begin = 1.0 if leg >> 2 < tail and not leg & 2 else times[leg >> 2]
                    length = abs((1.0 if reached >> 2 < tail and not reached & 2 else times[reached >> 2]) - begin)
                    before = level - step * (1 - 2 * falls)
                    below, above = (level, before) if leg & 2 else (before, level)
                    cost = potentials[site, level] - potentials[site, before] if feels else 0.0
                    if cost > 0:
                        if patience <= 0:
                            counter += _GOLDEN
                            patience = -math.log(_uniform(_bits(counter)))
                        if cost * length > patience:  # the potential turns it back
                            length, reached, falls, level = 2 * patience / cost, leg, falls ^ 1, before
                        patience -= cost * length
                    for k in range(len(operators) if integrates else 0):
                        along[k] += length * operators[k, site, below, above]
                    if probing and not integrates and reached >> 2 < tail:
                        passes.append((origin << 32) + (site << 8) + (below << 4) + above)
                leg, row = reached, 2 * (reached & 3) + falls
            node, visits = leg >> 2, visits + 1
            if node > tail:
                counter += _GOLDEN
                drawn, entry = (
                    _bits(counter) & ~_LOWER_HALF,
                    np.uint64((vertices[np.uint64(node)] * MOVES + row) * width),
                )
                while drawn > exits[entry]:
                    entry += _ONE
                outcome = np.int64(exits[entry] & _LOWER_HALF)
                vertices[np.uint64(node)] = outcome >> 4
                if outcome & STOP:
                    break
                leg, falls = 4 * node + (outcome >> 1 & 3), outcome & 1
                if follows:
                    site, level = ends[bonds[node], leg & 1], legs[outcome >> 4, leg & 3]
            elif node < tail:
                levels[node] += step * (1 - 2 * falls)
                leg ^= 2
            elif falls ^ (leg >> 1 & 1) == closing:
                break
            else:  # it would double the jump at the tail instead of closing it
                level, falls = level - step * (1 - 2 * falls), falls ^ 1
            row = -1
        if not is_open:
            links[links[4 * tail]], links[links[4 * tail + 2]] = links[4 * tail + 2], links[4 * tail]
        for k in range(len(operators) if integrates else 0):
            for other in range(len(operators)):
                integrals[other, k] += (operators[other, origin >> 8, origin >> 4 & 15, origin & 15] * along[k]).real
            along[k] = 0
    return visits, counter


@_compiled
def _keep_kinks(legs: np.ndarray, nodes: _Nodes, count: int, lines: WorldLines) -> int:
    levels, kink_times, kink_bonds, above = lines
    (vertices, bonds, times, links), kinks = nodes, 0
    for site in range(len(levels)):
        if links[4 * site] == 4 * site:
            levels[site] = legs[vertices[links[4 * site + 2] >> 2], links[4 * site + 2] & 3]
    for node in range(len(levels) + 1, count):
        vertex = vertices[node]
        kink_times[kinks], kink_bonds[kinks] = times[node], bonds[node]
        above[kinks, 0], above[kinks, 1] = legs[vertex, 2], legs[vertex, 3]
        kinks += (legs[vertex, 0] != legs[vertex, 2]) | (legs[vertex, 1] != legs[vertex, 3])
    return kinks


@_compiled
def _with_room(lines: WorldLines, kinks: int, room: int) -> WorldLines:
    """A copy with space for this many kinks."""
    copy = WorldLines(lines.levels.copy(), np.zeros(room), np.zeros(room, np.uint32), np.zeros((room, 2), np.uint8))
    for kink in range(kinks):
        copy.times[kink], copy.bonds[kink] = lines.times[kink], lines.bonds[kink]
        copy.above[kink, 0], copy.above[kink, 1] = lines.above[kink, 0], lines.above[kink, 1]
    return copy


@_compiled
def _root(parents: np.ndarray, site: int) -> int:
    while parents[site] != site:
        parents[site] = parents[parents[site]]
        site = parents[site]
    return site


@_compiled
def _reverse_clusters(
    graph: Graph, weights: Weights, levels: np.ndarray, nodes: _Nodes, count: int, counter: np.uint64
) -> np.uint64:
    """Count the levels from the other end on some clusters of the sites that vertices connect, by a heat bath.

    On a classical Ising model this is the update of Swendsen and Wang, Phys. Rev. Lett. 58, 86 (1987).
    """
    (vertices, bonds, times, _), ends, sizes, potentials = nodes, graph.ends, graph.sizes, weights.potentials
    sites, gains, images = len(levels), weights.reversal_gains, weights.reversed_vertices
    parents, own, total = np.arange(sites), np.zeros(sites), np.zeros(sites)
    for site in range(len(potentials)):
        own[site] = potentials[site, levels[site]] - potentials[site, sizes[site] - 1 - levels[site]]
    for node in range(sites + 1, count):
        first, second = np.int64(ends[bonds[node], 0]), np.int64(ends[bonds[node], 1])
        own[first] += gains[vertices[node]]
        if second < sites - 1:  # the spare site joins nothing
            parents[_root(parents, first)] = _root(parents, second)
        for leg in range(4 * (len(potentials) > 0)):
            site, level = ends[bonds[node], leg & 1], graph.legs[vertices[node], leg]
            gain = (1 - times[node]) * (potentials[site, level] - potentials[site, sizes[site] - 1 - level])
            own[site] += gain if leg & 2 else -gain
    for site in range(sites):
        parents[site] = _root(parents, site)
        total[parents[site]] += own[site]
    for site in range(sites):
        counter += _GOLDEN
        total[site] = parents[site] == site and _uniform(_bits(counter)) * (1 + math.exp(-total[site])) < 1
    for site in range(sites):
        levels[site] = sizes[site] - 1 - levels[site] if total[parents[site]] else levels[site]
    for node in range(sites + 1, count):
        vertices[node] = images[vertices[node]] if total[parents[ends[bonds[node], 0]]] else vertices[node]
    return counter


@_compiled
def sweep(
    graph: Graph,
    weights: Weights,
    lines: WorldLines,
    worms: np.ndarray,
    length: int,
    products: np.ndarray,
    tallies: np.ndarray,
    probe: Probe,
    counter: np.uint64,
) -> tuple[WorldLines, np.ndarray, np.ndarray, np.uint64]:
    """Run one block of `length` sweeps for each entry of `products`, with so many `worms` of each kind in a sweep.

    Each sweep records a vector z, which holds 1 and then the estimates of the operators. A block's entry of `products`
    gains all z zᵀ, and that of `tallies` its tallies.
    It gives new world lines, the counts of nodes and then of each kind's visits, the passes, and the counter.
    """
    kinks, sites, readings = len(lines.times), len(lines.levels), weights.readings
    spare = int(weights.rate + 10 * math.sqrt(weights.rate)) + sites + 100  # ten standard deviations are never reached
    nodes, lines = _new_nodes(0), _with_room(lines, kinks, kinks)
    scratch, latest = (np.zeros(len(graph.ends), np.uint32), np.zeros(len(graph.ends))), np.zeros(sites, np.uint32)
    tally, record, work = np.zeros(len(readings)), np.zeros(1 + readings.shape[1]), np.zeros(1 + len(worms))
    proposals = _Proposals(np.zeros(spare - sites), np.zeros(spare, np.uint32), np.zeros(spare, np.uint32))
    passes, needs_times = [0][:0], len(weights.potentials) > 0 or len(probe.tails) > 0
    for index in range(len(products) * length):
        if kinks + spare + 2 > len(nodes.times):
            nodes, lines = _new_nodes(2 * kinks + spare + 2), _with_room(lines, kinks, 2 * kinks + spare)
        counter = _propose(weights.rate, weights.slots, proposals, counter)
        count = _insert_vertices(graph, weights.acceptances, lines, kinks, proposals, nodes, tally, scratch)
        block, record[:], record[0] = index // length, 0.0, 1.0
        for vertex in range(len(tally)):
            tallies[block, vertex] += tally[vertex]
            for column in range(len(record) - 1):
                record[1 + column] += tally[vertex] * readings[vertex, column]
        for row in range(len(record)):
            for column in range(len(record)):
                products[block, row, column] += record[row] * record[column]
        if len(probe.snapshots):
            for site in range(sites):
                probe.snapshots[index, site] = lines.levels[site]
            for node in range(sites + 1, count):
                probe.kinks[nodes.bonds[node], nodes.vertices[node] - graph.first_vertex[nodes.bonds[node]]] += 1
        work[0] += count
        if len(weights.reversal_gains):
            counter = _reverse_clusters(graph, weights, lines.levels, nodes, count, counter)
        _link(graph.ends, nodes, count, latest, needs_times)
        for turn in range(len(worms) * (1 + (len(probe.tails) > 0))):
            kind, probing = turn % len(worms), turn >= len(worms)
            if probing and graph.steps[kind] < 0:
                continue
            visits, counter = _run_worms(
                graph, weights, lines.levels, nodes, count, kind, worms[kind], probe, probing, passes, counter
            )
            if probing:
                probe.attempts[graph.steps[kind]] += worms[kind]
            else:
                work[1 + kind] += visits
        kinks = _keep_kinks(graph.legs, nodes, count, lines)
    return _with_room(lines, kinks, kinks), work, np.array(passes), counter
