"""Whether two systems are one, written down in two ways."""

from collections import Counter

from shockbayes.systems.diagram import at_least, workspace
from shockbayes.systems.system import System, wiring


def same_system(first: System, second: System, *, structure: bool = True) -> bool:
    """Whether the same rates strike the same components; and the `structure` works alike."""
    one, other = wiring(first), wiring(second)
    ours, theirs = (
        Counter((each.rate_of[shock], victims) for shock, victims in each.shocks.items())
        for each in (one, other)
    )
    if ours != theirs or not structure or one.structure == other.structure:
        return ours == theirs
    with workspace(len(one.order), one.max_nodes) as manager:
        alive = {name: manager.var(i) for i, name in enumerate(one.order)}
        return one.gates.fold(alive, at_least) == other.gates.fold(alive, at_least)
