"""Compiling with numba, through a cache on disk that may cost time and nothing else.

numba's own cache raises where it cannot write or a file is damaged, and watches only a function's
own file. This one compiles afresh instead, and watches every file that imports this module. So
keep the constants of compiled code in such files.
"""

import pickle
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, ccallback, cgutils, dispatcher, serialize, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

_OPTIONS = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}}
_OPTIONS["no_cfunc_wrapper"] = True
_NOTICE: ContextVar[list[str]] = ContextVar("notice")


def _digest(package: Path) -> int:
    sources = (path.read_bytes() for path in sorted(package.rglob("[!.]*.py")))
    marks = b"numerics.jit import", b"numerics import jit"
    return zlib.crc32(b"".join(text for text in sources if any(mark in text for mark in marks)))


SOURCE_DIGEST = _digest(Path(__file__).parents[1])
"""Changes with any compiled code of the package. It belongs in the key of whatever links it in."""


def njit(function: Any = None, *, signature: Any = None, **options: Any) -> Any:
    """`numba.njit` with our options and cache. Given a `signature`, no other is compiled."""
    if function is None:
        return partial(njit, signature=signature, **options)
    compiled = numba.njit(function, **_OPTIONS | options)
    if compiled is not function:  # NUMBA_DISABLE_JIT returns it as it is
        compiled._cache = _cache_for(function, stamp=SOURCE_DIGEST)  # noqa: SLF001
        if signature is not None:
            compiled.compile = partial(_compile_once, compiled, compiled.compile, signature)
    return compiled


def _compile_once(compiled: Any, build: Any, signature: Any, _: Any) -> Any:
    """On first use, so that a model waits only for the kernels that it runs."""
    with global_compiler_lock:
        if signature not in compiled.overloads:
            build(signature)
            compiled.disable_compile()
        return compiled.overloads[signature].entry_point


inner = partial(njit, no_cpython_wrapper=True)
"""For what only compiled code calls. A way in from Python would double the time to compile it."""


def cfunc(signature: Any, function: Any, variant: str = "") -> Any:
    """`numba.cfunc` with our options and cache. Only `variant` tells closures apart."""
    options = {key: _OPTIONS[key] for key in ("error_model", "fastmath")}
    compiled = ccallback.CFunc(function, sigutils.normalize_signature(signature), {}, options)
    compiled._cache = cache = _cache_for(function, f"checked{variant}", SOURCE_DIGEST)  # noqa: SLF001
    cache._index_key = lambda signature, codegen: (signature, codegen.magic_tuple())  # noqa: SLF001
    compiled.compile()
    return compiled


@contextmanager
def announcing(notice: str) -> Iterator[None]:
    """Print this, once, if something meanwhile has to be compiled."""
    token = _NOTICE.set([notice] if notice else [])
    try:
        yield
    finally:
        _NOTICE.reset(token)


@contextmanager
def tolerant_caches(label: str) -> Iterator[None]:
    """Give our cache to the functions that another library makes meanwhile, in files of this label.

    The caller must keep other threads from entering at the same time.
    """
    before = dispatcher.FunctionCache, ccallback.FunctionCache
    dispatcher.FunctionCache = ccallback.FunctionCache = partial(_cache_for, label=label)
    try:
        yield
    finally:
        dispatcher.FunctionCache, ccallback.FunctionCache = before


def _cache_for(function: Any, label: str = "checked", stamp: int = 0) -> Any:
    try:
        return _Cache(function, label, stamp)
    except (RuntimeError, OSError):  # there is nowhere to write
        return caching.NullCache()


class _Cache(caching.FunctionCache):
    def __init__(self, function: Any, label: str, stamp: int) -> None:
        super().__init__(function)
        stamps = self._impl.locator.get_source_stamp(), stamp
        self._cache_file = _Files(self.cache_path, f"{self._impl.filename_base}.{label}", stamps)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file may raise anything
            if (found := super().load_overload(sig, target_context)) is not None:
                return found
        if waiting := _NOTICE.get(None):
            print(waiting.pop(), file=sys.stderr, flush=True)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not data.library.has_dynamic_globals:  # such as a large constant, of which numba warns
            with suppress(Exception):
                super().save_overload(sig, data)


class _Files(caching.IndexDataCacheFile):
    """Each entry says what it is for, since a failed write leaves the index pointing at another."""

    def save(self, key: Any, data: Any) -> None:
        code = serialize.dumps(data)
        super().save(key, (self._version, self._source_stamp, key, zlib.crc32(code), code))

    def load(self, key: Any) -> Any:
        *header, code = super().load(key) or [b""]
        sound = header == [self._version, self._source_stamp, key, zlib.crc32(code)]
        return pickle.loads(code) if sound else None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return super()._load_index()
        return {}  # so that the next save mends it


# Calling a compiled kernel by its address, and not by a copy of its code. numba copies a callee
# into each caller and optimises it again. PyTensor nests an Op four calls deep, so every new model
# would pay for the kernel four times over.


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
