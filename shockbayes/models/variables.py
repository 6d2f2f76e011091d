"""A `Problem` as PyMC variables: its shapes and rates, and a potential for each batch of data."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from shockbayes.evidence.base import Evidence
from shockbayes.evidence.problem import Problem
from shockbayes.hazards.family import Family
from shockbayes.hazards.fits import FRACTION, LIMITED_DIM
from shockbayes.hazards.hazards import Hazards
from shockbayes.hazards.registry import FAMILIES
from shockbayes.hazards.regression import GROUP, GROUP_RATE
from shockbayes.likelihoods.expression import records_logp
from shockbayes.likelihoods.graphs import pytensor_lock, swappable
from shockbayes.models.distributions import gamma_rates
from shockbayes.models.effects import Effects, add_effects
from shockbayes.models.informed import informed_rates, opinions_logp
from shockbayes.models.joint import joint_variable
from shockbayes.priors import GammaPrior, LogNormalPrior
from shockbayes.priors.gamma import gamma_parameters
from shockbayes.priors.joint import JointPrior, Single, take
from shockbayes.saved import note, note_whole


@contextmanager
def new_model(coords: Mapping[str, Any] | None = None) -> Iterator[pm.Model]:
    """``with pm.Model(coords=coords)``, for any thread. In a user's block it is part of theirs."""
    kind = pm.Model if pm.Model.get_context(error_if_none=False) is None else _Part
    with pytensor_lock(), kind(coords=coords) as model:
        yield model


class _Part(pm.Model):
    @property
    def prefix(self) -> str:
        """In the model ``plant``, PyMC's own would give ``plant::::rate``."""
        return super().prefix.removesuffix("::")


def as_model(problem: Problem) -> pm.Model:
    """The model of a problem. Parts that share a load have the variable ``load_factor`` too."""
    sharing = problem.sharing
    with new_model({sharing.factor_dim: list(sharing.factors)} if sharing else None) as model:
        hazards = add_problem(problem)
        if sharing:
            loaded, base = np.array(list(sharing.factors.values())).T
            logs = pt.log(hazards.rate)  # whose difference does not underflow
            factors = pt.exp(logs[loaded] - logs[base])
            pm.Deterministic("load_factor", factors, dims=sharing.factor_dim)
    return model


def add_problem(problem: Problem, ages: Sequence[float] | NDArray = ()) -> Hazards:
    """Add the priors and the data to the current model. `ages` are those of data still to come.

    Only tables are the model's records. Other batches count as the prior, which LOO leaves out.
    """
    prior, ages = problem.prior, np.concatenate([problem.ages, ages])
    pm.modelcontext(None).add_coord("rate_name", prior.names)
    note(problem=problem)
    if (gammas := prior.gammas) is None:
        shape = _shapes(prior)
        events = sum(batch.most_events for batch in problem.batches)
        effects = add_effects(problem, shape)
        rate = joint_variable("rate", prior, shape, ages.sum(), events, "rate_name", effects.centre)
        if effects.by_group is not None:
            own = pt.exp(pt.log(rate)[:, None] + effects.by_group)
            pm.Deterministic(GROUP_RATE, own, dims=("rate_name", GROUP))
        if problem.opinions:
            pm.Potential("earlier_experts", opinions_logp(problem.opinions, prior.names, rate))
    else:
        if problem.opinions:
            rate = informed_rates(problem, ages)
        else:
            rate = gamma_rates("rate", *gamma_parameters(gammas), ages)
        shape, effects = _shapes(prior), Effects()
    hazards = Hazards(rate, [family.name for family in prior.families], shape, _fractions(prior))
    for i, batch in enumerate(problem.earlier, 1):
        pm.Potential(
            f"earlier_batch_{i}",
            batch_logp(batch, hazards, prior.names, True, effects.shifts(batch)),
        )
    for name, batch in sorted(problem.evidence.items(), key=lambda x: x[1].has_records):
        in_prior, shifts = not batch.has_records, effects.shifts(batch)
        pm.Potential(name, batch_logp(batch, hazards, prior.names, in_prior, shifts))
    note_whole(problem)
    return hazards


