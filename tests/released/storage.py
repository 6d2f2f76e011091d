"""The stored answers: how they are written as JSON, found again and compared."""

import json
from collections.abc import Mapping, Set
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import shockbayes as sb

from .problems import HERE


@cache
def stored(release, part):
    return json.loads((HERE / release / f"{part}.json").read_text(encoding="utf-8"))


def pins(part, section):
    """Each release's entries in a section of a stored file, as a test's ``name, released``."""
    return [
        pytest.param(name, entry, id=f"{path.parent.name} {name}")
        for path in sorted(HERE.glob(f"*/{part}.json"))
        for name, entry in stored(path.parent.name, part).get(section, {}).items()
    ]


def plain(value):
    """The value as JSON holds it, labels included."""
    match value:
        case sb.System():
            names = ("structure", "components", "shocks", "rate_names")
            return plain({name: getattr(value, name) for name in names})
        case sb.GammaPrior():
            return plain({"shape": value.shape, "rate": value.rate})
        case sb.BetaPrior():
            return plain({"passed": value.passed, "failed": value.failed})
        case sb.LogNormalPrior():
            return plain({"median": value.median, "error_factor": value.error_factor})
        case sb.SharesPrior():
            return plain({"total": value.total, "weights": value.weights, "at": value.at})
        case xr.DataArray():
            labels = {dim: value[dim].values for dim in value.dims}
            return plain({"dims": value.dims, "labels": labels, "values": value.values})
        case pd.DataFrame():
            return plain({"index": list(value.index), "columns": value.to_dict("list")})
        case pd.Series():
            return plain({"index": list(value.index), "values": value.tolist()})
        case Mapping():  # a Dataset too
            return {as_key(key): plain(item) for key, item in value.items()}
        case Set():
            return sorted(map(plain, value))
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case list() | tuple():
            return [plain(item) for item in value]
        case float():
            return float(f"{value:.12g}") if np.isfinite(value) else str(value)
        case None | str() | int():
            return value
    if hasattr(value, "works"):  # a structure: whether it works in every state
        names = value.components
        states = ([n for i, n in enumerate(names) if s >> i & 1] for s in range(2 ** len(names)))
        return "".join(str(int(value.works(dead))) for dead in states)
    raise TypeError(f"cannot store a {type(value).__name__}")


def as_key(key):
    return ";".join(sorted(key)) if isinstance(key, Set) else str(key)


def assert_same(today, released, rtol, where=""):
    """Require all that the release gave. New keys, columns and variables may come."""
    if isinstance(released, dict):
        for key, item in released.items():
            assert key in today, f"{where}/{key} is gone"
            assert_same(today[key], item, rtol, f"{where}/{key}")
    elif isinstance(released, list):
        assert len(today) == len(released), where
        for i, item in enumerate(released):
            assert_same(today[i], item, rtol, f"{where}/{i}")
    elif isinstance(released, float):
        assert_allclose(today, released, rtol, atol=1e-15, err_msg=where)
    else:
        assert today == released, where
