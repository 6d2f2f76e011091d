"""Monotone structures: which components must work for the system to work."""

from collections.abc import Callable, Collection, Iterable, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from shockbayes.errors import InputError, listing, raise_errors, unknown_names, whole_number

T = TypeVar("T")

Gate = tuple[int, tuple[str | int, ...]]
"""How many parts must work, and the parts: component names, or positions of earlier gates."""


@dataclass(frozen=True)
class Gates:
    """A structure laid flat: every distinct gate after those it uses, and last the whole."""

    components: tuple[str, ...]
    rows: tuple[Gate, ...]

    def fold(self, leaves: Mapping[str, T], at_least: Callable[[int, list[T]], T]) -> T:
        """Combine one value a component, gate by gate, into the value of the whole."""
        values: list[T] = []
        for k, parts in self.rows:
            inputs = [leaves[part] if isinstance(part, str) else values[part] for part in parts]
            values.append(at_least(k, inputs))
        return values[-1]


@dataclass(frozen=True, eq=False, repr=False)
class Structure:
    """Works while at least `k` of its `parts` work. Nothing here recurses, so depth is free."""

    k: int
    parts: tuple["str | Structure", ...]

    @cached_property
    def _gates(self) -> Gates:
        components: dict[str, None] = {}
        gates: dict[Gate, int] = {}
        position: dict[int, int] = {}
        stack = [(self, iter(self.parts))]
        while stack:
            node, pending = stack[-1]
            for part in pending:
                if isinstance(part, str):
                    components[part] = None
                elif id(part) not in position:
                    stack.append((part, iter(part.parts)))
                    break
            else:
                stack.pop()
                parts = tuple(p if isinstance(p, str) else position[id(p)] for p in node.parts)
                position[id(node)] = gates.setdefault((node.k, parts), len(gates))
        return Gates(tuple(components), tuple(gates))

    @property
    def components(self) -> tuple[str, ...]:
        """Component names in order of first appearance."""
        return self._gates.components

    def works(self, dead: Collection[str]) -> bool:
        """Whether the structure works with these components dead and the rest alive."""
        alive = {name: name not in dead for name in self.components}
        return self._gates.fold(alive, lambda k, parts: sum(parts) >= k)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._gates == gates_of(other)

    def __hash__(self) -> int:
        return hash(self._gates.rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_gates, (self._gates.rows,)

    def __repr__(self) -> str:
        def spell(k: int, parts: list[str]) -> str:
            head = "series(" if k == len(parts) else "parallel(" if k == 1 else f"k_of_n({k}, "
            body = ", ".join(parts)
            return f"{head}{body if len(body) <= 300 else '...'})"

        return self._gates.fold({name: repr(name) for name in self.components}, spell)


def gates_of(structure: Structure) -> Gates:
    """What inner code sees of a structure."""
    return structure._gates  # noqa: SLF001


def from_gates(gates: Iterable[Gate]) -> Structure:
    """Rebuild a structure from its gates."""
    built: list[Structure] = []
    for k, parts in gates:
        built.append(k_of_n(k, *(p if isinstance(p, str) else built[p] for p in parts)))
    return built[-1]


def k_of_n(k: int, *parts: str | Structure) -> Structure:
    """A structure that works while at least `k` of its parts work.

    Parameters
    ----------
    k : int
        How many parts must be *working*.
    *parts : str or structure
        Component names or other structures. A name may recur in different places.

    See Also
    --------
    series, parallel : The cases where all parts, or one, must work.
    System : Adds the shocks to a structure.

    Examples
    --------
    >>> series("valve", k_of_n(2, "A", "B", "C"))
    series('valve', k_of_n(2, 'A', 'B', 'C'))
    """
    if not parts:
        raise InputError("a structure needs at least one part.")
    checked = tuple(part if isinstance(part, Structure) else as_name(part) for part in parts)
    if whole_number(k, "k", 1) > len(parts):
        raise InputError(f"k is {k}, but there are only {len(parts)} parts: {listing(parts)}.")
    return Structure(int(k), checked)


def series(*parts: str | Structure) -> Structure:
    """A structure that works while all of its parts work.

    Parameters
    ----------
    *parts : str or structure
        Component names or other structures.

    See Also
    --------
    parallel, k_of_n

    Examples
    --------
    The failure modes of one part are in series.

    >>> series("surge", "wear").works(dead=["wear"])
    False
    """
    return k_of_n(len(parts), *parts)


def parallel(*parts: str | Structure) -> Structure:
    """A structure that works while any of its parts works.

    Parameters
    ----------
    *parts : str or structure
        Component names or other structures.

    See Also
    --------
    series, k_of_n

    Examples
    --------
    >>> parallel("mains", series("battery", "inverter")).works(dead=["mains"])
    True
    """
    return k_of_n(1, *parts)


def from_paths(sets: Iterable[Iterable[str]]) -> Structure:
    """A structure that works while every component of some path set works.

    Parameters
    ----------
    sets : list of lists of str
        Each names components that are enough to keep the system working. They need not be minimal.

    See Also
    --------
    from_cuts, System.minimal_paths

    Examples
    --------
    >>> from_paths([["pump", "valve"], ["bypass"]])
    parallel(series('pump', 'valve'), series('bypass'))
    """
    return parallel(*(series(*names) for names in _name_sets(sets, "path")))


def from_cuts(sets: Iterable[Iterable[str]]) -> Structure:
    """A structure that fails once every component of some cut set has failed.

    Parameters
    ----------
    sets : list of lists of str
        Each names components that stop the system if all fail. They need not be minimal.

    See Also
    --------
    from_paths, System.minimal_cuts

    Examples
    --------
    >>> from_cuts([["A", "B"], ["A", "C"]])
    series(parallel('A', 'B'), parallel('A', 'C'))
    """
    return series(*(parallel(*names) for names in _name_sets(sets, "cut")))


def as_name(name: object) -> str:
    """Require a name that a record table can hold without ambiguity."""
    if not isinstance(name, str):
        remedy = "unpack a list with *" if isinstance(name, Iterable) else "put it in quotes"
        raise InputError(f"a name must be text, not {name!r}: {remedy}.")
    if not name or name != name.strip() or ";" in name or name.casefold() == "none":
        raise InputError(
            f"{name!r} cannot be a name, since a record table could not hold it: avoid 'none', "
            f"empty names, ';' and spaces at either end."
        )
    return str(name)


def as_names(names: object, what: str) -> tuple[str, ...]:
    """Distinct names from any collection, in an order that does not depend on hashing."""
    if isinstance(names, str | Mapping) or not isinstance(names, Iterable):
        raise InputError(f"{what} must be a list of names, such as ['A', 'B'], not {names!r}.")
    checked = tuple(dict.fromkeys(map(as_name, names)))
    return tuple(sorted(checked)) if isinstance(names, Set) else checked


def named_groups(
    given: object, what: str, kind: str, known: Collection[str]
) -> dict[str, tuple[str, ...]]:
    """Check named groups of `known` names."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must map a name to a list of {kind}s, not be {given!r}.")
    groups = {as_name(k): as_names(members, f"{what}[{k!r}]") for k, members in given.items()}
    errors, taken = [], set(known)
    for name, members in groups.items():
        if name in taken:
            errors.append(f"{name!r} is already the name of a {kind}: choose another.")
        if not members:
            errors.append(f"{name!r} is empty: list its {kind}s.")
        if not taken.issuperset(members):
            hints = known if len(errors) < 8 else ()  # only the first faults are shown
            strays = [member for member in members if member not in taken]
            errors += [f"{name!r} has an {error}" for error in unknown_names(kind, strays, hints)]
    raise_errors(errors, what)
    return groups


def _name_sets(sets: object, kind: str) -> list[tuple[str, ...]]:
    if not isinstance(sets, Iterable):
        raise InputError(f"{kind} sets must be a list of lists of names, not {sets!r}.")
    checked = [as_names(names, f"each {kind} set") for names in sets]
    return sorted(checked) if isinstance(sets, Set) else checked
