"""Listing minimal paths, minimal cuts, fatal sets and critical sets, which can be very many."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from oxidd.bdd import BDDFunction

from shockbayes.errors import Option, TooLargeError
from shockbayes.systems.diagram import FALSE, TRUE, Diagram, at_least, workspace
from shockbayes.systems.structure import Structure, gates_of
from shockbayes.systems.wiring import shock_order


def minimal_sets(
    structure: Structure, kind: str, max_nodes: int, max_sets: int
) -> list[frozenset[str]]:
    """The minimal sets of the `kind` "path" or "cut"."""
    order = _order(structure)
    with workspace(len(order), max_nodes) as manager:
        alive = manager.var if kind == "path" else manager.not_var
        works = gates_of(structure).fold({name: alive(i) for i, name in enumerate(order)}, at_least)
        diagram = Diagram.of(works if kind == "path" else ~works)

    def holds(node: int, members: int) -> bool:
        while node > TRUE:
            variable, low, high = diagram.nodes[node]
            if not members >> variable:  # monotone, so false from here on
                return False
            node = high if members >> variable & 1 else low
        return node == TRUE

    # A set with the variable is minimal unless it would do without. No node has more minimal
    # sets than the root, so the limit can be checked on the way up.
    found: list[list[int]] = [[], [0]]
    last_use = {child: node for node, (_, *both) in enumerate(diagram.nodes) for child in both}
    for node, (variable, low, high) in enumerate(diagram.nodes[2:], 2):
        needed = [members | 1 << variable for members in found[high] if not holds(low, members)]
        found.append(found[low] + needed)
        if len(found[-1]) > max_sets:
            raise _too_many(f"minimal {kind}", max_sets)
        for child in (low, high):
            if last_use[child] == node:
                found[child] = []
    return _named(found[diagram.root], order, structure.components)


def fatal_sets(
    structure: Structure, shocks: Iterable[Collection[str]], max_nodes: int, max_sets: int
) -> list[frozenset[str]]:
    """The sets that stop the system, but would not without the victims of one shock."""
    position = {name: i for i, name in enumerate(_order(structure))}
    with workspace(len(position), max_nodes) as manager:
        dead = {name: manager.var(i) for name, i in position.items()}
        works = gates_of(structure).fold(
            {name: ~is_dead for name, is_dead in dead.items()}, at_least
        )
        curable = _works_with_one_repair(works)
        for victims in shocks:
            if len(victims) > 1:
                hit = at_least(len(victims), [dead[name] for name in victims])
                curable |= hit & works.exists(hit)
        fatal = curable & ~works
        if fatal.sat_count(len(position)) > max_sets:
            raise _too_many("fatal", max_sets)
        diagram = Diagram.of(fatal)
    return _named(_solutions(diagram), list(position), structure.components)


def critical_sets(
    structure: Structure,
    failed: Collection[str],
    within: Iterable[Collection[str]],
    max_nodes: int,
    max_sets: int,
) -> list[frozenset[str]]:
    """The subsets of any of `within` whose repair restarts a system that has `failed` dead."""
    order = [name for name in _order(structure) if name in failed]
    with workspace(len(order), max_nodes) as manager:
        mended = {name: manager.var(i) for i, name in enumerate(order)}
        alive = dict.fromkeys(structure.components, manager.true()) | mended
        inside = manager.false()
        for allowed in within:
            others = [~mended[name] for name in order if name not in allowed]
            inside |= at_least(len(others), others) if others else manager.true()
        critical = gates_of(structure).fold(alive, at_least) & inside
        if critical.sat_count(len(order)) > max_sets:
            raise _too_many("critical", max_sets)
        diagram = Diagram.of(critical)
    return _named(_solutions(diagram), order, structure.components)


def covering_sets(
    cuts: Iterable[Collection[str]],
    shocks: Mapping[str, frozenset[str]],
    max_sets: int,
    *,
    exactly: bool,
) -> list[frozenset[str]]:
    """The minimal sets of shocks that destroy one of the `cuts`; if `exactly`, nothing else."""
    victims, found = list(shocks.values()), set[int]()
    hit_by = defaultdict(list)
    for i, hit in enumerate(victims):
        for name in hit:
            hit_by[name].append(i)
    for cut in cuts:
        # A cover of the components so far maps each of its shocks to those that it alone hits.
        covers: list[dict[int, frozenset[str]]] = [{}]
        for name in sorted(cut):
            own = [i for i in hit_by[name] if not exactly or victims[i].issubset(cut)]
            grown = []
            for cover in covers:
                if len(struck := [i for i in own if i in cover]) == 1:
                    grown.append(cover | {struck[0]: cover[struck[0]] | {name}})
                elif struck:
                    grown.append(cover)
                for i in () if struck else own:
                    kept = {j: alone - victims[i] for j, alone in cover.items()}
                    if all(kept.values()):
                        grown.append(kept | {i: frozenset([name])})
            if len(covers := grown) > max_sets:
                break
        found.update(sum(1 << i for i in cover) for cover in covers)
        if len(found) > max_sets:
            raise _too_many("cut", max_sets)
    return _named(found, list(shocks), list(shocks))


def _order(structure: Structure) -> tuple[str, ...]:
    return shock_order(structure, {name: [name] for name in structure.components})


def _works_with_one_repair(works: BDDFunction) -> BDDFunction:
    """Where `works` is false: whether it is true once some one dead component is alive again."""
    manager, diagram = works.manager, Diagram.of(works)
    as_it_is, repaired = [manager.false(), manager.true()], [manager.false()] * 2
    for variable, low, high in diagram.nodes[2:]:
        dead = manager.var(variable)
        repaired.append(dead.ite(as_it_is[low] | repaired[high], repaired[low]))
        as_it_is.append(dead.ite(as_it_is[high], as_it_is[low]))
    return repaired[diagram.root]


def _solutions(diagram: Diagram) -> Iterator[int]:
    """Every assignment that makes the diagram true, as a bit mask."""
    nodes = diagram.nodes
    # A run of nodes that leave no choice is crossed in one step: (node, variable, bits set).
    leap = [(node, nodes[node][0], 0) for node in range(len(nodes))]
    for node, (variable, low, high) in enumerate(nodes[2:], 2):
        if FALSE in (low, high):
            child = low or high
            adjacent = nodes[child][0] == variable + 1
            target, level, bits = leap[child] if adjacent else (child, variable + 1, 0)
            leap[node] = target, level, bits | (low == FALSE) << variable

    stack = [(diagram.root, 0, 0)] if diagram.root != FALSE else []
    while stack:
        node, variable, members = stack.pop()
        low, high = diagram.branches(node, variable)
        if variable == nodes[TRUE][0]:
            yield members
        elif FALSE in (low, high):
            target, level, bits = leap[node]
            stack.append((target, level, members | bits))
        else:
            stack += [(low, variable + 1, members), (high, variable + 1, members | 1 << variable)]


def _named(
    masks: Iterable[int], order: Sequence[str], names: Sequence[str]
) -> list[frozenset[str]]:
    """Turn bit masks over `order` into sets, smallest first and then as `names` lists them."""
    position = {name: i for i, name in enumerate(names)}

    def bits(mask: int) -> Iterator[int]:
        while mask:
            yield position[order[(mask & -mask).bit_length() - 1]]
            mask &= mask - 1

    ordered = sorted((mask.bit_count(), *sorted(bits(mask))) for mask in masks)
    return [frozenset(names[i] for i in members[1:]) for members in ordered]


def _too_many(kind: str, max_sets: int) -> TooLargeError:
    return TooLargeError(
        f"this system has more than {max_sets:,} {kind} sets. Reliability and fitting do not need "
        f"them; to list them all the same, raise ",
        Option("max_sets"),
        ".",
    )
