"""Products of small real matrices, in tiles that stay in the processor's vector registers.

BLAS first copies both factors into a layout of its own, which takes as long as the arithmetic on blocks of our size.
These read them where they lie. A row's last vector overlaps the one before, so that no edge needs a case of its own.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_INT = ir.IntType(64)
_FUSED = ("contract",)


def _register_bits() -> int:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return 128
    return 512 if features.get("avx512f") else 256 if features.get("avx") else 128


REGISTER_BITS = _register_bits()


class _Emitter:
    """Writes out ← scale·a·b, on top of `out` if it `adds`. A matrix is its address and its strides."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.builder, kind = builder, signature.args[0][0]
        self.element, self.bits = context.get_data_type(kind.dtype), kind.dtype.bitwidth

        def fields(block: Any) -> list[Any]:
            data, at, *sizes = cgutils.unpack_tuple(builder, block)
            return [builder.gep(context.make_array(kind)(context, builder, data).data, [at]), *sizes]

        self.out, self.rows, self.columns, self.out_pitch = fields(values[0])
        self.a, a_rows, a_columns, a_pitch = fields(values[1])
        self.b, _, _, self.b_pitch = fields(values[2])
        self.scale = context.cast(builder, values[3], signature.args[3], kind.dtype)
        self.adds, turned = values[4:]
        self.inner = builder.select(turned, a_rows, a_columns)
        self.a_strides = builder.select(turned, _INT(1), a_pitch), builder.select(turned, a_pitch, _INT(1))

    @contextlib.contextmanager
    def steps(self, begin: Any, end: Any, step: int) -> Iterator[Any]:
        """A loop that is not unrolled, which would take more registers than there are."""
        module = self.builder.module
        with cgutils.for_range_slice(self.builder, begin, end, _INT(step)) as (index, _):
            yield index
            last = self.builder.block
        mark = module.add_metadata([f"loop {len(module.metadata)}"])
        mark.operands = (mark, module.add_metadata(["llvm.loop.unroll.disable"]))
        last.terminator.set_metadata("llvm.loop", mark)

    def least(self, x: Any, y: Any) -> Any:
        return self.builder.select(self.builder.icmp_signed("<", x, y), x, y)

    def spread(self, value: Any, lanes: int) -> Any:
        empty, index = ir.VectorType(self.element, lanes)(ir.Undefined), ir.IntType(32)
        first = self.builder.insert_element(empty, value, index(0))
        return self.builder.shuffle_vector(first, empty, ir.VectorType(index, lanes)([0] * lanes))

    def vector_at(self, matrix: Any, row: Any, pitch: Any, column: Any, lanes: int) -> Any:
        pointer = self.builder.gep(matrix, [self.builder.add(self.builder.mul(row, pitch), column)])
        return self.builder.bitcast(pointer, ir.VectorType(self.element, lanes).as_pointer())

    def load(self, pointer: Any) -> Any:
        return self.builder.load(pointer, align=self.bits // 8)

    def finish(self, row: Any, columns: Sequence[Any], sums: Sequence[Any], lanes: int) -> list[tuple[Any, Any]]:
        """The new vectors of a row of `out`, and where they go. Since they overlap, all are read before one is set."""
        build, found = self.builder, []
        for column, total in zip(columns, sums, strict=True):
            pointer = self.vector_at(self.out, row, self.out_pitch, column, lanes)
            before = build.select(self.adds, self.load(pointer), total.type(None))
            scaled = build.fmul(total, self.spread(self.scale, lanes), flags=_FUSED)
            found.append((build.fadd(scaled, before, flags=_FUSED), pointer))
        return found

    def store(self, found: Sequence[tuple[Any, Any]]) -> None:
        for value, pointer in found:
            self.builder.store(value, pointer, align=self.bits // 8)

    def panel(self, first: Any, lanes: int, vectors: int) -> None:
        """All the rows of so many vectors, from the column `first`. Twelve sums fill the registers."""
        build, kind, height = self.builder, ir.VectorType(self.element, lanes), min(6, 12 // vectors)
        last_column, last_row = build.sub(self.columns, _INT(lanes)), build.sub(self.rows, _INT(1))
        columns = [self.least(build.add(first, _INT(v * lanes)), last_column) for v in range(vectors)]
        with self.steps(_INT(0), self.rows, height) as top:
            rows = [build.add(top, _INT(i)) for i in range(height)]
            starts = [build.gep(self.a, [build.mul(self.least(row, last_row), self.a_strides[0])]) for row in rows]
            sums = [[cgutils.alloca_once_value(build, kind(None)) for _ in columns] for _ in rows]
            with self.steps(_INT(0), self.inner, 1) as inner:
                loaded = [self.load(self.vector_at(self.b, inner, self.b_pitch, at, lanes)) for at in columns]
                for start, own in zip(starts, sums, strict=True):
                    entry = build.load(build.gep(start, [build.mul(inner, self.a_strides[1])]))
                    for vector, total in zip(loaded, own, strict=True):
                        product = build.fmul(self.spread(entry, lanes), vector, flags=_FUSED)
                        build.store(build.fadd(build.load(total), product, flags=_FUSED), total)
            for row, own in zip(rows, sums, strict=True):
                with build.if_then(build.icmp_signed("<", row, self.rows), likely=True):
                    self.store(self.finish(row, columns, [build.load(total) for total in own], lanes))

    def wide_product(self, lanes: int) -> None:
        """In panels of three vectors, and up to two of two."""
        build = self.builder
        vectors = build.sdiv(build.add(self.columns, _INT(lanes - 1)), _INT(lanes))
        pairs = build.srem(build.sub(_INT(3), build.srem(vectors, _INT(3))), _INT(3))
        middle = build.mul(build.sub(vectors, build.mul(pairs, _INT(2))), _INT(lanes))
        for count, begin, end in ((3, _INT(0), middle), (2, middle, self.columns)):
            with self.steps(begin, end, count * lanes) as first:
                self.panel(first, lanes, count)

    def product(self, lanes: int, widest: bool) -> None:
        if widest:
            self.wide_product(lanes)
        else:
            self.panel(_INT(0), lanes, 2)

    def copy(self, lanes: int, widest: bool) -> None:
        """With the identity for a."""
        last = self.builder.sub(self.columns, _INT(lanes))

        def at(row: Any, column: Any) -> list[tuple[Any, Any]]:
            return self.finish(
                row, [column], [self.load(self.vector_at(self.b, row, self.b_pitch, column, lanes))], lanes
            )

        with self.steps(_INT(0), self.rows, 1) as row:
            end = at(row, last)
            with self.steps(_INT(0), last if widest else _INT(1), lanes) as column:
                self.store(at(row, column))
            self.store(end)

    def by_width(self, emit: Any) -> None:
        """With the longest vectors of which a row needs two."""
        build, done, lanes = self.builder, self.builder.append_basic_block(), REGISTER_BITS // self.bits
        for own in (lanes >> k for k in range(lanes.bit_length())):
            with build.if_then(build.icmp_signed(">", self.columns, _INT(own if own > 1 else 0))):
                emit(self, own, own == lanes)
                build.branch(done)
        build.branch(done)
        build.position_at_end(done)


def _tiled(emit: Any) -> Any:
    """A call that says whether it did the work, which it does not for complex matrices."""

    def typer(context: Any, out: Any, a: Any, b: Any, scale: Any, adds: Any, turned: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            if real := isinstance(out[0].dtype, types.Float):
                emit(_Emitter(target, builder, signature, values))
            return ir.IntType(1)(real)

        return types.boolean(out, a, b, scale, types.boolean, types.boolean), generate

    return intrinsic(typer)


tiled_product = _tiled(lambda emitter: emitter.by_width(_Emitter.product))
tiled_copy = _tiled(lambda emitter: emitter.by_width(_Emitter.copy))
tiled_wide = _tiled(lambda emitter: emitter.wide_product(REGISTER_BITS // emitter.bits))
"""A product whose rows are longer than one vector. It compiles sooner."""
