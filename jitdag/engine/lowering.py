"""Short LLVM IR for what kernels are mostly made of: variables, array elements and `range` loops.

Numba copies an array's descriptor to the stack for each use and spends seventy instructions on a
loop. LLVM removes all that again, but writing and removing it takes half the time of compiling.
Whatever is not recognised here is left to Numba.
"""

import functools
import operator
from collections import Counter
from typing import Any

import numba
from numba.core import analysis, cgutils, ir, lowering, types


@functools.cache
def _overload(typing_context: Any, op: Any, kinds: tuple[Any, ...]) -> tuple[Any, Any]:
    """An operator's type and signature, which Numba would look up again at each use."""
    function = typing_context.resolve_value_type(op)
    return function, function.get_call_type(typing_context, kinds, {})


class Lower(lowering.Lower):
    def _find_singly_assigned_variable(self) -> None:
        """Keep a variable out of memory if its one assignment comes before all its uses."""
        dominators = analysis.compute_cfg_from_blocks(self.blocks).dominators()
        assigned = [
            (statement.target.name, label)
            for label, block in self.blocks.items()
            for statement in block.find_insts(ir.Assign)
        ]
        counts = Counter(name for name, _ in assigned)
        home = {name: label for name, label in assigned if counts[name] == 1}
        for label, names in analysis.compute_use_defs(self.blocks).usemap.items():
            for name in names & home.keys():
                # Blocks are lowered in the order of their labels.
                if home[name] >= label or home[name] not in dominators[label]:
                    del home[name]
        self._singly_assigned_vars = home.keys() - analysis.must_use_alloca(self.blocks)
        self._blk_local_varmap: dict[str, Any] = {}

    def _field(self, variable: Any, name: str, *further: int) -> Any:
        position = self.context.data_model_manager[self.typeof(variable.name)].get_field_position
        return self.builder.extract_value(self.loadvar(variable.name), [position(name), *further])

    def _record(self, kind: Any, **fields: Any) -> Any:
        model = self.context.data_model_manager[kind]
        record = model.get_value_type()(None)
        for name, value in fields.items():
            record = model.set(self.builder, record, value, name)
        return record

    def _element(self, array: Any, index: Any) -> Any:
        """A pointer to `array[index]` if that is one item of a C-contiguous array, else None."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.containers.BaseTuple)
        axes = list(index_kind) if is_tuple else [index_kind]
        if not (
            type(kind) is types.Array
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(axes))
            and all(getattr(axis, "signed", False) for axis in axes)
            and axes
            and not numba.config.BOUNDSCHECK
        ):
            return None
        builder, indices, offset = self.builder, self.loadvar(index.name), None
        for k, axis in enumerate(axes):
            at = builder.extract_value(indices, k) if is_tuple else indices
            at = self.context.cast(builder, at, axis, types.intp)
            length = self._field(array, "shape", k)
            if not (isinstance(axis, types.IntegerLiteral) and axis.literal_value >= 0):
                is_negative = builder.icmp_signed("<", at, at.type(0))
                at = builder.select(is_negative, builder.add(at, length), at)
            offset = at if offset is None else builder.add(builder.mul(offset, length), at)
        return builder.gep(self._field(array, "data"), [offset])

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        pointer = self._element(value, index)
        if pointer is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        item = self.context.unpack_value(self.builder, signature.return_type, pointer)
        return self.context.cast(self.builder, item, signature.return_type, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        pointer = self._element(target, index)
        if pointer is None:
            return super().lower_setitem(target, index, value, signature)
        given, stored = signature.args[2], signature.args[0].dtype
        item = self.context.cast(self.builder, self._cast_var(value, given), given, stored)
        return self.context.pack_value(self.builder, stored, item, pointer)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        short = getattr(self, f"_short_{expr.op}", None)
        value = short and short(resty, expr)
        return super().lower_expr(resty, expr) if value is None else value

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        if op in (operator.pow, operator.ipow):  # the one operator with code for constant operands
            return super().lower_binop(resty, expr, op)
        signature = self.fndesc.calltypes[expr]
        operands = tuple(map(self._cast_var, (expr.lhs, expr.rhs), signature.args))
        write = self.context.get_function(
            *_overload(self.context.typing_context, op, signature.args)
        )
        return self.context.cast(
            self.builder, write(self.builder, operands), signature.return_type, resty
        )

    def _short_getattr(self, resty: Any, expr: Any) -> Any:
        kind = self.typeof(expr.value.name)
        if type(kind) is types.Array and expr.attr in ("shape", "strides"):
            return self._field(expr.value, expr.attr)
        return None

    def _short_call(self, resty: Any, expr: Any) -> Any:
        function = getattr(self.typeof(expr.func.name), "typing_key", None)
        if expr.vararg or expr.kws:
            return None
        if function is len and resty == types.intp:
            kind = self.typeof(expr.args[0].name)
            if type(kind) is types.Array and kind.ndim:
                return self._field(expr.args[0], "shape", 0)
        if function is range and resty == types.range_state64_type and len(expr.args) < 3:
            *start, stop = (self._cast_var(end, types.int64) for end in expr.args)
            first = start[0] if start else stop.type(0)
            record = self._record(resty, start=first, stop=stop, step=stop.type(1))
            record.has_unit_step = True
            return record
        return None

    def _short_getiter(self, resty: Any, expr: Any) -> Any:
        if not hasattr(self.loadvar(expr.value.name), "has_unit_step"):
            return None
        start, stop = self._field(expr.value, "start"), self._field(expr.value, "stop")
        cells = {
            name: cgutils.alloca_once_value(self.builder, value)
            for name, value in (("iter", start), ("count", self.builder.sub(stop, start)))
        }
        return self._record(resty, stop=stop, step=stop.type(1), **cells)

    def _short_iternext(self, resty: Any, expr: Any) -> Any:
        if self.typeof(expr.value.name) != types.range_iter64_type:
            return None
        builder = self.builder
        cell, counter, step = (self._field(expr.value, name) for name in ("iter", "count", "step"))
        index, left = builder.load(cell), builder.load(counter)
        builder.store(builder.add(index, step), cell)
        builder.store(builder.sub(left, left.type(1)), counter)
        return self._record(resty, first=index, second=builder.icmp_signed(">", left, left.type(0)))

    def _short_pair_first(self, resty: Any, expr: Any) -> Any:
        if self.typeof(expr.value.name).first_type != resty:
            return None
        return self._field(expr.value, "first")

    def _short_pair_second(self, resty: Any, expr: Any) -> Any:
        return self._field(expr.value, "second") if resty == types.boolean else None
