"""Sums and products in logs, where SciPy has none."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp

_VALUES_AT_ONCE = 2**20


def log(value: Any) -> NDArray:
    """The logarithm, which is minus infinity at zero."""
    with np.errstate(divide="ignore"):
        return np.log(value)


def log_complement(logs: NDArray) -> NDArray:
    """``log(1 - exp(logs))``, to full precision at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(logs > -0.7, np.log(-np.expm1(logs)), np.log1p(-np.exp(logs)))


def log_binomial(n: NDArray, k: NDArray) -> NDArray:
    """The log of n choose k."""
    table = gammaln(np.arange(n.max() + 1) + 1)
    return table[n] - table[k] - table[n - k]


def log_rising(start: float, count: NDArray) -> NDArray:
    """``log Γ(start + count) - log Γ(start)``, which keeps its digits for a large start."""
    logs = np.log(start + np.arange(count.max()))
    return np.append(0, np.cumsum(logs, dtype=np.longdouble).astype(float))[count]


def log_beta(alphas: NDArray) -> NDArray:
    """The log of the multivariate beta function, over the last axis."""
    return gammaln(alphas).sum(axis=-1) - gammaln(alphas.sum(axis=-1))


def log_gamma_integral(shape: Any, rate: Any) -> Any:
    """The log integral of ``x ** (shape - 1) * exp(-x * rate)``."""
    return gammaln(shape) - shape * np.log(rate)


def log_gamma_draws(shape: NDArray, rng: np.random.Generator) -> NDArray:
    """The logs of standard gamma draws, which themselves underflow for a small shape."""
    return np.log(rng.gamma(shape + 1)) - rng.exponential(1 / shape)


def log_matmul(left: NDArray, right: NDArray) -> NDArray:
    """``log(exp(left) @ exp(right))``. Sums that come near underflow are redone in logs."""
    rows, columns = left.max(axis=1, keepdims=True), right.max(axis=0)
    sums = np.exp(left - rows) @ np.exp(right - columns)
    result = np.log(np.maximum(sums, 1e-300)) + rows + columns
    small = np.argwhere(sums < 1e-250)
    for part in np.array_split(small, 1 + len(small) * len(right) // _VALUES_AT_ONCE):
        if len(part):
            i, j = part.T
            result[i, j] = logsumexp(left[i] + right.T[j], axis=1)
    return result


def spread(first: NDArray, last: NDArray) -> tuple[NDArray, NDArray]:
    """Each row's index beside each whole number from its `first` to its `last`."""
    sizes = last - first + 1
    source = np.repeat(np.arange(len(sizes)), sizes)
    return source, np.arange(len(source)) + (first + sizes - np.cumsum(sizes))[source]


def merge(rows: NDArray, logs: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The distinct rows, their summed log weights, and where each of the given rows went."""
    key, size = np.zeros(len(rows), np.int64), 1
    for column in rows.T:
        if size * (radix := int(column.max()) + 1) >= 2**62:
            key, size = np.unique(key, return_inverse=True)[1], len(rows)
        key, size = key * radix + column, size * radix
    _, kept, target = np.unique(key, return_index=True, return_inverse=True)
    top = np.full(len(kept), -np.inf)
    np.maximum.at(top, target, logs)
    return rows[kept], top + np.log(np.bincount(target, np.exp(logs - top[target]))), target
