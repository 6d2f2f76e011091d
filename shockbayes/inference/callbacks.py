"""PyTensor graphs as the C callbacks that nutpie calls, kept in PyTensor's cache on disk.

nutpie's own callbacks are closures, which numba compiles anew in every process: about five seconds
for the smallest model. These load in a few hundredths. Shared variables are arguments, so one
compilation serves for all records and gamma priors.
"""

import zlib
from typing import Any

import numba
import numpy as np
import pytensor
from pymc.pytensorf import compile as compile_graph
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache

from shockbayes.inference import density
from shockbayes.likelihoods.lock import pytensor_lock

# The arguments are made before the try block, where numba's time grows steeply with each operation.
LOGP = (
    density.LOGP,
    """
def callback(size, point, gradient, logp, table):
    given = (carray(point, int(size)), {arguments})
    try:
        value, slopes = graph(*given)
    except Exception:
        return 1
    logp[0] = value.item()
    finite = np.isfinite(logp[0])
    for i in range(len(slopes)):
        gradient[i] = slopes[i]
        finite &= np.isfinite(slopes[i])
    return 0 if finite else 3
""",
)
EXPAND = (
    density.EXPAND,
    """
def callback(size, count, point, out, table):
    given = (carray(point, int(size)), {arguments})
    try:
        (values,) = graph(*given)
    except Exception:
        return -2
    if len(values) != count:
        return -1
    for i in range(len(values)):
        out[i] = values[i]
    return 0
""",
)


@pytensor_lock()
def callback(kind: tuple[Any, str], point: Any, outputs: list[Any], shared: list[Any]) -> Any:
    """A `LOGP` or `EXPAND` function. Its table holds `shared`, which grows as needed."""
    signature, template = kind
    maker = compile_graph([point], outputs, mode="NUMBA", on_unused_input="ignore").maker
    arguments = []
    for variable in (each.variable for each in maker.inputs[1:]):
        if variable not in shared:
            shared.append(variable)
        at, ndim = 2 * shared.index(variable), variable.ndim
        shape = "".join(f"carray(table[{at}], {ndim}, np.int64)[{i}], " for i in range(ndim))
        arguments.append(f"carray(table[{at + 1}], ({shape}), np.{np.dtype(variable.dtype).name})")
    source = template.format(arguments=", ".join(arguments))
    graph, key = numba_funcify_ensure_cache(maker.fgraph)
    if key is not None:
        fastmath = int(pytensor.config.numba__fastmath)
        key = f"{key}_{zlib.crc32(source.encode())}_{fastmath}"
    names = {"graph": graph, "carray": numba.carray, "np": np, "__name__": __name__}
    function = compile_numba_function_src(source, "callback", names, cache_key=key)
    return numba.cfunc(signature, cache=key is not None)(function)
