"""Competing failure modes that nothing tells apart, and putting them in the order of their shapes.

If no record names either of two modes, and they have the same prior, the posterior is the same with
their labels swapped. Each label's draws then mix both modes, and its mean describes neither. This
is the label switching of mixture models, and the usual remedy serves: in each draw, the first label
goes to the mode with the smallest shape. The system's reliability is the same either way.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from shockbayes.circuits.circuit import Status
from shockbayes.errors import listing
from shockbayes.evidence.autopsies import Autopsies
from shockbayes.evidence.problem import Problem
from shockbayes.hazards.family import Family
from shockbayes.hazards.registry import FAMILIES
from shockbayes.priors.joint import JointPrior
from shockbayes.systems.system import wiring

Modes = Sequence[Sequence[str]]
"""Sets of rate names. The names in a set are interchangeable, and are in the system's order."""

_TRIAL_POINTS = 4


def interchangeable_modes(problem: Problem) -> list[list[str]]:
    """The sets of modes with unknown shapes whose labels can be swapped without any effect.

    A mode is a part that stops the system by itself, and has a rate of its own.
    """
    prior, tables = problem.prior, [b for b in problem.batches if isinstance(b, Autopsies)]
    if problem.system is None or prior.free_shapes[: len(prior.names)].sum() < 2:
        return []
    wired = wiring(problem.system)
    patterns = [pattern for table in tables for pattern in table.findings.patterns]
    failures = [pattern for pattern in patterns if pattern.status != Status.WORKING]
    named = set().union(*(pattern.failed for pattern in failures))
    alike: dict[tuple[Family, tuple[bool, ...]], list[str]] = {}
    for name, family, free in zip(prior.names, prior.families, prior.free_shapes, strict=False):
        unnamed = name in wired.components and name not in named and name not in wired.shared
        if free and unnamed and not wired.structure.works({name}):
            suspected = tuple(name in pattern.unknown for pattern in failures)
            alike.setdefault((family, suspected), []).append(name)
    sets: dict[str, list[str]] = {}
    for (_, suspected), names in alike.items():
        if not any(suspected):  # such parts never failed, so there is nothing to tell apart
            continue
        placed: set[str] = set()
        for first, second in combinations(names, 2):
            if not placed & {first, second} and _is_symmetric(problem, first, second):
                sets.setdefault(first, [first]).append(second)
                placed.add(second)
    return list(sets.values())


def _is_symmetric(problem: Problem, first: str, second: str) -> bool:
    """Whether swapping the two leaves the posterior density as it is, at a few arbitrary points."""
    prior, rng = problem.prior, np.random.default_rng(0)
    log_rate = rng.normal(-np.log(problem.ages.max()), 0.3, (_TRIAL_POINTS, len(prior.names)))
    shape = np.tile(prior.known_shapes, (_TRIAL_POINTS, 1))
    shape[:, prior.free_shapes] = rng.lognormal(0, 0.3, shape[:, prior.free_shapes].shape)
    effects = None
    if prior.effects:  # whose prior is the same for all rates
        effects = prior.effects.draw(_TRIAL_POINTS, len(prior.names), rng) / 10
    swap = np.tile(np.arange(len(prior.names)), (_TRIAL_POINTS, 1))
    swap[:, prior.columns([first, second])] = prior.columns([second, first])
    one, other = (
        prior.log_density(*point[:2]) + problem.log_likelihood(*point)
        for point in [(log_rate, shape, effects), _permuted(swap, log_rate, shape, effects)]
    )
    return bool(np.isfinite(one).all() and np.allclose(one, other, rtol=1e-10, atol=1e-6))


def ordered_points(
    modes: Modes, prior: JointPrior, log_rate: NDArray, shape: NDArray, effects: NDArray | None
) -> tuple[NDArray, NDArray, NDArray | None]:
    """Points as ``(point, rate_name)``, with each set of modes in the order of its shapes."""
    order = np.tile(np.arange(len(prior.names)), (len(shape), 1))
    for names in modes:
        columns = np.array(prior.columns(names))
        order[:, columns] = columns[shape[:, columns].argsort(axis=1)]
    return _permuted(order, log_rate, shape, effects)


def _permuted(
    order: NDArray, log_rate: NDArray, shape: NDArray, effects: NDArray | None
) -> tuple[NDArray, NDArray, NDArray | None]:
    """The shapes may go on with a limited failure population's odds, which move with them."""
    points, rates = np.arange(len(order))[:, None], order.shape[1]
    both = np.hstack([order, order + rates])[:, : shape.shape[1]]
    moved = None if effects is None else effects[points, order]
    return log_rate[points, order], shape[points, both], moved


def ordered_draws(modes: Modes, draws: xr.Dataset, prefix: str = "") -> tuple[xr.Dataset, NDArray]:
    """A fit's variables with each set of modes in order; and the order that each draw was in.

    Every variable that is labelled by rate name moves with its mode.
    """
    shapes = [
        prefix + kind + family.variable
        for family in FAMILIES.values()
        for kind in ("", "unknown_")
        if family.has_shape
    ]
    draws, orders = draws.copy(), [np.zeros((draws.sizes["chain"], draws.sizes["draw"], 1), int)]
    for names in map(list, modes):
        dims = [
            dim
            for dim, labels in draws.indexes.items()
            if str(dim).endswith("rate_name") and set(names) <= set(labels)
        ]
        along = {name: dim for name in draws for dim in dims if dim in draws[name].dims}
        if (shape := next((name for name in shapes if name in along), None)) is None:
            continue
        own = draws[shape].sel({along[shape]: names}).transpose("chain", "draw", ...)
        orders.append(order := own.values.argsort(axis=2))
        for name, dim in along.items():
            variable = draws[name].transpose("chain", "draw", dim, ...).copy()
            columns = draws.indexes[dim].get_indexer(names)
            sources = columns[order].reshape(*order.shape, *[1] * (variable.ndim - 3))
            variable.values[:, :, columns] = np.take_along_axis(variable.values, sources, 2)
            draws[name] = variable.transpose(*draws[name].dims)
    return draws, np.dstack(orders)


def ordering_note(names: Sequence[str]) -> str:
    """What a reader has to know of one set of ordered modes."""
    return (
        f"No record tells the failure modes {listing(names)} apart, so they are put in the order "
        f"of their shapes: {names[0]!r} stands for the mode with the smallest shape, and "
        f"{names[-1]!r} for the one with the largest. The data do not say which real part or cause "
        f"each one is. The figures for the system are not affected."
    )
