"""Simulation-based calibration, for models that have no exact posterior."""

from collections.abc import Sequence
from concurrent.futures import Executor, as_completed
from functools import lru_cache, partial
from importlib.metadata import version
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logcdf, _logprob
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors
from rich.progress import track

from shockbayes import _compat
from shockbayes.diagnostics.ranks import DRAWS_RANKED, Calibration, judge
from shockbayes.errors import InputError, check_level, whole_number
from shockbayes.inference.compiled import Sampler, knows_nutpie, suits_sampler
from shockbayes.inference.potentials import element_names, record_potentials, values_of
from shockbayes.inference.predictive import prior_draws, view
from shockbayes.inference.sampling import TARGET_ACCEPT, nutpie_settings
from shockbayes.inference.sampling_errors import check_shapes, in_brief
from shockbayes.likelihoods.graphs import pytensor_lock, swappable
from shockbayes.systems.simulation import censoring_times

# pm.CustomDist makes a class, and enters its density in these tables, which a pickle leaves behind.
_TABLES = (_logprob, _logcdf, _support_point)


def pack(model: pm.Model, *others: Any) -> bytes:
    """Pickle a model, the rules of its distributions, and other things."""
    kinds = {type(v.owner.op): None for v in ancestors(model.basic_RVs) if v.owner}
    rules = [{k: table.registry[k] for k in kinds if k in table.registry} for table in _TABLES]
    return cloudpickle.dumps((rules, model, *others))


def unpack(packed: bytes) -> list[Any]:
    """The arguments of `pack`."""
    rules, *arguments = cloudpickle.loads(packed)
    for table, entries in zip(_TABLES, rules, strict=True):
        for kind in entries.keys() - table.registry.keys():
            table.register(kind, entries[kind])
    return arguments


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


def calibrate(
    model: pm.Model,
    replications: int = 200,
    *,
    censor_at: ArrayLike | None = None,
    executor: Executor | None = None,
    level: float = 0.001,
    draws: int = 1000,
    tune: int = 500,
    target_accept: float = TARGET_ACCEPT,
    random_seed: np.random.Generator | int | None = None,
    progressbar: bool = True,
) -> Calibration:
    """Check a model and the sampler by fitting them to data simulated from the prior.

    Each replication draws the parameters from the prior, simulates the model's records and
    observed variables, runs one chain, and ranks the truth among 99 of its draws. If all is
    right, the ranks of every parameter and of the log-likelihood are uniform.

    Parameters
    ----------
    model : pymc.Model
        Its own data give the design: how many records there are, when they enter and are inspected,
        and which components each autopsy leaves out. Other potentials count as the prior.
    replications : int
    censor_at : float or sequence of float, optional
        When observation of the simulated records ends: one time, or one a record.
    executor : concurrent.futures.Executor, optional
        Runs the replications, such as a ``ThreadPoolExecutor`` or Dask's
        ``client.get_executor()``. Each process compiles once. The result does not depend on it.
    level : float
        The chance of "disagree" that is allowed for a correct model, over all quantities together.
    draws, tune, target_accept
        For each replication's chain.
    random_seed : Generator or int, optional
    progressbar : bool

    Returns
    -------
    Calibration
        With ``verdict``, ``reason``, ``table``, ``ranks`` and ``failures``. See also
        `plots.calibration`.

    See Also
    --------
    check_draws : The check for a model that has an exact posterior.
    plots.calibration

    References
    ----------
    Talts, Betancourt, Simpson, Vehtari and Gelman (2018), Validating Bayesian inference algorithms
    with simulation-based calibration.

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.series("A", "B"))
    >>> records = pair.simulate_autopsy({"A": 1.0, "B": 2.0}, 30, rng=1)
    >>> model = sb.models.autopsy(pair, records, sb.GammaPrior(2, 2))
    >>> calibrate(model, 50, draws=200, tune=100, random_seed=1, progressbar=False).verdict
    'agree'
    """
    count, level = whole_number(replications, "replications", 1), check_level(level)
    options = {"draws": whole_number(draws, "draws", DRAWS_RANKED), "tune": tune}
    settings = nutpie_settings(options | {"chains": 1, "cores": 1, "target_accept": target_accept})
    rng = np.random.default_rng(random_seed)
    prior = prior_draws(model, _data_names(model, censor_at), count, rng)
    truths = [values_of(model, variable, prior) for variable in model.free_RVs]
    study = pack(model, censor_at, settings)
    seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(count)
    tasks = [partial(replicate, study, [t[i] for t in truths], seeds[i]) for i in range(count)]

    ranks, divergences, failures = {}, 0, {}
    finished = _finished(tasks, executor)
    try:
        for i, result in track(finished, "Fitting", count) if progressbar else finished:
            try:
                ranks[i], diverged = result()
                divergences += diverged
            except Exception as error:
                failures[i] = f"{type(error).__name__}: {in_brief(error)}."
    finally:
        finished.close()
    names = [
        name
        for variable, values in zip(model.free_RVs, truths, strict=True)
        for name in element_names(model, variable, values.shape[1:])
    ]
    table = pd.DataFrame(list(ranks.values()), list(ranks), [*names, "log likelihood"], int)
    table = table.sort_index().rename_axis("replication")
    return judge(table, dict(sorted(failures.items())), divergences, level)


def _data_names(model: pm.Model, censor_at: Any) -> list[str]:
    """What a replication simulates, if it can."""
    potentials = record_potentials(model)
    if not suits_sampler(model):
        raise InputError("calibration needs a model whose free variables are all continuous.")
    if not knows_nutpie():
        raise RuntimeError(
            f"calibrate does not know how to drive nutpie {version('nutpie')}: upgrade shockbayes, "
            f"or install nutpie 0.16.11."
        )
    check_shapes(model)
    if not potentials and not model.observed_RVs:
        raise InputError(
            "the model has no records or observed variables to simulate: compare it with its exact "
            "posterior by check_draws, or calibrate a model that takes it as the prior."
        )
    parents = [*model.potentials, *(x for rv in model.free_RVs for x in rv.owner.inputs)]
    if set(ancestors(parents, blockers=model.basic_RVs)) & set(model.observed_RVs):
        raise InputError(
            "a potential or a free variable depends on an observed variable, so the model cannot "
            "be simulated in order: pass it those values as constants."
        )
    for potential in potentials:
        censoring_times(censor_at, len(potential.records))
    return [each.name for each in (*potentials, *model.observed_RVs)]


def _finished(tasks: list[Any], executor: Executor | None) -> Any:
    """Each task's number, and a call that gives its result, as soon as there is one."""
    if executor is None:
        yield from enumerate(tasks)
        return
    futures = {executor.submit(t.func, *t.args): i for i, t in enumerate(tasks)}
    try:
        yield from ((futures[future], future.result) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()