def batch_logp(
    batch: Evidence,
    hazards: Hazards,
    names: Sequence[str],
    in_prior: bool = True,
    shifts: Any = None,
) -> Any:
    """A batch's log-likelihood, under vectors of rates and shapes in the order of `names`."""
    if (order := [names.index(name) for name in batch.rate_names]) != sorted(order):
        rate = pt.exp(pt.log(hazards.rate)[order])  # index the logs, which do not underflow
        shape = None if hazards.shape is None else hazards.shape[order]
        family = [hazards.family[i] for i in order]  # type: ignore[index]
        hazards = Hazards(rate, family, shape, hazards.fraction)
        shifts = None if shifts is None else shifts[:, order]
    return records_logp(batch, hazards, summed=True, in_prior=in_prior, shifts=shifts)


def hazards_in(model: pm.Model, variable: str, names: Sequence[str]) -> Hazards:
    """A model's rates, which are over `names`, with the families of the shapes that it has."""
    families, shape = ["exponential"] * len(names), pt.ones(len(names))
    for family in (f for f in FAMILIES.values() if f.variable in model):
        own = model.coords.get(_dim(family)) or names
        at = [names.index(name) for name in own]
        shape = shape[at].set(model[family.variable])
        families = [family.name if i in at else other for i, other in enumerate(families)]
    shape = None if set(families) == {"exponential"} else shape
    return Hazards(model[variable], families, shape, _fractions_in(model))


def _fractions(prior: JointPrior) -> dict[str, Any] | None:
    """The variable ``fraction`` by rate name, if any rate is limited."""
    if not prior.fractions:
        return None
    (model := pm.modelcontext(None)).add_coord(LIMITED_DIM, list(prior.fractions))
    sides = np.array([(p.failed, p.passed) for p in prior.fractions.values()]).T.copy()
    pm.Beta(FRACTION, *map(swappable, sides), dims=LIMITED_DIM)
    return _fractions_in(model)


def _fractions_in(model: pm.Model) -> dict[str, Any] | None:
    names = model.coords.get(LIMITED_DIM) or ()
    return {name: model[FRACTION][i] for i, name in enumerate(names)} or None


def _shapes(prior: JointPrior) -> Any:
    """Each family's variable ``<family>_shape``; and all shapes in one vector, if there are any."""
    vector, model = None, pm.modelcontext(None)
    for family in {f.name: f for f in prior.families if f.has_shape}.values():
        each = zip(prior.names, prior.families, strict=True)
        names = [name for name, own in each if own.name == family.name]
        dim = "rate_name" if len(names) == len(prior.names) else _dim(family)
        model.add_coord(dim, names)
        free = {n: p for n in names if isinstance(p := prior.shapes[n], Single)}
        if len(free) == len(names):
            own = _unknown(family.variable, free, dim)
        else:
            own = swappable(take(prior.known_shapes, prior.columns(names)))
            if free:
                model.add_coord(free_dim := f"unknown_{_dim(family)}", list(free))
                unknown = _unknown(f"unknown_{family.variable}", free, free_dim)
                own = own[[names.index(name) for name in free]].set(unknown)
            own = pm.Deterministic(family.variable, own, dims=dim)
        if dim == "rate_name":
            return own
        vector = (pt.ones(len(prior.names)) if vector is None else vector)[prior.columns(names)]
        vector = vector.set(own)
    return vector


def _dim(family: Family) -> str:
    """The dimension of a family's shapes, where only some rates have it."""
    return f"{family.name}_rate_name"


def _unknown(name: str, priors: dict[str, Any], dim: str) -> Any:
    if all(isinstance(prior, GammaPrior) for prior in priors.values()):
        return pm.Gamma(name, *map(swappable, gamma_parameters(priors)), dims=dim)
    if all(isinstance(prior, LogNormalPrior) for prior in priors.values()):
        mu, sigma = zip(*((np.log(p.median), p.sigma) for p in priors.values()), strict=True)
        return pm.LogNormal(name, swappable(mu), swappable(sigma), dims=dim)
    plain = JointPrior(tuple(priors), (FAMILIES["exponential"],) * len(priors), priors)
    return joint_variable(name, plain, None, 0, 0, dim)
