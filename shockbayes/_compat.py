"""Everything that differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

from io import BytesIO
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.op import Op

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6


class PullbackOp(Op):
    """An Op that writes its gradient as `pullback`, which PyTensor 2 calls `L_op`."""

    if not PYMC_6:

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def add_to_group(fit: Any, name: str, more: xr.Dataset) -> None:
    """Add variables to a group of an InferenceData or DataTree, which may not exist yet."""
    group = get_group(fit, name)
    # A user's own variables may have a dimension of the same name, with other labels.
    clashes = [d for d in more.dims if d in group.dims and not group[d].equals(more[d])]
    set_group(fit, name, group.assign(more.rename({dim: f"{dim}_index" for dim in clashes})))


def set_group(fit: Any, name: str, group: xr.Dataset) -> None:
    """Add or replace a group of an InferenceData or DataTree."""
    if PYMC_6:
        fit[name] = xr.DataTree(group)
    elif name in fit:
        setattr(fit, name, group)
    else:
        fit.add_groups({name: group})


def drop_transformed(fit: Any, model: pm.Model) -> None:
    """Remove the sampler's own coordinates, which nutpie leaves among the draws under PyMC 5."""
    if not PYMC_6:
        names = {value.name for value in model.value_vars} - model.named_vars.keys()
        kept = fit.posterior.drop_vars(names, errors="ignore")
        used = {dim for variable in kept.data_vars.values() for dim in variable.dims}
        fit.posterior = kept.drop_dims(set(kept.dims) - used)


def from_tree(tree: xr.DataTree) -> Any:
    """The InferenceData or DataTree with these groups."""
    if PYMC_6:
        return tree
    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    return az.InferenceData(attrs=tree.attrs, **groups)


def as_netcdf(fit: Any) -> bytes:
    """What ``fit.to_netcdf`` writes, made in memory because HDF5 copes badly with a full disk.

    Its numbers are compressed under ArviZ 0.23, as they are by that method.
    """
    tree, encoding = fit, {}
    if not isinstance(fit, xr.DataTree):
        tree = fit.to_datatree()
        for group in tree.children.values():
            numeric = [n for n, x in group.variables.items() if x.ndim and x.dtype.kind in "biuf"]
            encoding[group.path] = {name: {"zlib": True} for name in numeric}
    tree.to_netcdf(content := BytesIO(), engine="h5netcdf", encoding=encoding)
    return content.getvalue()


def get_group(fit: Any, name: str) -> xr.Dataset:
    """A group of an InferenceData or DataTree; empty if there is none."""
    if name not in fit:
        return xr.Dataset()
    return fit[name].to_dataset() if isinstance(fit, xr.DataTree) else fit[name]


def nutpie_options(options: dict[str, Any]) -> dict[str, Any]:
    """Pass on the arguments of `pm.sample` that PyMC 5 would drop on the way to nutpie."""
    if PYMC_6:
        return options
    passed = {"cores": options.get("cores")}
    passed["save_warmup"] = not options.get("discard_tuned_samples", True)
    return options | {"nuts_sampler_kwargs": passed | (options.get("nuts_sampler_kwargs") or {})}


def pareto_smoothed(log_weights: NDArray) -> tuple[NDArray, float]:
    """ArviZ's Pareto-smoothed importance weights, which add up to one, and the tail's shape k."""
    if np.ptp(log_weights) < 1e-6:  # no tail to fit
        return np.full(len(log_weights), 1 / len(log_weights)), 0.0
    if not PYMC_6:
        logs, k = az.psislw(log_weights.copy())
        return np.exp(logs), float(k)
    from arviz_stats.base import array_stats

    try:
        logs, k = array_stats.psislw(-log_weights)  # it takes a log-likelihood to leave out
    except ValueError:  # the largest weights are tied
        return np.full(len(log_weights), np.nan), np.inf
    return np.exp(logs), float(k)


def uniform_band(count: int, points: NDArray, prob: float) -> tuple[NDArray, NDArray]:
    """ArviZ's simultaneous band for the distribution function of `count` uniform values."""
    if PYMC_6:
        from arviz_stats import ecdf_utils

        rng, trials = np.random.default_rng(0), 5000
        pointwise = ecdf_utils.simulate_confidence_bands(count, 1, points, prob, trials, rng)
        return ecdf_utils.get_pointwise_confidence_band(pointwise, count, points)
    from arviz.stats.ecdf_utils import ecdf_confidence_band

    return ecdf_confidence_band(count, points, points, prob, method="optimized")
