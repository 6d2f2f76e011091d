"""The autopsy model as one would write it from its disjoint terms, in PyMC and in Stan.

A record's likelihood is a sum of terms. The log of each is linear in the rates, their logs, and
log F of the shocks that may have occurred, so one sparse product gives them all. The terms are
the paths of our own circuits, which are few, and each log F is computed once a record. The sums
are not guarded against underflow, which would cost more.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.sparse import as_sparse_variable, structured_dot
from scipy import sparse

import shockbayes as sb
from shockbayes.circuits.circuit import Circuit
from shockbayes.evidence.autopsies import as_autopsies

OCCURRED, FATAL = 1, 2

STAN = """
data {
  int R, N, T, S, Z;
  real shape, beta;
  vector[R] exposure;
  array[S] int which;
  vector[S] time;
  vector[Z] w; array[Z] int v; array[T + 1] int u;
  array[N + 1] int first;
}
transformed data {
  vector[T] ones = rep_vector(1, T);
  array[T] int each = linspaced_int_array(T, 1, T);
}
parameters { vector<lower=0>[R] rate; }
model {
  vector[S] log_f = log1m_exp(-rate[which] .* time);
  vector[S + 2 * R] x = append_row(log_f, append_row(rate, log(rate)));
  vector[T] term = exp(csr_matrix_times_vector(T, S + 2 * R, w, v, u, x));
  target += sum(log(csr_matrix_times_vector(N, T, ones, each, first, term)));
  target += -dot_product(exposure, rate);
  rate ~ gamma(shape, beta);
}
"""


@dataclass
class Terms:
    """The matrices of a table of failed systems."""

    which: NDArray
    time: NDArray
    logs: sparse.csr_matrix
    sums: sparse.csr_matrix
    exposure: NDArray


def _paths(circuit: Circuit) -> list[tuple[tuple[int, int], ...]]:
    paths: list[list[tuple]] = [[], [()]]
    for rate, *children in circuit.nodes:
        paths.append([((rate, k), *p) for k, child in enumerate(children) for p in paths[child]])
    return paths[-1]


def terms(system: sb.System, records: pd.DataFrame) -> Terms:
    """List the terms. The benchmark does not count the time that this takes."""
    factors, rates = as_autopsies(records, system).factors, len(system.rate_names)
    paths = [_paths(circuit) for circuit in factors.circuits]
    slots: dict[tuple[int, float], int] = {}
    entries, owners = [], []
    for record, (circuit, time) in enumerate(zip(factors.which, factors.time, strict=True)):
        for path in paths[circuit]:
            for rate, kind in path:  # the columns of rates and their logs count from the end
                if kind == OCCURRED:
                    entries.append((len(owners), slots.setdefault((rate, time), len(slots)), 1))
                else:
                    entries.append((len(owners), rate - 2 * rates, -time))
                if kind == FATAL:
                    entries.append((len(owners), rate - rates, 1))
            owners.append(record)
    row, column, value = map(np.array, zip(*entries, strict=True))
    width = len(slots) + 2 * rates
    spared = np.array([circuit.spared for circuit in factors.circuits])[factors.which]
    return Terms(
        np.array([rate for rate, _ in slots], int),
        np.array([time for _, time in slots], float),
        sparse.csr_matrix((value, (row, column % width)), (len(owners), width)),
        sparse.csr_matrix((np.ones(len(owners)), (owners, range(len(owners))))),
        factors.time @ spared,
    )


def in_pymc(table: Terms, prior: sb.GammaPrior) -> pm.Model:
    """The PyMC model."""
    with pm.Model() as model:
        rate = pm.Gamma("rate", prior.shape, prior.rate, shape=len(table.exposure))
        log_f = [pt.log1mexp(-rate[table.which] * table.time)] if len(table.time) else []
        x = pt.concatenate([*log_f, rate, pt.log(rate)])[:, None]
        term = pt.exp(structured_dot(as_sparse_variable(table.logs), x))
        likelihood = structured_dot(as_sparse_variable(table.sums), term)
        pm.Potential("autopsy", pt.log(likelihood).sum() - (rate * table.exposure).sum())
    return model


def for_stan(table: Terms, prior: sb.GammaPrior) -> dict[str, Any]:
    """The data of `STAN`, which counts from 1."""
    logs, (records, count) = table.logs, table.sums.shape
    sizes = {"R": len(table.exposure), "N": records, "T": count, "S": len(table.time)}
    indices = {"which": table.which, "v": logs.indices, "u": logs.indptr}
    indices["first"] = table.sums.indptr
    numbers = {"exposure": table.exposure, "time": table.time, "w": logs.data, "Z": logs.nnz}
    data = sizes | numbers | {name: index + 1 for name, index in indices.items()}
    return data | {"shape": prior.shape, "beta": prior.rate}
