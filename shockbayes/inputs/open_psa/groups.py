"""Common-cause groups: how a member's total chance of failure divides among subsets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from operator import mul
from typing import Self

from shockbayes.errors import unknown
from shockbayes.inputs.open_psa.document import Element
from shockbayes.inputs.open_psa.expressions import Value
from shockbayes.inputs.open_psa.model import Model, refusal

_MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
_PARTS = ("members", "distribution", "factors", "factor")
_ROUNDING = 0.005  # in the sum of published factors


@dataclass(frozen=True)
class Group:
    """A group's members, and the expressions of its total and of its factors by level."""

    element: Element
    name: str
    members: tuple[str, ...]
    total: Element
    factors: dict[int, Element]

    @classmethod
    def read(cls, model: Model, element: Element) -> Self:
        """Check the form of a group's definition."""
        if (kind := element["model"]) not in _MODELS:
            raise element.error(unknown("model", kind, _MODELS))
        parts: dict[str, list[Element]] = {tag: [] for tag in _PARTS}
        for part in element.children:
            if part.tag not in parts:
                raise refusal(part, _PARTS)
            parts[part.tag].append(part)
        listed = parts["factor"] + [f for factors in parts["factors"] for f in factors.children]
        if len(parts["members"]) != 1 or len(parts["distribution"]) != 1 or not listed:
            raise element.error("a group needs one <members>, one <distribution>, and factors.")
        (members,), (total,) = parts["members"], parts["distribution"]
        members.expect(2, None)
        total.expect(1, 1)

        n = len(members.children)
        first = 2 if kind in ("beta-factor", "MGL") else 1
        factors: dict[int, Element] = {}
        level = first - 1
        for factor in listed:
            if factor.tag != "factor":
                raise refusal(factor, ["factor"])
            factor.expect(1, 1)
            level = factor.whole("level", first, n) if "level" in factor.attributes else level + 1
            if level in factors or level > n or (factors and kind == "beta-factor"):
                raise factor.error(f"this {kind} group has one factor too many: remove it.")
            factors[level] = factor.children[0]
        if kind == "beta-factor":
            if level not in (2, n):
                raise listed[0].error(f'a beta factor fails all {n} members: write level="{n}".')
        elif missing := [k for k in range(first, max(factors)) if k not in factors]:
            raise element.error(f"the factor of level {missing[0]} is missing: add it, even as 0.")
        names = tuple(model.defined[member].name for member in members.children)
        name = model.defined[element].name
        return cls(element, name, names, total.children[0], dict(sorted(factors.items())))

    def shares(self, values: Mapping[Element, Value], notes: list[str]) -> dict[int, float]:
        """By size, one subset's share of the total. Common shocks with none are left out."""
        factors = [probability(factor, values, "a factor") for factor in self.factors.values()]
        n, kind = len(self.members), self.element["model"]
        if kind == "beta-factor":
            return {1: 1 - factors[0]} | ({n: factors[0]} if factors[0] else {})
        if kind == "MGL":
            reached = accumulate([1.0, *factors], mul)
            weights = [part * (1 - more) for part, more in zip(reached, [*factors, 0], strict=True)]
        elif not any(factors) or (kind == "phi-factor" and abs(sum(factors) - 1) > _ROUNDING):
            raise self.element.error(f"the factors must sum to 1, not {sum(factors):g}.")
        elif kind == "phi-factor":
            return {k: factor for k, factor in enumerate(factors, 1) if factor or k == 1}
        else:
            if abs(sum(factors) - 1) > _ROUNDING:
                notes.append(
                    f"{self.element.place}: the alpha factors of {self.name!r} sum to "
                    f"{sum(factors):g}, not 1. Only their ratios are used."
                )
            mean_size = sum(k * factor for k, factor in enumerate(factors, 1))
            weights = [k * factor / mean_size for k, factor in enumerate(factors, 1)]
        return {
            k: weight * (1 / math.comb(n - 1, k - 1))
            for k, weight in enumerate(weights, 1)
            if weight or k == 1
        }


def probability(element: Element, values: Mapping[Element, Value], what: str) -> float:
    """Require a value from 0 to 1."""
    if not 0 <= (number := values[element].number) <= 1:
        raise element.error(f"{what} must be from 0 to 1, not {number:g}.")
    return number
