"""Choosing between the closed form and quadrature, block by block."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

from shockbayes.errors import (
    InputError,
    Message,
    Option,
    TooLargeError,
    unknown,
    whole_number,
    without_remedy,
)
from shockbayes.evidence.base import Evidence
from shockbayes.exact.closed_form.mixture import Mixture
from shockbayes.exact.closed_form.terms import STEP, multiply_out
from shockbayes.exact.factors import Block, Density, Solved, too_many_terms
from shockbayes.exact.quadrature.conditional import ConditionalGrid, common_axes
from shockbayes.exact.quadrature.grid import TOLERANCES, Grid

Method = Literal["auto", "closed form", "quadrature", "importance"]

ACCURACY = 0.01
MAX_TERMS = 500_000
MAX_POINTS = 1_200_000_000

# A marginal with more gammas than this is slow if they cancel, and a small grid is as accurate.
_MANY_GAMMAS, SMALL_GRID = 20_000, 3


@dataclass(frozen=True)
class Route:
    """The user's choice of method, and the limits."""

    method: Method = "auto"
    max_terms: int = MAX_TERMS
    max_points: int = MAX_POINTS
    accuracy: float = ACCURACY

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(unknown("method", self.method, get_args(Method)))
        whole_number(self.max_terms, "max_terms", 1)
        whole_number(self.max_points, "max_points", 1)
        if isinstance(self.accuracy, bool) or not (
            isinstance(self.accuracy, Real) and 1e-6 <= self.accuracy <= 0.1
        ):
            raise InputError(
                f"accuracy is in posterior standard deviations, and must be from 1e-6 to 0.1, such "
                f"as 0.003, not {self.accuracy!r}."
            )

    @property
    def most_work(self) -> float:
        """The limit of importance sampling, in which a grid point buys some nodes of a circuit."""
        return 200.0 * self.max_points

    def absorb(self, density: Density, batches: Sequence[Evidence]) -> None:
        """Multiply in the batches, giving up early once a part of them is out of reach."""
        largest: Counter[str] = Counter()  # the most terms of a factor that holds each rate

        def admit(names: Sequence[str], terms: int, repeats: int) -> None:
            if len(names) > max(TOLERANCES):
                step = terms * max(terms * (repeats > 1), *(largest[name] for name in names))
                if step > STEP * self.max_terms:
                    raise neither(
                        f"one record couples {len(names)} rates, too many for quadrature",
                        too_many_terms(self.max_terms, f"some {step:.0e} or more"),
                    )
            for name in names:
                largest[name] = max(largest[name], terms)

        steps = (step for batch in batches for step in density.absorb(batch, self.max_terms, admit))
        for done, _ in enumerate(steps, 1):
            if done >= 8 and done.bit_count() == 1:
                for block in density.blocks():
                    if len(block.names) not in TOLERANCES:
                        try:
                            multiply_out(block, self.max_terms)
                        except TooLargeError as error:
                            coupled = f"its first patterns couple {len(block.names)} rates"
                            raise neither(f"{coupled}, too many for quadrature", error) from None

    def solve(self, block: Block) -> Solved:
        """A block's posterior, by the first route that reaches it."""
        routes: dict[str, Callable[[], Solved]] = {
            "closed form": lambda: Mixture(block, self.max_terms),
            "quadrature": lambda: Grid(block, self.max_points),
        }
        if common_axes(block) and self.method != "closed form":  # of which there is none
            if not (block.factors or block.mixed) and len(block.names) > SMALL_GRID:
                try:
                    return ConditionalGrid(block, self.max_points)
                except TooLargeError:
                    if len(block.names) not in TOLERANCES:
                        raise
            return routes["quadrature"]()
        if self.method != "auto":
            return routes[self.method]()
        errors = []
        for method in sorted(routes, reverse=suits_a_grid(block)):
            try:
                return routes[method]()
            except TooLargeError as error:
                errors.append(error)
        raise neither(*errors)


def suits_a_grid(block: Block) -> bool:
    """Whether a small grid is as good as the closed form, and quicker."""
    return len(block.names) <= SMALL_GRID and any(
        survivals and math.log(power + 1) + log_count > math.log(_MANY_GAMMAS)
        for power, survivals, _, log_count in map(block.reach, block.names)
    )


def neither(*reasons: str | TooLargeError) -> TooLargeError:
    """The error for a posterior that no route reaches."""
    causes = "; and ".join(
        reason if isinstance(reason, str) else without_remedy(reason).rstrip(".")
        for reason in reasons
    )
    return TooLargeError(
        f"the exact posterior is out of reach: {causes}.",
        remedy=Message(
            "Sample the model with fit() and check it with calibrate(); or let like parts share a "
            "rate; or raise ",
            Option("max_terms"),
            " or ",
            Option("max_points"),
            ".",
        ),
    )
