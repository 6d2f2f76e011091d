"""A fault tree as a system, with the probabilities, rates and priors that its files give."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

from shockbayes.errors import InputError, listing, whole_number
from shockbayes.inputs.files import MAX_BYTES
from shockbayes.inputs.open_psa.document import MAX_DEPTH, Element, parse, raise_together
from shockbayes.inputs.open_psa.expressions import Deviate, Expressions
from shockbayes.inputs.open_psa.gates import Group, probability, read_structure
from shockbayes.inputs.open_psa.model import Model
from shockbayes.inputs.open_psa.rates import (
    Rate,
    common_time,
    fitted_chances,
    priors,
    rate_of,
    shared_rates,
)
from shockbayes.parameters import one_number
from shockbayes.priors import GammaPrior
from shockbayes.systems.common_cause import MAX_SHOCKS, group_shocks
from shockbayes.systems.structure import Structure
from shockbayes.systems.system import MAX_NODES, System, wiring

_log = logging.getLogger("shockbayes")

_NOTES_LOGGED = 5
_PLAIN_UNITS = ("bool", "int", "float", "demands", "hours", "hours-1")


@dataclass(frozen=True, repr=False)
class FaultTree:
    """What Open-PSA files hold.

    Attributes
    ----------
    system : System
        It is down when the top event has occurred. Its components are the basic events.
    probabilities : dict
        By shock, the chance that it has occurred, for `System.failure_probability`.
    rates : dict or None
        By rate name, for the exponential events.
    prior : dict or None
        By rate name, a `GammaPrior` for each rate that has a distribution.
    distributions : dict
        Each random deviate as a SciPy distribution, by its parameter, event or group. They stand at
        their means in `probabilities` and `rates`.
    notes : tuple of str
        Where the above approximate the files, or leave something out.
    top : str
        The top gate.
    mission_time : float or None
        The time at which `rates` give `probabilities`.
    """

    system: System
    probabilities: dict[str, float]
    rates: dict[str, float] | None
    prior: dict[str, GammaPrior] | None
    distributions: dict[str, Any]
    notes: tuple[str, ...]
    top: str
    mission_time: float | None
    _times: Mapping[str, float] = field(default_factory=dict)

    def probabilities_from(
        self, rates: Any, *, t: float | Mapping[str, float] | None = None
    ) -> dict[str, Any]:
        """`probabilities`, with draws in place of those that a fit has a rate or a group for.

        The fit may be of any system, since only names are matched. A larger group is mapped down.
        Other events keep the files' values, and so do those that had neither data nor a prior.

        Parameters
        ----------
        rates : fit, Hazards, DataArray or mapping
            As in `System.reliability`, for some of the tree's rates.
        t : float or mapping, optional
            The time at risk of the fitted events, or of each group and rate by name. By default
            it is the mission time.

        Returns
        -------
        dict
            By shock, for `System.failure_probability` and `reliability.importance`.

        See Also
        --------
        models.event_counts

        Examples
        --------
        >>> tree = read_open_psa("examples/station.xml", mission_time=8760)
        >>> round(tree.system.failure_probability(tree.probabilities_from({"battery": 1e-6})), 3)
        0.029
        """
        own = fitted_chances(wiring(self.system), rates, t, self.mission_time, self._times)
        return self.probabilities | own

    def __repr__(self) -> str:
        system, rates = self.system, len(self.system.rate_names)
        head = (
            f"Fault tree {self.top!r}: {len(system.components):,} basic events, "
            f"{len(system.shocks) - len(system.components):,} common shocks; of {rates:,} rates, "
            f"{len(self.rates or ()):,} have a value and {len(self.prior or ()):,} a prior"
        )
        return "\n  ".join([head, *_first(self.notes)])


def read_open_psa(
    *paths: str | PathLike[str],
    mission_time: float | None = None,
    top: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
    max_depth: int = MAX_DEPTH,
    max_shocks: int = MAX_SHOCKS,
    max_nodes: int = MAX_NODES,
) -> FaultTree:
    """Read a fault tree in the Open-PSA Model Exchange Format.

    What a shock model cannot represent, such as negation or periodic tests, is refused by name and
    line. What is only approximated is logged, and kept in ``.notes``.

    Parameters
    ----------
    *paths : path
        The files of one model, in any order.
    mission_time : float, optional
        The value of ``<system-mission-time/>``. Needed if the tree uses that.
    top : str, optional
        The gate to read. Needed if several are used by no other gate.
    encoding : str, optional
        The files' code page, if they are not Unicode and do not declare it.
    max_bytes, max_depth : int
        Limits on each file's size, and on how deeply its elements nest.
    max_shocks, max_nodes : int
        Limits on the shocks of one common-cause group, and on the decision diagram.

    Returns
    -------
    FaultTree
        With ``.system`` and ``.probabilities``, and ``.rates`` and ``.prior`` where the files give
        any. Each holds only what the files give.

    See Also
    --------
    read_system, System.failure_probability, reliability.importance

    References
    ----------
    The Open-PSA Model Exchange Format, with SCRAM's conventions for common-cause groups.

    Examples
    --------
    >>> tree = read_open_psa("examples/station.xml", mission_time=8760)
    >>> round(tree.system.failure_probability(tree.probabilities), 3)
    0.069
    """
    if not paths:
        raise InputError("read_open_psa needs the path of at least one file.")
    if mission_time is not None:
        mission_time = one_number(mission_time, "mission_time", positive=True)
    sizes = whole_number(max_bytes, "max_bytes", 1), whole_number(max_depth, "max_depth", 1)
    limits = whole_number(max_shocks, "max_shocks", 1), whole_number(max_nodes, "max_nodes", 1)
    model = Model([parse(path, encoding, *sizes) for path in paths])
    top, structure = read_structure(model, top, ", ".join(map(str, paths)))
    if isinstance(structure, bool):
        tree = _constant_tree(model.of_kind("gate")[top], top, structure, mission_time)
    else:
        tree = _Reader(model, structure, mission_time).tree(top, *limits)
    if tree.notes:
        _log.warning("\n".join(_first(tree.notes)))
    return tree


def _constant_tree(gate: Element, top: str, occurs: bool, mission_time: float | None) -> FaultTree:
    """A system needs a component, so the top event stands as its only one."""
    note = (
        f"{gate.place}: {top!r} {'always' if occurs else 'never'} occurs, whatever fails, so it is "
        f"the system's only component. Check the house events and constants."
    )
    try:
        system = System(top)
    except InputError as error:
        raise gate.error(str(error)) from None
    return FaultTree(system, {top: float(occurs)}, None, None, {}, (note,), top, mission_time)


class _Reader:
    """Gathers the shocks of the basic events under the top gate."""

    def __init__(self, model: Model, structure: Structure, mission_time: float | None) -> None:
        self.structure, self.components = structure, set(structure.components)
        self.events: dict[str, Element] = {}
        self.notes: list[str] = []
        groups: dict[Element, None] = {}
        defined, blank = model.of_kind("basic-event"), []
        for name in structure.components:
            element = defined[name]
            if owner := model.defined[element].group:
                groups[owner] = None
            elif element.children:
                element.expect(1, 1)
                self.events[name] = element.children[0]
            else:
                blank.append(name)
        if blank:
            self.notes.append(f"{defined[blank[0]].place}: no probability for {listing(blank)}.")
        self.groups = [Group.read(model, group) for group in groups]

        self.owners = {element: name for name, element in self.events.items()}
        for group in self.groups:
            self.owners[group.total] = group.name
            self.owners |= {e: f"{group.name} factor {k}" for k, e in group.factors.items()}
        self.expressions = Expressions(model, self.owners, mission_time)
        self.values = self.expressions.values
        self.mission_time = mission_time or common_time(self.values[e] for e in self.owners)

        self.probabilities: dict[str, float] = {}
        self.rates: dict[str, Rate] = {}
        self.common: dict[str, tuple[str, ...]] = {}
        self.shared: dict[str, tuple[str, ...]] = {}
        self.reduced: set[Deviate] = set()

    def tree(self, top: str, max_shocks: int, max_nodes: int) -> FaultTree:
        own: dict[str, Rate] = {}
        errors = []
        for name, element in self.events.items():
            try:
                self.probabilities[name], rate = self.chance(element)
            except InputError as error:
                errors.append(error)
            else:
                own |= {name: rate} if rate else {}
        raise_together(errors)
        for group in self.groups:
            self.add_group(group, max_shocks)
        shared = shared_rates(own, [*self.components, *self.common, *self.shared])
        rates = self.rates | own | {name: own[events[0]] for name, events in shared.items()}
        system = System(self.structure, self.common, self.shared | shared, max_nodes=max_nodes)
        rates = {name: rates[name] for name in system.rate_names if name in rates}

        deviates = self.named_deviates()
        prior, notes = priors(rates, deviates, self.reduced)
        timed = self.events | {group.name: group.total for group in self.groups}
        times = {n: x[1].number for n, e in timed.items() if (x := self.values[e].exponential)}
        by_rate = {r: times[s] for s, r in wiring(system).rate_of.items() if s in times}
        for name, each in wiring(system).groups.items():
            by_rate |= dict.fromkeys(each.rates.values(), times[name]) if name in times else {}
        return FaultTree(
            system,
            {s: self.probabilities[s] for s in system.shocks if s in self.probabilities},
            {name: rate.mean for name, rate in rates.items()} or None,
            prior or None,
            {name: deviate.frozen() for deviate, name in deviates.items()},
            (*self.expressions.clashes, *self.notes, *self.unit_notes(), *notes),
            top,
            self.mission_time,
            by_rate,
        )

    def chance(self, element: Element) -> tuple[float, Rate | None]:
        """An event's probability, and its rate if it has one."""
        value = self.values[element]
        number = probability(element, self.values, f"the probability of {self.owners[element]!r}")
        if value.unit not in (None, "demands"):
            self.expressions.clash(element, f"a probability is given in {value.unit!r}")
        rate = rate_of(value, self.mission_time)
        self.reduced |= value.random - {rate.scaled if rate else None}
        if value.exponential:
            self.reduced |= value.exponential[1].random
            if rate is None:
                self.notes.append(
                    f"{element.place}: {self.owners[element]!r} has a probability but no rate, "
                    f"since its exponent is not proportional to the mission time."
                )
        return number, rate

    def add_group(self, group: Group, max_shocks: int) -> None:
        """Add the shocks that hit some member in the tree."""
        (total, rate), shares = self.chance(group.total), group.shares(self.values, self.notes)
        self.reduced.update(*(self.values[factor].random for factor in group.factors.values()))
        if rate and len(shares) > 1:
            self.notes.append(
                f"{group.element.place}: the factors of {group.name!r} divide its probability in "
                f".probabilities and its rate in .rates, which agree only while failure is rare."
            )
        if ";" in "".join([group.name, *group.members]):
            raise group.element.error("a name in this group holds a ';': rename it.")
        for size, name, shocks in group_shocks(group.name, group.members, shares, max_shocks):
            hits = {s: tuple(m for m in hit if m in self.components) for s, hit in shocks.items()}
            hits = {shock: hit for shock, hit in hits.items() if hit}
            added = hits if size > 1 else {}
            for new in (name, *added):
                if new in self.components or new in self.common or new in self.shared:
                    raise group.element.error(f"the name {new!r} is taken: rename the group.")
            self.common |= added
            self.shared[name] = tuple(hits)
            self.probabilities |= dict.fromkeys(hits, shares[size] * total)
            if rate:
                self.rates[name] = replace(rate, mean=shares[size] * rate.mean)

    def named_deviates(self) -> dict[Deviate, str]:
        """A distinct name for each distribution: its parameter, or else its first user."""
        user = {d: name for e, name in reversed(self.owners.items()) for d in self.values[e].random}
        names: dict[str, Deviate] = {}
        for deviate, parameter in self.expressions.deviates.items():
            name = parameter or user[deviate]
            names[f"{name} ({len(names) + 1})" if name in names else name] = deviate
        return {deviate: name for name, deviate in names.items()}

    def unit_notes(self) -> Iterator[str]:
        for unit, element in self.expressions.units.items():
            if unit not in _PLAIN_UNITS:
                yield (
                    f"{element.place}: the unit {unit!r} is not converted. Rates, mission_time and "
                    f"records must all use one unit of time."
                )


def _first(notes: tuple[str, ...]) -> list[str]:
    rest = len(notes) - _NOTES_LOGGED
    return [*notes[:_NOTES_LOGGED], *([f"... and {rest:,} more in .notes"] if rest > 0 else [])]
