"""Two other descriptions of a system: on independent shocks, and as a signed polynomial."""

from shockbayes.errors import TooLargeError, whole_number
from shockbayes.systems.structure import Structure, k_of_n, series
from shockbayes.systems.system import MAX_SETS, System, as_system, wiring


def shock_system(system: System) -> System:
    """The equivalent system whose components are the shocks, and so are independent.

    Its ``minimal_paths()`` and ``minimal_cuts()`` are sets of shocks. It has the same rate names
    and the same reliability (equation 6 of Gåsemyr).

    Examples
    --------
    >>> import shockbayes as sb
    >>> pair = sb.System(sb.parallel("A", "B"), shocks={"flood": ["A", "B"]})
    >>> [sorted(cut) for cut in shock_system(pair).minimal_cuts()]
    [['flood'], ['A', 'B']]
    """
    parts: dict[str, str | Structure] = {
        name: series(*shocks) if len(shocks) > 1 else name
        for name, shocks in wiring(system).hit_by.items()
    }
    structure = wiring(system).gates.fold(parts, lambda k, inputs: k_of_n(k, *inputs))
    return System(structure, shared_rates=wiring(system).shared, max_nodes=wiring(system).max_nodes)


def without_shocks(system: System) -> System:
    """The same structure with independent components."""
    if len(system.shocks) == len(system.components):
        return system
    return System(system.structure, max_nodes=wiring(system).max_nodes)


def signed_domination(system: System, *, max_sets: int = MAX_SETS) -> dict[frozenset[str], int]:
    """The structure function's coefficients: ``φ(x) = Σ δ(A) Π x[i]``, over i in A.

    The reliability is ``Σ δ(A) Π q[l]``, over the shocks l that hit A (equation 8 of Gåsemyr).

    Parameters
    ----------
    system : System
    max_sets : int
        The most sets to list.

    Returns
    -------
    dict
        Each set of components whose δ is not zero, smallest first, and its δ.

    Examples
    --------
    >>> import shockbayes as sb
    >>> list(signed_domination(sb.System(sb.k_of_n(2, "A", "B", "C"))).values())
    [1, 1, 1, -2]
    """
    plain, max_sets = without_shocks(as_system(system)), whole_number(max_sets, "max_sets", 1)
    position = {name: i for i, name in enumerate(system.components)}
    # φ = high + x (low - high). No node has more terms than the root.
    terms: list[dict[tuple[int, ...], int]] = [{}, {(): 1}]
    for variable, low, high in wiring(plain).diagram.nodes[2:]:
        own, alive, dead = position[wiring(plain).order[variable]], terms[low], terms[high]
        gains = {key: alive.get(key, 0) - dead.get(key, 0) for key in alive.keys() | dead.keys()}
        terms.append(dead | {(*key, own): gain for key, gain in gains.items() if gain})
        if len(terms[-1]) > max_sets:
            raise TooLargeError(
                f"the signed domination has more than {max_sets:,} sets. Reliability does not "
                f"need them; to list them all the same, raise max_sets=."
            )
    found = sorted(
        (len(key), sorted(key), c) for key, c in terms[wiring(plain).diagram.root].items()
    )
    return {frozenset(system.components[i] for i in key): c for _, key, c in found}
