"""The inner loop of quadrature, compiled: one logarithm for a whole batch of factors."""

import math

import numpy as np
from numpy.typing import NDArray

from shockbayes.numerics.jit import njit

_BLOCK = 256
_MANTISSA, _ONE = 2**52 - 1, 1023 << 52


@njit
def log_product(first: NDArray, rest: NDArray) -> NDArray:
    """``Σ_t log Σ_b first[t, b, i] * rest[t, b, j]`` as ``(i, j)``, each sum floored at 1e-300."""
    factors, basis, rows = first.shape
    result = np.empty((rows, rest.shape[2]))
    value, product, exponent = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK, np.int64)
    for start in range(0, rest.shape[2], _BLOCK):
        size = min(_BLOCK, rest.shape[2] - start)
        for i in range(rows):
            for j in range(size):
                value[j], product[j], exponent[j] = 1e-300, 1.0, 0
            for t in range(factors):
                for b in range(3, basis):
                    weight, line = first[t, b, i], rest[t, b, start:]
                    for j in range(size):
                        value[j] += weight * line[j]
                # Most rates have three functions, S, F and the density: these take one pass.
                second, third = min(1, basis - 1), min(2, basis - 1)
                u, x = first[t, 0, i], rest[t, 0, start:]
                v, y = first[t, second, i] * (basis > 1), rest[t, second, start:]
                w, z = first[t, third, i] * (basis > 2), rest[t, third, start:]
                for j in range(size):  # keep the product in [1, 2), and count its powers of two
                    total = value[j] + u * x[j] + v * y[j] + w * z[j]
                    bits = np.float64(product[j] * total).view(np.int64)
                    exponent[j] += (bits >> 52) - 1023
                    product[j] = np.int64(bits & _MANTISSA | _ONE).view(np.float64)
                if basis > 3:
                    value[:] = 1e-300
            for j in range(size):
                result[i, start + j] = math.log(product[j]) + exponent[j] * math.log(2)
    return result
