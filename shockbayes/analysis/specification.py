"""The system, priors and families of an analysis, from its files and from the call."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from shockbayes.errors import InputError, Option, in_prose, listing, unknown
from shockbayes.evidence.base import Evidence
from shockbayes.evidence.demands import PASS_FAIL
from shockbayes.evidence.problem import problem_behind
from shockbayes.evidence.stored import table_layouts
from shockbayes.inputs import read_open_psa, read_system
from shockbayes.inputs.cells import fold, same_unit
from shockbayes.inputs.open_psa.tree import FaultTree
from shockbayes.inputs.system_file import MODELS, SystemFile, stated_family
from shockbayes.parameters import one_number
from shockbayes.priors import SharesPrior, defaults
from shockbayes.priors.joint import Single
from shockbayes.priors.parsing import rate_priors
from shockbayes.systems import System
from shockbayes.systems.load_sharing import SHARING
from shockbayes.systems.structure import Structure
from shockbayes.systems.system import wiring

AUTO = "auto"


@dataclass(frozen=True)
class Specification:
    """All that an analysis is told besides its data. What was not stated is None."""

    system: System | None = None
    prior: Any = None
    family: Any = None
    shape_prior: Any = None
    limited: Any = None
    kind: str | None = None
    """The name of a kind of data, which is mostly that of a function in `models` too."""
    kind_in_call: bool = False
    time_unit: str | None = None
    mission_time: float | None = None
    tree: FaultTree | None = None
    paths: tuple[Path, ...] = ()
    about_prior: str = ""
    assumptions: list[str] = field(default_factory=list)

    @property
    def layout(self) -> str | None:
        """That of the tables of the stated `kind`."""
        return table_layouts().get(str(self.kind))

    @property
    def shares_load(self) -> bool:
        """Whether the parts' rates change when one of them fails."""
        return str(self.kind).replace("_", "-") in SHARING

    @property
    def files(self) -> dict[str, str]:
        """The SHA-256 of each of the system's files. A pipe cannot be read again, and has none."""
        paths = [path.expanduser() for path in self.paths]
        return {p.name: hashlib.sha256(p.read_bytes()).hexdigest() for p in paths if p.is_file()}

    def overridden(
        self,
        prior: Any,
        family: Any,
        shape_prior: Any,
        limited: Any,
        kind: str | None,
        time_unit: str | None,
    ) -> Self:
        """With the arguments of the call. A mapping of priors replaces a file's rate by rate."""
        if not isinstance(time_unit, str | None):
            raise InputError(f"time_unit must be text, such as 'hours', not {time_unit!r}.")
        if time_unit and self.time_unit and not same_unit(time_unit, self.time_unit):
            where = self.paths[0] if self.paths else "the system file"
            raise InputError(
                f"{where}: its rates are per {self.time_unit!r}, so leave out ",
                Option("time_unit"),
                ".",
            )
        kinds = (*table_layouts(), PASS_FAIL)
        if kind is not None and (kind := fold(kind).replace("-", "_")) not in kinds:
            raise InputError(unknown("kind", kind, kinds))
        if family is None or (isinstance(family, str) and fold(family) == AUTO):
            family = self.family or (AUTO if family else "exponential")
        if isinstance(limited, str | list | tuple):
            names = [limited] if isinstance(limited, str) else limited
            limited = {name: (self.limited or {}).get(name) for name in names} or None
        replaced = prior is not None and not isinstance(prior, Mapping)
        return replace(
            self,
            prior=self._merged(self.prior, prior, self.rate_names),
            family=family,
            shape_prior=self._merged(self.shape_prior, shape_prior, ()),
            limited=self._merged(self.limited, limited, ()),
            kind=kind or self.kind,
            kind_in_call=kind is not None,
            time_unit=self.time_unit or time_unit,
            about_prior="" if replaced else self.about_prior,
        )

    @property
    def rate_names(self) -> Sequence[str]:
        """The rates that the file's priors are for."""
        if self.system is None:
            return ()
        sharing = SHARING.get(str(self.kind).replace("_", "-"))
        return (sharing.of(wiring(self.system)) if sharing else self.system).rate_names

    @staticmethod
    def _merged(in_file: Any, in_call: Any, names: Sequence[str]) -> Any:
        if in_file is None or not isinstance(in_call, Mapping):
            return in_file if in_call is None else in_call
        if isinstance(in_file, Single):
            in_file = dict.fromkeys(names, in_file)
        return {**in_file, **in_call} if isinstance(in_file, Mapping) else in_call

    def check_sharing(self) -> None:
        """Require that the system is one whose parts can share a load, if they are said to."""
        if self.shares_load:
            SHARING[str(self.kind).replace("_", "-")].of(wiring(self.system))

    def require_constant_rates(self, model: str) -> None:
        """Refuse a family or a limited failure population, for a model that has neither."""
        if self.family not in (AUTO, "exponential") or self.shape_prior is not None or self.limited:
            raise InputError(
                f"the {model} model has constant rates: leave out ",
                Option("family"),
                ", ",
                Option("limited"),
                " and any shapes.",
            )

    def rates_without_prior(self) -> list[str]:
        """The rates that the user's prior does not cover."""
        system = wiring(self.system)
        if problem_behind(self.prior) is not None or not isinstance(
            self.prior, Single | SharesPrior | Mapping | None
        ):
            return []  # a posterior covers all, and `as_problem` refuses what is no prior
        singles, shares = rate_priors(self.prior, system.rate_names, system)
        covered = {*singles, *(name for part in shares for name in part.names)}
        return [name for name in system.rate_names if name not in covered]

    def about_point_values(self) -> str:
        """A warning that a fault tree's plain numbers are no prior; empty if it has none."""
        tree = self.tree
        if tree is None or not self.rates_without_prior():
            return ""
        about = (
            "The fit does not use the tree's point values; to make one a prior, write it as an "
            "exponential whose rate has a distribution."
        )
        if len(tree.probabilities) == len(tree.system.shocks):
            works = 1 - tree.system.failure_probability(tree.probabilities)
            about += f" Without these records, the tree gives a reliability of {works:.6g}."
        return about


