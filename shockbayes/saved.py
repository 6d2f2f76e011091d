"""What a fit records about its own making, and reading that back from a netCDF file."""

import json
import platform
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import pymc as pm
import xarray as xr

from shockbayes import __version__, _compat
from shockbayes.errors import InputError
from shockbayes.hazards import fits
from shockbayes.priors import JEFFREYS, BetaPrior, GammaPrior
from shockbayes.systems import System
from shockbayes.systems.structure import from_gates
from shockbayes.systems.system import wiring

FORMAT = 1

_ATTRIBUTE = "shockbayes"
_NOTES = "_shockbayes_notes"
_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")
_FAMILIES: dict[str, Any] = {"gamma": GammaPrior, "beta": BetaPrior}


@dataclass(frozen=True, repr=False)
class SavedFit:
    """A fit, and what it was made from.

    Attributes
    ----------
    idata : InferenceData or DataTree
        Whichever the installed PyMC uses.
    system : System or None
        None for the Freund model, which has no structure, and for a model of several systems.
    prior : dict or str
        The priors by rate name, defaults included, or ``"jeffreys"``. Any other prior, such as an
        earlier posterior or one in a model of your own, is described in words.
    shape_prior : dict or None
        Those of the Weibull shapes.
    time_unit : str or None
        Known only for a fit by the command.
    random_seed : int or None
        None if the seed was not one integer.
    versions : dict
        Of Python and of the packages that made the draws.
    """

    idata: Any
    system: System | None
    prior: dict[str, Any] | str
    shape_prior: dict[str, GammaPrior] | None
    time_unit: str | None
    random_seed: int | None
    versions: dict[str, str]

    def __repr__(self) -> str:
        facts = {name: value for name, value in vars(self).items() if name != "idata"}
        return "\n  ".join(["Saved fit", *(f"{name}: {value}" for name, value in facts.items())])


def read_fit(path: str | PathLike[str]) -> SavedFit:
    """Open a result of `fit` that was saved by ``idata.to_netcdf(path)`` or by the command.

    The command's results folder will do for `path`. The fit may have been made under either PyMC
    line. The whole file is read, and then closed.

    Returns
    -------
    SavedFit
        With ``idata``, ``system``, ``prior``, ``shape_prior``, ``time_unit``, ``random_seed`` and
        ``versions``.
    """
    if Path(path).is_dir():
        path = Path(path) / "posterior.nc"
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file: give the path of a posterior.nc.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path}: is damaged, or not a netCDF file ({error}): save it with idata.to_netcdf."
        ) from None
    attributes = tree["posterior"].attrs if "posterior" in tree.children else {}
    if _ATTRIBUTE not in attributes:
        raise InputError(f"{path}: is not from shockbayes' fit: open it with az.from_netcdf.")
    try:
        content = json.loads(attributes[_ATTRIBUTE])
        if content["format"] <= FORMAT:
            seed = attributes.get("random_seed")
            _mark(tree["posterior"], system := _read_system(content["system"]))
            return SavedFit(
                _compat.from_tree(tree),
                system,
                _read_priors(content["prior"]),
                _read_priors(content["shape_prior"]),
                content.get("time_unit"),
                None if seed is None else int(seed),
                content["versions"],
            )
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path}: its attribute {_ATTRIBUTE!r} is damaged ({error}). The draws still open with "
            f"az.from_netcdf."
        ) from None
    raise InputError(f"{path}: format {content['format']} needs a newer shockbayes: upgrade it.")


def note(**facts: Any) -> None:
    """Have fits of the current model record its ``system``, ``time_unit`` or priors."""
    vars(pm.Model.get_context()).setdefault(_NOTES, {}).update(facts)


def describe(posterior: Any, model: pm.Model, systems: Sequence[System]) -> None:
    """Record the making of a fit of this model, whose records are of these systems."""
    notes = vars(model).get(_NOTES, {})
    known = {*systems, notes.get("system")} - {None}
    prior = notes.get("prior") or "\n".join(map(pm.printing.str_for_dist, model.free_RVs))
    system = known.pop() if len(known) == 1 else None
    content = {
        "format": FORMAT,
        "system": system and _write_system(system),
        "prior": _write_priors(prior),
        "shape_prior": _write_priors(notes.get("shape_prior")),
        "time_unit": notes.get("time_unit"),
        "versions": _versions(),
    }
    posterior.attrs[_ATTRIBUTE] = json.dumps(content)
    _mark(posterior, system)


def _mark(posterior: Any, system: System | None) -> None:
    if system is None:
        return fits.mark(posterior, None)
    struck: defaultdict[str, set[str]] = defaultdict(set)
    for shock, victims in wiring(system).common.items():
        struck[wiring(system).rate_of[shock]].update(victims)
    return fits.mark(posterior, struck)


def system_of(attrs: Mapping[str, Any]) -> System | None:
    """The system in a posterior's attributes, if they are from `fit` and have just one."""
    return _read_system(json.loads(attrs.get(_ATTRIBUTE, "{}")).get("system"))


@cache
def _versions() -> dict[str, str]:
    ours = {"shockbayes": __version__, "python": platform.python_version()}
    return ours | {package: version(package) for package in _PACKAGES}


def _write_system(system: System) -> dict[str, Any]:
    return {
        "gates": wiring(system).gates.rows,
        "shocks": wiring(system).common,
        "shared_rates": wiring(system).shared,
        "max_nodes": wiring(system).max_nodes,
    }


def _read_system(content: dict[str, Any] | None) -> System | None:
    if content is None:
        return None
    return System(
        from_gates(content["gates"]),
        content["shocks"],
        content["shared_rates"],
        max_nodes=content["max_nodes"],
    )


def _write_priors(priors: Mapping[str, Any] | str | None) -> Any:
    if not isinstance(priors, Mapping):
        return priors
    if JEFFREYS in priors.values():
        return "jeffreys"
    return {
        name: {"family": "beta" if isinstance(prior, BetaPrior) else "gamma", **asdict(prior)}
        for name, prior in priors.items()
    }


def _read_priors(content: Any) -> Any:
    if not isinstance(content, dict):
        return content
    return {name: _FAMILIES[p.pop("family")](**p) for name, p in content.items()}
