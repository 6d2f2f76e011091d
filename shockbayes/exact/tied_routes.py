"""Choosing the route for the blocks that shares priors tie together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet

from shockbayes.errors import TooLargeError
from shockbayes.exact.closed_form.draws import Sampler
from shockbayes.exact.closed_form.tilted import TiltedMixture
from shockbayes.exact.factors import Block, Solved
from shockbayes.exact.quadrature.grid import TOLERANCES, Grid
from shockbayes.exact.quadrature.tilted import TiltedGrids
from shockbayes.exact.routes import SMALL_GRID, Route, neither, suits_a_grid
from shockbayes.exact.shares import SharesMixture
from shockbayes.exact.ties import Tie
from shockbayes.exact.tilted import Tilted

# By the number of rates: past so many terms that cancel, a grid is quicker than balls at each node.
_MANY_TERMS = {1: 500, 2: 1000, 3: 1500, 4: 3000, 5: 6000, 6: 12_000}


def solve_blocks(blocks: Sequence[Block], ties: Sequence[Tie], route: Route) -> list[Solved]:
    """Independent posteriors: one for each set of tied blocks, and one for each other block."""
    place = {name: i for i, block in enumerate(blocks) for name in block.names}
    groups, result = DisjointSet(range(len(blocks))), []
    homes = {tie: place[next(iter(tie.scales))] for tie in ties}
    for tie, home in homes.items():
        for name in tie.scales:
            groups.merge(home, place[name])
    for group in sorted(map(sorted, groups.subsets())):
        own, parts = tuple(tie for tie in ties if homes[tie] in group), [blocks[i] for i in group]
        result.append(_solve_tied(parts, own, route) if own else route.solve(parts[0]))
    return result


def sampler_for(solved: Solved, route: Route) -> Callable[..., NDArray]:
    """What draws a block's rates."""
    if isinstance(solved, SharesMixture):
        return solved.sampler(route.max_terms)
    if not solved.block.ties:
        return Sampler(solved, route.max_terms)
    if len(solved.block.ties) > 1:
        raise TooLargeError(
            "rates under several shares priors have no draws here.", remedy="Use fit()."
        )
    plain = replace(solved.block, ties=())
    Sampler(Grid(plain, route.max_points), route.max_terms)  # a refusal must not wait for the nodes
    part = TiltedGrids(plain, solved.block.ties[0], route.max_points)
    return SharesMixture(solved.block, [part]).sampler(route.max_terms)


def _solve_tied(blocks: list[Block], ties: tuple[Tie, ...], route: Route) -> Solved:
    fields = "names", "shape", "rate", "opinions"
    joined: dict = {name: sum((getattr(block, name) for block in blocks), ()) for name in fields}
    factors = {key: n for block in blocks for key, n in block.factors.items()}
    whole = Block(**joined, factors=factors, ties=ties)
    if len(ties) > 1:
        if route.method == "closed form":
            raise TooLargeError(
                "records couple the rates of several shares priors, which has no closed form.",
                remedy="Use method='auto'.",
            )
        return Grid(whole, route.max_points)
    try:
        return _by(route.method, whole, blocks, route)
    except TooLargeError as first:
        if route.method != "auto":
            raise
        if any(len(block.names) not in TOLERANCES for block in blocks):
            raise neither(first, "too many rates are coupled for quadrature") from None
        try:
            return _by("closed form", whole, blocks, route)
        except TooLargeError as second:
            raise neither(first, second) from None


def _by(method: str, whole: Block, blocks: list[Block], route: Route) -> Solved:
    closed = [_closed(method, block, whole.ties[0], route.max_terms) for block in blocks]
    gridded = method == "quadrature" or any(part is None for part in closed)
    if gridded and (len(blocks) == 1 or len(whole.names) <= SMALL_GRID):
        return Grid(whole, route.max_points)  # on which the tie is just one more factor
    grids = partial(TiltedGrids, tie=whole.ties[0], max_points=route.max_points)
    parts: list[Tilted] = [part or grids(block) for part, block in zip(closed, blocks, strict=True)]
    mixture = SharesMixture(whole, parts)
    mixture.method = "quadrature" if gridded else mixture.method
    return mixture


def _closed(method: str, block: Block, tie: Tie, max_terms: int) -> TiltedMixture | None:
    """The block's closed form, unless it is to have a grid. A plain gamma never needs one."""
    plain = not (block.factors or block.opinions)
    if (
        plain
        or method == "closed form"
        or (len(block.names) not in TOLERANCES and method == "auto")
    ):
        return TiltedMixture(block, tie, max_terms)
    if method == "quadrature" or block.opinions or suits_a_grid(block):
        return None
    if any(len({term[0] > 0 for term in factor.terms}) > 1 for factor, _ in block.factors):
        max_terms = min(max_terms, _MANY_TERMS[len(block.names)])
    try:
        return TiltedMixture(block, tie, max_terms)
    except TooLargeError:
        return None
