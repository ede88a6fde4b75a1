"""Arithmetic on single blocks."""

from __future__ import annotations

import numpy as np

from .blas import ADJOINT, AS_IS, gemm
from .compiling import loop
from .pool import on_the_stack
from .shapes import ADJOINT_FIRST, Block, Number, Rough
from .tiles import REGISTER_BITS, tiled_copy, tiled_product, tiled_wide

_TILED_BYTES = 300_000
"""Of the two factors. Beyond it they leave the cache, and copies repay themselves."""
_PANEL_ROWS = 160
_panel_space = on_the_stack(_PANEL_ROWS * 3 * REGISTER_BITS // 8)


@loop
def add(out: Block, source: Block, scale: Number, adds: bool) -> None:
    """out ← scale · source, on top of what is there if it `adds`."""
    if not tiled_copy(out, source, source, scale, adds, False):
        for i in range(out.rows):
            x, y = np.uint64(source.at + i * source.pitch), np.uint64(out.at + i * out.pitch)
            for j in range(np.uint64(out.columns)):  # unsigned, so that the loop vectorises
                out.data[y + j] = scale * source.data[x + j] + (out.data[y + j] if adds else 0)


@loop
def _in_panels(out: Block, a: Block, b: Block, scale: Number, adds: bool, turned: bool) -> None:
    """A large real product. Each panel of b is copied to the first cache, and meets a part of a from the second."""
    inner, lanes, space = b.rows, REGISTER_BITS // (8 * b.data.itemsize), _panel_space(b.data)
    depth = -(-inner // -(-inner // _PANEL_ROWS))
    height = 12 * -(-out.rows // (12 * -(-out.rows // (32 * lanes))))  # whole tiles
    for near in range(0, inner, depth):
        for top in range(0, out.rows, height):
            k, m, left = min(depth, inner - near), min(height, out.rows - top), 0
            if turned:
                part = Block(a.data, a.at + near * a.pitch + top, k, m, a.pitch)
            else:
                part = Block(a.data, a.at + top * a.pitch + near, m, k, a.pitch)
            while left < out.columns:
                rest = out.columns - left
                n = 2 * lanes if 3 * lanes < rest <= 4 * lanes else min(rest, 3 * lanes)  # none is a single vector
                panel = Block(space, 0, k, n, 3 * lanes)
                add(panel, Block(b.data, b.at + near * b.pitch + left, k, n, b.pitch), 1.0, False)
                to = Block(out.data, out.at + top * out.pitch + left, m, n, out.pitch)
                tiled_wide(to, part, panel, scale, adds or near > 0, turned)
                left += n


@loop
def multiply(out: Block, a: Block, b: Block, scale: Number, adds: bool, form: int) -> None:
    """out ← scale · a·b, on top of what is there if it `adds`."""
    turned, size = form == ADJOINT_FIRST, out.data.itemsize
    inner = a.rows if turned else a.columns
    small = inner * (out.rows + out.columns) * size < _TILED_BYTES
    if small and tiled_product(out, a, b, scale, adds, turned):
        return
    if REGISTER_BITS == 512 and size == out.data.real.itemsize and out.rows and 8 * size * out.columns > REGISTER_BITS:
        _in_panels(out, a, Block(b.data, b.at, inner, out.columns, b.pitch), scale, adds, turned)
    else:  # BLAS reads a row-major matrix as its transpose, so the factors swap
        first, second = AS_IS, ADJOINT if turned else AS_IS
        gemm((first, second, out.columns, out.rows, inner, scale, b, b.pitch, a, a.pitch, 1.0 * adds, out, out.pitch))


@loop
def transpose(out: Block, source: Block) -> None:
    for top in range(0, out.rows, 16):
        for j in range(out.columns):
            for i in range(top, min(top + 16, out.rows)):
                entry = source.data[np.uint64(source.at + j * source.pitch + i)]
                out.data[np.uint64(out.at + i * out.pitch + j)] = entry


@loop
def overlap(x: Rough, y: Rough) -> float:
    """The real part."""
    total = 0.0
    for j in range(len(x)):
        total += x[j].real * y[j].real + x[j].imag * y[j].imag
    return total