def is_system_file(path: Any) -> bool:
    """Whether a path is that of a system file or a fault tree, by its suffix."""
    return isinstance(path, str | PathLike) and (
        _is_tree(path) or Path(path).suffix.casefold() == ".toml"
    )


def _is_tree(path: str | PathLike[str]) -> bool:
    return Path(path).suffix.casefold() in (".xml", ".opsa", ".mef")


def specify(
    system: Any,
    limits: Mapping[str, Any],
    mission_time: float | None,
    top: str | None,
    *,
    pass_fail: bool,
) -> Specification:
    """Read the argument `system`. A mission time is for a fault tree, or for `pass_fail` tests."""
    if mission_time is not None:
        mission_time = one_number(mission_time, "mission_time", positive=True)
    given = system if isinstance(system, list | tuple) else [system]
    paths = tuple(Path(path) for path in given if isinstance(path, str | PathLike))
    if paths and len(paths) == len(given) and all(map(_is_tree, paths)):
        system = read_open_psa(*paths, mission_time=mission_time, top=top, **limits)
    elif len(paths) > 1:
        raise InputError(
            f"{listing([str(path) for path in paths])} are all taken for the system: give one TOML "
            f"file or several .xml files, and then one table."
        )
    elif isinstance(system, FaultTree):
        if top not in (None, system.top) or mission_time not in (None, system.mission_time):
            raise InputError(
                "this tree is read already: give ",
                Option("mission_time"),
                " and ",
                Option("top"),
                " to its reader.",
            )
    elif top is not None or (mission_time is not None and not pass_fail):
        raise InputError(
            Option("mission_time"),
            " and ",
            Option("top"),
            " are for fault trees. To ask for the reliability at some time, use ",
            Option("time"),
            ".",
        )
    elif len(paths) == len(given) == 1:
        system = read_system(paths[0], **limits)

    spec = Specification(mission_time=mission_time, paths=paths)
    if isinstance(system, FaultTree):
        spec = replace(
            spec,
            system=system.system,
            prior=system.prior,
            tree=system,
            mission_time=system.mission_time,
        )
    elif isinstance(system, SystemFile):
        spec = replace(
            spec,
            system=system.system,
            prior=system.prior,
            family=stated_family(system),
            shape_prior=system.shape_prior,
            limited=system.limited,
            # The first model is the default, which the file may not have stated.
            kind=None if system.model == MODELS[0] else system.model.replace("-", "_"),
            time_unit=system.time_unit,
        )
    elif isinstance(system, System | Structure):
        spec = replace(spec, system=system if isinstance(system, System) else System(system))
    elif system is not None:
        raise InputError(
            f"system must be a System, a fault tree or the path of a system file, not "
            f"{type(system).__name__}. The data come first, and then the system."
        )
    if paths and (spec.prior is not None or spec.shape_prior is not None):
        return replace(spec, about_prior=f"The prior is from {', '.join(map(str, paths))}.")
    return spec


def choose_family(
    spec: Specification, tables: Sequence[Evidence], bench: Evidence | None
) -> tuple[Any, list[str]]:
    """The `family` argument of the model, and sentences on why some rates are constant.

    Under "auto", a part's own shock is Weibull unless something says that its rate is constant:
    a prior on that rate, a count in an exposure, or the lack of any lifetime to learn a shape from.
    Common shocks are exponential. A prior on a shape makes that rate Weibull in any case.
    """
    if not (isinstance(spec.family, str) and spec.family == AUTO):
        return spec.family, []
    if (earlier := problem_behind(spec.prior)) is not None:
        each = zip(earlier.rate_names, earlier.prior.families, strict=True)
        said = "Each rate keeps the family that it has in the posterior given as the prior."
        return {name: family.name for name, family in each}, [said]

    system = wiring(spec.system)
    names, victims = system.rate_names, defaults.victims(system)
    counted = {name for batch in (*tables, bench) if batch for name in batch.constant_rates}
    without_prior = set(spec.rates_without_prior())
    timed = {name for name in names if any(table.longest_sojourn(name) for table in tables)}
    reasons = {
        "a count of events cannot show a change with age": counted,
        "common shocks are taken to strike at any age alike": {n for n in names if victims[n] > 1},
        "a prior on a rate with no family means a constant rate": set(names) - without_prior,
        "there are no lifetimes to show a change with age": set(names) - timed,
    }
    constant = set().union(*reasons.values())
    weibull = [name for name in names if name not in constant]
    if isinstance(spec.shape_prior, Mapping):
        weibull = [name for name in names if name in weibull or name in spec.shape_prior]
    elif spec.shape_prior is not None and not weibull:
        own = [name for name in names if victims[name] == 1]
        weibull = [name for name in own if name not in counted] or own

    from_tree = without_prior - timed - counted if spec.tree else set()  # these are not fitted
    sentences, left = [], [name for name in names if name not in weibull and name not in from_tree]
    for reason, rates in reasons.items():
        if own := [name for name in left if name in rates]:
            subject = "rate of {} is" if len(own) == 1 else "rates of {} are"
            sentences.append(f"The {subject.format(in_prose(own))} constant, because {reason}.")
            left = [name for name in left if name not in rates]
    return dict.fromkeys(weibull, "weibull"), sentences
