"""A fault tree's gates as a structure, and its common-cause groups as shocks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from operator import mul
from typing import Self

from shockbayes.errors import InputError, Option, listing, unknown
from shockbayes.inputs.open_psa.document import Element
from shockbayes.inputs.open_psa.expressions import Value
from shockbayes.inputs.open_psa.model import Model, refusal
from shockbayes.systems.structure import Structure, as_name, k_of_n, series

_Formula = bool | str | Structure
"""Whether the event is certain or impossible; or else what works until it occurs."""

_REFERENCES = ("gate", "basic-event", "house-event", "event")
_FORMULAS = ("and", "or", "atleast", *_REFERENCES, "constant")

_MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
_PARTS = ("members", "distribution", "factors", "factor")
_ROUNDING = 0.005  # in the sum of published factors


def read_structure(model: Model, top: str | None, source: str) -> tuple[str, Structure | bool]:
    """The top gate's name, and its structure or else whether it always occurs.

    It is `top`, or the one gate that no other uses.
    """
    gates = model.of_kind("gate")
    if not gates:
        raise InputError(f"{source}: no gate is defined: pass the file with the fault tree too.")
    # Without `top`, all gates are walked: a loop through the real top would hide it.
    roots = list(gates.values())
    if top is not None:
        if not isinstance(top, str) or top not in gates:
            raise InputError(f"top: {unknown('gate', top, gates)}")
        roots = [gates[top]]
    values = model.fold(roots, partial(_inputs, model), partial(_combine, model))
    if top is None:
        used = {model.find(element) for element in values if element.tag in _REFERENCES}
        top, *others = tops = [name for name, gate in gates.items() if gate not in used]
        if others:
            raise InputError(
                f"{source}: the top gates are {listing(tops)}: choose one with ", Option("top"), "."
            )
    result = values[gates[top]]
    return top, series(result) if isinstance(result, str) else result


def _inputs(model: Model, element: Element) -> list[Element]:
    if element in model.defined:
        kind = model.defined[element].kind
        if kind == "basic-event":
            return []
        element.expect(int(kind == "gate"), 1)
        if kind == "house-event" and element.children and element.children[0].tag != "constant":
            raise refusal(element.children[0], ["constant"])
    elif element.tag in _REFERENCES:
        return [model.resolve(element)]
    elif element.tag == "constant":
        element.expect(0, 0)
    elif element.tag in ("and", "or", "atleast", "not"):
        element.expect(1, 1 if element.tag == "not" else None)
    else:
        raise refusal(element, _FORMULAS)
    return element.children


def _combine(model: Model, element: Element, parts: list[_Formula]) -> _Formula:
    if (what := model.defined.get(element)) and what.kind == "basic-event":
        try:
            return as_name(what.name)
        except InputError as error:
            raise element.error(str(error)) from None
    if what or element.tag in _REFERENCES:
        return parts[0] if parts else False  # a house event is off unless it says otherwise
    if element.tag == "constant":
        if (value := element["value"].casefold()) not in ("true", "false", "1", "0"):
            raise element.error(f"a constant is true or false, not {element['value']!r}.")
        return value in ("true", "1")
    if element.tag == "not":
        if not isinstance(parts[0], bool):
            raise refusal(element, _FORMULAS)
        return not parts[0]

    needed = {"and": len(parts), "or": 1}.get(element.tag) or element.whole("min", 0, len(parts))
    needed -= sum(part is True for part in parts)
    uncertain = [part for part in parts if not isinstance(part, bool)]
    if not 0 < needed <= len(uncertain):
        return needed <= 0
    return uncertain[0] if len(uncertain) == 1 else k_of_n(len(uncertain) - needed + 1, *uncertain)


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
