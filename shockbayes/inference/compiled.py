"""NUTS for a model: on few records and under fitted maps, wherever those serve."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from scipy.special import softmax

from shockbayes import _compat
from shockbayes.circuits.program import compressed
from shockbayes.evidence.base import Evidence
from shockbayes.inference.density import Density, Direct, knows_nutpie, points_of
from shockbayes.inference.graph import Graph, suits_sampler
from shockbayes.inference.groups import labelled
from shockbayes.inference.pilot import Mode, find_modes, fit_maps, normal_start
from shockbayes.inference.potentials import RecordPotential
from shockbayes.inference.reparameterisation import Map, log_terms, warped
from shockbayes.likelihoods.ops import records_node

TOLERANCE = 1e-3
"""How far the error in the log density may vary over the draws: 0.1% in any probability."""

_ORDERS = (8, 16, 32, 64)
_FEWEST_FACTORS = 300
_WORTH_IT = 0.7  # the largest share of the factors that may remain
_CHECKED = 12

__all__ = ["TUNE", "Sampler", "knows_nutpie", "suits_sampler"]

_log = logging.getLogger("shockbayes")

TUNE, _MAPPED_TUNE = 1000, 100
_MOST_MAPPED, _MOST_MODES = 150, 12
_CURABLE = 0.01  # where a larger share of the draws diverges, the last target will not help
_WORTH_SAYING = 0.01  # the share of a second mode


def compressions(model: pm.Model) -> Iterator[dict[Any, NDArray]]:
    """Ever finer values for the model's programs. The last changes none."""
    nodes = {variable: records_node(variable) for variable in model.potentials}
    tables = [RecordPotential(model, v.name, node, v) for v, node in nodes.items() if _summed(node)]
    for order in _ORDERS:
        swaps: dict[Any, NDArray] = {}
        for table in tables:
            swaps |= _swaps(table, order)
        if not swaps:
            break
        yield swaps
    yield {}


def _summed(node: Any) -> bool:
    """Whether a potential reads only its table's total, and that has many factors."""
    if not node or len(node.op.records.factors.time) < _FEWEST_FACTORS:
        return False
    return node.inputs[2].type.shape == (1,) or node.op.records.conditions is not None


def _swaps(table: RecordPotential, order: int) -> dict[Any, NDArray]:
    records, plain = table.records, not any(f.has_shape or f.limited for f in table.families)
    kind = (
        records.conditions.which if records.conditions else np.zeros(records.factors.records, int)
    )
    factors = compressed(records.factors, order, kind, exponential=plain)
    if len(factors.time) > _WORTH_IT * len(records.factors.time):
        return {}
    others = {"integrals": records.integrals, "conditions": records.conditions}
    few = Evidence(records.rate_names, factors, records.first_arrivals, **others)  # type: ignore[arg-type]
    swaps = {variable: variable.tag.of_records(few) for variable in table.data}
    before = sum(variable.get_value(borrow=True).nbytes for variable in swaps)
    return swaps if sum(new.nbytes for new in swaps.values()) < 0.9 * before else {}


def compression_offset(full: Density, few: Density, points: NDArray) -> float | None:
    """What `few` lacks at these points; or None if that is not all but a constant.

    The error is smooth, so it is tried at each coordinate's extremes and at some points between.
    """
    extremes = np.append(points.argmin(axis=0), points.argmax(axis=0))
    spaced = np.linspace(0, len(points) - 1, _CHECKED).astype(int)
    tried = points[np.union1d(extremes, spaced)]
    with np.errstate(invalid="ignore"):
        errors = full.at(tried)[0] - few.at(tried)[0]
        return float(errors.mean()) if np.ptp(errors) < TOLERANCE else None


