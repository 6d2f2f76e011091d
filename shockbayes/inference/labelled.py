"""Arrays under a model's dimensions and coordinates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr


def labelled(values: Mapping[str, Any], model: pm.Model, leading: Sequence[str] = ()) -> xr.Dataset:
    """The values of some of its variables, which may have `leading` dimensions."""
    variables = {}
    for name, value in values.items():
        dims = model.named_vars_to_dims.get(name, [None] * (np.ndim(value) - len(leading)))
        own = [dim or f"{name}_dim_{i}" for i, dim in enumerate(dims)]
        variables[name] = [*leading, *own], np.array(value)
    data = xr.Dataset(variables)
    labels = {dim: pd.Index(model.coords.get(dim) or range(n)) for dim, n in data.sizes.items()}
    return data.assign_coords({dim: at.to_flat_index() for dim, at in labels.items()})
