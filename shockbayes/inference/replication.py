"""One replication of a calibration study: simulate the data, refit, and rank the truth."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.replace import clone_replace, graph_replace

from shockbayes import _compat
from shockbayes.diagnostics.ranks import DRAWS_RANKED
from shockbayes.inference.compiled import Sampler
from shockbayes.inference.pickling import unpack
from shockbayes.inference.potentials import record_potentials, values_of
from shockbayes.inference.prior import view
from shockbayes.likelihoods.lock import pytensor_lock
from shockbayes.likelihoods.swappable import swappable
from shockbayes.systems.simulation import censoring_times


def replicate(
    study: bytes, truth: Sequence[NDArray], seed: np.random.SeedSequence
) -> tuple[NDArray, int]:
    """The ranks and the count of divergences. `study` is the packed arguments of `Study`."""
    with pytensor_lock():
        opened = _open(study)
    return opened.run(truth, np.random.default_rng(seed))


@lru_cache(maxsize=2)
def _open(study: bytes) -> "Study":
    return Study(*unpack(study))


class Study:
    """A model, compiled once with its data as arguments."""

    def __init__(self, model: pm.Model, censor_at: Any, settings: dict[str, Any]) -> None:
        self._censor_at, self._settings = censor_at, settings
        self._observed = {
            rv: swappable(model.rvs_to_values[rv].eval(mode="FAST_COMPILE").astype(rv.dtype))
            for rv in model.observed_RVs
        }
        self._model = view(model, rvs_to_values=dict(model.rvs_to_values) | self._observed)
        self._potentials = record_potentials(model)
        self._sampler = Sampler(self._model)

        self._data = [*(x for p in self._potentials for x in p.data), *self._observed.values()]
        blanks = {variable: variable.type() for variable in (*model.free_RVs, *self._data)}
        terms = [p.variable for p in self._potentials]
        terms += [pm.logp(rv, value) for rv, value in self._observed.items()]
        total = pt.sum([term.sum() for term in terms])
        swaps = blanks | {rv: blanks[value] for rv, value in self._observed.items()}
        self._log_likelihood = pytensor.function(
            list(blanks.values()),
            clone_replace(total, swaps),
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )

    def run(self, truth: Sequence[NDArray], rng: np.random.Generator) -> tuple[NDArray, int]:
        """Rank each element of each free variable, and last the log-likelihood."""
        model = self._model
        with pytensor_lock():
            data = self._simulate(truth, rng)
        swaps, seed = dict(zip(self._data, data, strict=True)), int(rng.integers(2**63))
        fit = self._sampler.sample(swaps, seed=seed, progress_bar=False, **self._settings)
        draws = [values_of(model, rv, _compat.get_group(fit, "posterior")) for rv in model.free_RVs]
        kept = np.linspace(0, len(draws[0]) - 1, DRAWS_RANKED).round().astype(int)

        def quantities(point: Sequence[NDArray]) -> NDArray:
            with pytensor_lock(), np.errstate(all="ignore"):
                return np.concatenate(
                    [*map(np.ravel, point), [self._log_likelihood(*point, *data)]]
                )

        true = quantities(truth)
        drawn = np.array([quantities([values[at] for values in draws]) for at in kept])
        if np.isnan(drawn).any() or np.isnan(true).any():
            raise ArithmeticError("the log-likelihood is not a number at some draw")
        ranks = (drawn < true).sum(axis=0) + rng.integers((drawn == true).sum(axis=0) + 1)
        return ranks, int(fit.sample_stats["diverging"].sum())

    def _simulate(self, truth: Sequence[NDArray], rng: np.random.Generator) -> list[NDArray]:
        free = dict(zip(self._model.free_RVs, truth, strict=True))
        observed = {}
        if self._observed:
            fixed = {rv: pt.constant(value, dtype=rv.dtype) for rv, value in free.items()}
            given = graph_replace(list(self._observed), fixed, strict=False)
            values = pm.draw(given, random_seed=rng, mode="FAST_COMPILE")
            observed = dict(zip(self._observed, values, strict=True))
        point = xr.Dataset(
            {
                rv.name: (("chain", "draw", *(f"{rv.name}_{i}" for i in range(rv.ndim))), [[value]])
                for rv, value in free.items()
            }
        )
        programs = []
        for potential in self._potentials:
            ends = censoring_times(self._censor_at, len(potential.records))
            records = potential.records.like(potential.simulate(point, ends, rng))
            programs += [variable.tag.of_records(records) for variable in potential.data]
        return [*programs, *observed.values()]
