"""Calling a compiled kernel by its address, and not by a copy of its code.

numba copies a callee into each caller and optimises it again. PyTensor nests an Op four calls deep,
so every new model would pay for the kernel four times over.
"""

import zlib
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from llvmlite import binding
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@cache
def linked(kernel: Any, *arrays: tuple[str, int]) -> tuple[Any, int]:
    """What compiled code can call in place of `kernel`; and a key for the cache of such code.

    `arrays` are the dtype and the number of axes of each argument. They must be contiguous.
    """
    arguments = tuple(types.Array(getattr(types, t), n, "C", readonly=True) for t, n in arrays)
    if arguments not in kernel.overloads:
        kernel.compile(arguments)
    compiled = kernel.overloads[arguments]
    signature = compiled.signature
    key = zlib.crc32(f"{kernel.__module__} {kernel.__name__} {signature}".encode())
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    symbol = _Symbol(f"shockbayes_{key}", kernel, arrays)
    binding.add_symbol(symbol.name, address)

    def call(context: Any, builder: Any, _: Any, values: Any) -> Any:
        result, convention = signature.return_type, context.call_conv
        kind = convention.get_function_type(result, arguments)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol.name)
        given = cgutils.unpack_tuple(builder, values[0])
        status, value = convention.call_function(builder, callee, result, arguments, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    def typed(context: Any, given: Any) -> Any:
        return signature.return_type(types.Tuple(arguments)), call

    return intrinsic(typed), key


def table_reader(dtype: str, ndim: int) -> Any:
    """What compiled code calls for array `i` of a table of addresses: of a shape, then its data.

    `numba.carray` would do, but takes a fifth of a second to compile for each type of array.
    """
    kind = types.Array(getattr(types, dtype), ndim, "C", readonly=True)

    def read(context: Any, builder: Any, _: Any, values: Any) -> Any:
        (table, i), array = values, context.make_array(kind)(context, builder)
        entry = builder.gep(table, [builder.add(i, i)])
        lengths = builder.bitcast(builder.load(entry), i.type.as_pointer())
        shape = [builder.load(builder.gep(lengths, [i.type(axis)])) for axis in range(ndim)]
        strides = [i.type(kind.dtype.bitwidth // 8)]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.bitcast(builder.load(builder.gep(entry, [i.type(1)])), array.data.type)
        populate_array(array, data, shape, strides, strides[-1], meminfo=None)
        return array._getvalue()  # noqa: SLF001

    return intrinsic(lambda context, table, i: (kind(table, types.int64), read))


@dataclass(frozen=True)
class _Symbol:
    """A caller that is sent to another process takes this along, which links the kernel there."""

    name: str
    kernel: Any
    arrays: tuple

    def __reduce__(self) -> tuple[Any, ...]:
        return _relinked, (self.name, self.kernel.__module__, self.kernel.__name__, self.arrays)


def _relinked(name: str, module: str, function: str, arrays: tuple) -> _Symbol:
    linked(kernel := getattr(import_module(module), function), *arrays)
    return _Symbol(name, kernel, arrays)
