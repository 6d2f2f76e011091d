"""Other descriptions of a system: on independent shocks, by their cuts, and as a polynomial."""

from typing import Literal

from shockbayes.errors import InputError, TooLargeError, unknown, whole_number
from shockbayes.systems.sets import covering_sets
from shockbayes.systems.structure import Structure, k_of_n, series
from shockbayes.systems.system import MAX_SETS, System, as_system, wiring


def shock_system(system: System) -> System:
    """The equivalent system whose components are the shocks, and so are independent.

    Its ``minimal_paths()`` and ``minimal_cuts()`` are sets of shocks. It has the same rate names
    and the same reliability.

    See Also
    --------
    reliability.shock_cuts : Cuts of shocks from those of the components.

    References
    ----------
    Gåsemyr, Reliability analysis in shock models, equation 6 and Proposition 1.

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


def shock_cuts(
    system: System, kind: Literal["inner", "outer"], *, max_sets: int = MAX_SETS
) -> list[frozenset[str]]:
    """Cut sets of shocks, built from the components' minimal cuts alone.

    The minimal cuts of `shock_system` include the inner ones, and are among the outer ones.

    Parameters
    ----------
    system : System
    kind : {"inner", "outer"}
        An outer cut is a least set of shocks that destroys some given minimal cut of components.
        An inner cut destroys no other component.
    max_sets : int
        The most sets to list.

    Returns
    -------
    list of frozenset
        Smallest first, each once.

    See Also
    --------
    reliability.bounds : The bounds that they give, with ``cuts="inner"`` or ``"outer"``.

    References
    ----------
    Gåsemyr, Reliability analysis in shock models, Proposition 2.

    Examples
    --------
    >>> import shockbayes as sb
    >>> system = sb.System(sb.series("A", sb.parallel("B", "C")), shocks={"fire": ["A", "B"]})
    >>> [sorted(cut) for cut in shock_cuts(system, "inner")]
    [['A'], ['B', 'C']]
    >>> [sorted(cut) for cut in shock_cuts(system, "outer")]
    [['A'], ['fire'], ['B', 'C'], ['C', 'fire']]
    """
    if kind not in (kinds := ("inner", "outer")):
        raise InputError(unknown("kind of cuts", kind, kinds))
    cuts = as_system(system).minimal_cuts(max_sets=whole_number(max_sets, "max_sets", 1))
    return covering_sets(cuts, system.shocks, max_sets, exactly=kind == "inner")


def without_shocks(system: System) -> System:
    """The same structure with independent components."""
    if len(system.shocks) == len(system.components):
        return system
    return System(system.structure, max_nodes=wiring(system).max_nodes)


def signed_domination(system: System, *, max_sets: int = MAX_SETS) -> dict[frozenset[str], int]:
    """The structure function's coefficients: ``φ(x) = Σ δ(A) Π x[i]``, over i in A.

    The reliability is ``Σ δ(A) Π q[l]``, over the shocks l that hit A.

    Parameters
    ----------
    system : System
    max_sets : int
        The most sets to list.

    Returns
    -------
    dict
        Each set of components whose δ is not zero, smallest first, and its δ.

    See Also
    --------
    System.reliability : The reliability, which needs no list.

    References
    ----------
    Gåsemyr, Reliability analysis in shock models, equations 2 and 8.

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
