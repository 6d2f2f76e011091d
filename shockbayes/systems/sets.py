"""Listing minimal paths, minimal cuts and fatal sets, which can be very many."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import and_

from oxidd.bdd import BDDFunction, BDDManager

from shockbayes.errors import TooLargeError
from shockbayes.systems.diagram import FALSE, TRUE, Diagram, at_least, workspace
from shockbayes.systems.structure import Structure


def minimal_sets(
    structure: Structure, kind: str, max_nodes: int, max_sets: int
) -> list[frozenset[str]]:
    """The minimal sets of the `kind` "path" or "cut"."""
    with workspace(len(structure.components), max_nodes) as manager:
        works = _works(structure, manager, true_is_alive=kind == "path")
        diagram = Diagram.of(works if kind == "path" else ~works)

    def holds(node: int, members: int) -> bool:
        while node > TRUE:
            variable, low, high = diagram.nodes[node]
            node = high if members >> variable & 1 else low
        return node == TRUE

    # A set with the variable is minimal unless it would do without. No node has more minimal
    # sets than the root, so the limit can be checked on the way up.
    found: list[list[int]] = [[], [0]]
    for variable, low, high in diagram.nodes[2:]:
        needed = [members | 1 << variable for members in found[high] if not holds(low, members)]
        found.append(found[low] + needed)
        if len(found[-1]) > max_sets:
            raise _too_many(f"minimal {kind}", max_sets)
    return _named(found[diagram.root], structure.components)


def fatal_sets(
    structure: Structure, shocks: Iterable[Iterable[str]], max_nodes: int, max_sets: int
) -> list[frozenset[str]]:
    """The sets that stop the system, but would not without the victims of one shock."""
    position = {name: i for i, name in enumerate(structure.components)}
    with workspace(len(position), max_nodes) as manager:
        works = _works(structure, manager, true_is_alive=False)
        fatal = manager.false()
        for victims in reversed(list(shocks)):
            hit = reduce(and_, (manager.var(position[name]) for name in victims))
            fatal |= hit & ~works & works.exists(hit)
        if fatal.sat_count(len(position)) > max_sets:
            raise _too_many("fatal", max_sets)
        diagram = Diagram.of(fatal)
    return _named(_solutions(diagram, len(position)), structure.components)


def _works(structure: Structure, manager: BDDManager, *, true_is_alive: bool) -> BDDFunction:
    alive = manager.var if true_is_alive else manager.not_var
    return structure.fold({name: alive(i) for i, name in enumerate(structure.components)}, at_least)


def _solutions(diagram: Diagram, variables: int) -> Iterator[int]:
    stack = [(diagram.root, 0, 0)]
    while stack:
        node, variable, members = stack.pop()
        if node == FALSE:
            continue
        if variable == variables:
            yield members
        else:
            low, high = diagram.branches(node, variable)
            stack += [(low, variable + 1, members), (high, variable + 1, members | 1 << variable)]


def _named(masks: Iterable[int], names: Sequence[str]) -> list[frozenset[str]]:
    """Turn bit masks into sets of names, smallest first."""

    def bits(mask: int) -> Iterator[int]:
        while mask:
            yield (mask & -mask).bit_length() - 1
            mask &= mask - 1

    ordered = sorted((mask.bit_count(), *bits(mask)) for mask in masks)
    return [frozenset(names[i] for i in members[1:]) for members in ordered]


def _too_many(kind: str, max_sets: int) -> TooLargeError:
    return TooLargeError(
        f"this system has more than {max_sets:,} {kind} sets. Reliability and fitting do not need "
        f"them; to list them all the same, raise max_sets=."
    )
