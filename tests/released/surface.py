"""Describe the public surface as plain data, and say where one description breaks another."""

import inspect
from concurrent.futures import Executor, Future
from importlib import import_module

import shockbayes as sb
from shockbayes.cli import main
from tests.released.answers import exact
from tests.released.problems import BETA, FILES, GAMMA, PAIR, PANEL, PUMPS, TWINS

_POSITIONAL = ("positional only", "positional or keyword")
_STARRED = ("var positional", "var keyword")


class _Idle(Executor):
    """Fails each task, so that `calibrate` returns without compiling a sampler."""

    def submit(self, *_):
        future = Future()
        future.set_exception(RuntimeError("not run"))
        return future


def _marginal(posterior):
    return posterior.marginal(posterior.summary().index[0])


def _saved():
    return sb.read_fit(FILES / "autopsy_pymc5.nc")


# The classes' names and homes are not public, so each is reached by the call that returns it.
RESULTS = {
    "System": lambda: PUMPS,
    "series": lambda: sb.series("A", "B"),
    "from_paths": lambda: sb.from_paths([["A"], ["B"]]),
    "GammaPrior": lambda: GAMMA,
    "BetaPrior": lambda: BETA,
    "Panel": lambda: PANEL,
    "read_system": lambda: sb.read_system(FILES / "pumps.toml"),
    "read_open_psa": lambda: sb.read_open_psa(FILES / "station.xml", mission_time=8760),
    "read_fit": _saved,
    "check_draws": lambda: sb.check_draws(_saved().idata, exact("autopsy")),
    "calibrate": lambda: sb.calibrate(
        TWINS["autopsy"](sb.models), 1, executor=_Idle(), random_seed=1, progressbar=False
    ),
    "mtp2": lambda: sb.experts.mtp2(exact("pooled"), mission_time=300),
    "monte_carlo": lambda: sb.reliability.monte_carlo(
        PAIR, survived=dict.fromkeys(PAIR.shocks, 0.9), size=10, rng=1
    ),
    **{f"exact {name}": lambda name=name: exact(name) for name in TWINS},
    **{f"exact {name} marginal": lambda name=name: _marginal(exact(name)) for name in TWINS},
    **{
        f"exact {name} predictive": lambda name=name: exact(name).predictive
        for name in ("autopsy", "marshall_olkin", "freund", "demand_rates", "overlap")
    },
    "exact states reliability_marginal": lambda: exact("states").reliability_marginal(),
}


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