class Sampler:
    """For a model that `suits_sampler`. Whatever it needs is compiled once."""

    def __init__(self, model: pm.Model) -> None:
        self._model, self._direct = model, Direct.of(model)
        self._source = self._direct or self._graph
        self._found: tuple[Sequence[Mode], NDArray] = [], np.zeros(1, int)

    @cached_property
    def _graph(self) -> Graph:
        return Graph(self._model)

    def sample(
        self, swaps: Mapping[Any, NDArray] | None, *, mapped: bool = True, **options: Any
    ) -> Any:
        """`nutpie.sample`, with other values for some of the model's shared variables.

        Without any, long tables are compressed. ``target_accept`` may be several to try in turn.
        The attribute ``modes`` says how many maps there were.
        """
        direct = self._direct and set(swaps or ()) <= set(self._direct.programs)
        source = self._source if direct else self._graph
        full, rng = source.density(swaps or {}), np.random.default_rng(options["seed"])
        for few in compressions(self._model) if swaps is None else [{}]:
            density = source.density(few) if few else full
            wanted = mapped and source.size <= _MOST_MAPPED
            modes = find_modes(density, source.start, rng) if wanted else []
            if few and modes and compression_offset(full, density, _around(modes, rng)) is None:
                continue
            maps = (
                fit_maps(density, modes[:_MOST_MODES], rng, options.get("cores")) if modes else []
            )
            result, facts = _run(density, maps, source.start, options)
            points, logp, chosen = _landed(density, maps, result, rng)
            if (offset := compression_offset(full, density, points) if few else 0.0) is not None:
                break
        if swaps is None:
            self._found = modes, chosen
        statistics, attributes = result.sample_stats, dict(result.posterior.attrs)
        sizes = statistics["logp"].shape
        statistics["logp"].values[:] = (logp + offset).reshape(sizes)
        values = source.values(points, swaps or {})
        draws = {name: x.reshape(*sizes, *x.shape[1:]) for name, x in values.items()}
        posterior = labelled(draws, self._model, ("chain", "draw"))
        _compat.set_group(result, "posterior", posterior.assign_attrs(attributes | facts))
        return result

    def tell_of_modes(self, *, mixed: bool, among: NDArray | None = None) -> int:
        """Log and count those that matter in the last run, whose chains may have `mixed`.

        Only the draws that `among` selects are counted.
        """
        modes, chosen = self._found
        chosen = chosen if among is None else chosen[among]
        shares = np.sort(np.bincount(chosen) / len(chosen))[::-1]
        _tell_of(modes, shares := shares[shares >= _WORTH_SAYING], mixed)
        return len(shares)


def _run(
    density: Density, maps: Sequence[Map], start: Any, options: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The first run that does not diverge, or the last; and what a fit records of it."""
    if maps:
        density, start = warped(density, maps), normal_start(density.size)
    options = {"tune": _MAPPED_TUNE if maps else TUNE} | options
    targets = np.atleast_1d(options.pop("target_accept", 0.8)).tolist()
    for target in targets:
        result = density.nuts(start, target_accept=target, **options)
        diverged = float(result.sample_stats["diverging"].mean())
        if not diverged or (target >= 0.9 and diverged > _CURABLE):
            break
    return result, {"tuning_steps": options["tune"], "target_accept": target, "modes": len(maps)}


def _landed(
    density: Density, maps: Sequence[Map], run: Any, rng: np.random.Generator
) -> tuple[NDArray, NDArray, NDArray]:
    """The points that a run's draws stand for, the log density at each, and its mode."""
    z, logp = points_of(run), run.sample_stats["logp"].values.ravel()
    if not maps:
        return z, logp, np.zeros(len(z), int)
    points, logs = log_terms(maps, z)
    values = np.array([density.at(own)[0] for own in points]) if len(maps) > 1 else logp - logs
    chosen, rows = (logs + values + rng.gumbel(size=logs.shape)).argmax(axis=0), np.arange(len(z))
    return points[chosen, rows], values[chosen, rows], chosen


def _around(modes: Sequence[Mode], rng: np.random.Generator) -> NDArray:
    """A few points as far out as any draw, by which a compression may be refused early."""
    normal = 2 * rng.standard_normal((4, len(modes[0].point)))
    return np.vstack([mode.point + normal @ mode.root.T for mode in modes])


def _tell_of(modes: Sequence[Mode], shares: NDArray, mixed: bool) -> None:
    if len(modes) > _MOST_MODES and softmax([m.log_mass for m in modes])[_MOST_MODES:].sum() > 1e-3:
        _log.warning(
            "The draws may not be reliable: the posterior has at least %d modes, and they follow "
            "only the %d heaviest, so their weights are not right. Give like parts one rate with "
            "shared_rates=, or give the rates that differ firmer priors.",
            len(modes),
            _MOST_MODES,
        )
    elif len(shares) > 1:
        _log.warning(
            "The data allow %d separate explanations: the posterior has modes that hold %s of the "
            "draws. %s",
            len(shares),
            ", ".join(f"{share:.0%}" for share in shares),
            "Each is sampled with its right weight, so the system's figures hold, but a rate's "
            "mean or interval spans them. To tell the shocks apart, record which parts failed."
            if mixed
            else "The chains differ, so those weights may be wrong.",
        )
