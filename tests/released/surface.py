"""Describe the public surface as plain data, and say where one description breaks another."""

import inspect
import numbers
import os
from collections.abc import Mapping, Set
from importlib import import_module

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from matplotlib.axes import Axes

import shockbayes as sb
from shockbayes.cli import main

_POSITIONAL = ("positional only", "positional or keyword")
_STARRED = ("var positional", "var keyword")


def parameters(function):
    """Each parameter's name, kind and default; the last is None if it has none."""
    return [
        [
            p.name,
            p.kind.name.lower().replace("_", " "),
            None if p.default is p.empty else repr(p.default),
        ]
        for p in inspect.signature(function).parameters.values()
    ]


def _describe(value):
    if inspect.isclass(value) and issubclass(value, Exception):
        return {"bases": [kind.__name__ for kind in value.__mro__ if kind.__module__ == "builtins"]}
    if inspect.isclass(value) or inspect.isroutine(value):
        return {"parameters": parameters(value)}
    return {}


def public_modules(module=sb):
    yield module
    for name in module.__all__:
        if inspect.ismodule(inner := getattr(module, name)):
            yield from public_modules(inner)


def exports(module):
    module = import_module(module)
    return {name: _describe(getattr(module, name)) for name in module.__all__}


def members(instance, names):
    """Those of these members that it has. Properties are not evaluated."""
    found = {}
    for name in names:
        if isinstance(inspect.getattr_static(instance, name, None), property):
            found[name] = {}
        elif hasattr(instance, name):
            found[name] = _describe(getattr(instance, name))
    return found


_TYPES = {
    "bool": bool | np.bool_,
    "integer": numbers.Integral,
    "real": numbers.Real,
    "text": str,
    "path": os.PathLike,
    "list": list,
    "tuple": tuple,
    "set": Set,
    "dict": dict,
    "mapping": Mapping,
    "ndarray": np.ndarray,
    "Series": pd.Series,
    "DataFrame": pd.DataFrame,
    "DataArray": xr.DataArray,
    "Dataset": xr.Dataset,
    "Axes": Axes,
    "Model": pm.Model,
    "tensor": pt.TensorVariable,
    **{name: kind for name in sb.__all__ if inspect.isclass(kind := getattr(sb, name))},
    "Posterior": sb.exact.Posterior,
}


def form(value):
    """A value's types and labels, without its numbers. Labels are keys, so that more may come."""
    found = {"is": {name: True for name, kind in _TYPES.items() if isinstance(value, kind)}}
    match value:
        case pd.DataFrame():
            found |= {"columns": dict.fromkeys(value.columns, True), "index": value.index.names}
        case xr.DataArray():
            found["dims"] = value.dims
        case xr.Dataset():
            found["variables"] = {name: each.dims for name, each in value.data_vars.items()}
        case np.ndarray():
            found["ndim"] = value.ndim
            if value.dtype == object:
                found["items"] = form(value.flat[0])
        case _ if hasattr(value, "posterior") and hasattr(value, "to_netcdf"):
            # A fit is an InferenceData or a DataTree, by the PyMC line.
            groups = ("posterior", "log_likelihood", "observed_data")
            found = {g: {name: x.dims for name, x in value[g].data_vars.items()} for g in groups}
    return found


def flags(command=main):
    """Each flag by every spelling, each argument by its position, and the same of subcommands."""
    found, position = {}, 0
    for parameter in command.params:
        info = parameter.to_info_dict()
        entry = {key: info.get(key) for key in ("nargs", "multiple", "is_flag")}
        entry["required"] = info["required"]
        entry["choices"] = [str(choice) for choice in info["type"].get("choices", ())]
        if info["default"] not in (None, False, ()):
            entry["default"] = info["default"]
        if info["param_type_name"] == "argument":
            found[f"argument {position}"] = entry | {"name": info["name"]}
            position += 1
        else:
            found |= dict.fromkeys([*info["opts"], *info["secondary_opts"]], entry)
    for name, inner in getattr(command, "commands", {}).items():
        found |= {f"{name} {flag}": entry for flag, entry in flags(inner).items()}
    return found


def breaks(released, today):
    """What would stop a program written for `released`. Additions do not."""
    faults = []
    for name, old in released.items():
        if name not in today:
            faults.append(f"{name} is gone")
            continue
        for key, was in old.items():
            now = today[name].get(key)
            if key == "parameters" and now is not None:
                faults += [f"{name}: {fault}" for fault in _call_breaks(was, now)]
            elif key in ("bases", "choices"):
                faults += [f"{name}: {x} has left its {key}" for x in was if x not in (now or ())]
            elif now != was and not (key == "required" and was):
                faults.append(f"{name}: {key} was {was}, and is {now}")
    return faults


def _call_breaks(released, today):
    now = {name: (i, kind, default) for i, (name, kind, default) in enumerate(today)}
    kinds = [kind for _, kind, _ in today]
    for position, (name, kind, default) in enumerate(released):
        if kind in _STARRED:
            if kind not in kinds:
                yield f"{name} is gone"
            elif kind == "var positional" and kinds.index(kind) != position:
                yield f"{name} has moved"
        elif name not in now:
            yield f"{name} is gone"
        else:
            new_position, new_kind, new_default = now[name]
            if new_kind not in (kind, "positional or keyword"):
                yield f"{name} has become {new_kind}"
            elif kind in _POSITIONAL and new_position != position:
                yield f"{name} has moved"
            if default is not None and new_default != default:
                yield f"{name} no longer defaults to {default}"
    known = {name for name, _, _ in released}
    for name, kind, default in today:
        if name not in known and kind not in _STARRED and default is None:
            yield f"{name} is new and required"
